/** The layout of a message's payload: plain data, trees, or the flat encoding. */
import { postsPlainDataFast } from "../runtime/messages.ts";
import { stringToTree } from "./format.ts";
import { bufferOf, fromTree } from "./from_tree.ts";
import type { FlatWriter } from "./flat.ts";
import { FlatReader } from "./flat_reader.ts";

export type Payload =
  | [kind: 0, values: unknown[]]
  | [kind: 1, trees: unknown[]]
  | [kind: 2, trees: unknown[], words: unknown, text: unknown, shapes: string];

/** Up to this many values, counted at every depth, postMessage alone is faster than the flat encoding. */
export const PLAIN_BUDGET = postsPlainDataFast ? 2 ** 20 : 32;

export function plainPayload(values: unknown[]): Payload {
  return [0, values];
}

/** Finishes the flat encoding of `count` values, for postMessage or else for MessagePack. */
export function flatPayload(flat: FlatWriter, count: number, thread: boolean): Payload {
  const { trees, text, shapes } = flat;
  const words = flat.finish();
  if (trees.length === count) return [1, trees];
  return thread
    ? [2, trees, words.buffer, text, JSON.stringify(shapes)]
    : [2, trees, words, stringToTree(text), JSON.stringify(shapes)];
}

export function valuesOf(payload: Payload, encoded: boolean): unknown[] {
  if (payload[0] === 0) return payload[1];
  if (payload[0] === 1) return payload[1].map(fromTree);
  const [, trees, words, text, shapes] = payload;
  const reader = new FlatReader(
    new Int32Array(bufferOf(words)),
    fromTree(text) as string,
    JSON.parse(shapes),
    trees,
  );
  return encoded ? reader.allEncoded() : reader.all();
}
