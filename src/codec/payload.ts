/** The layout of a message's payload: plain data, trees, or the flat encoding. */
import { postsPlainDataFast } from "../runtime/messages.ts";
import { stringToTree } from "./format.ts";
import { bufferOf, fromTree } from "./from_tree.ts";
import type { FlatWriter } from "./flat.ts";
import { FlatReader } from "./flat_reader.ts";

export type Payload =
  | [kind: 0, values: unknown[]]
  | [kind: 1, trees: unknown[]]
  | [kind: 2, trees: unknown[], words: unknown, text: unknown, shapes: string]
  | [kind: 3, trees: unknown[], words: unknown, strings: unknown, shapes: string];

/** Up to this many values, counted at every depth, postMessage alone is faster than the flat encoding. */
export const PLAIN_BUDGET = postsPlainDataFast ? 2 ** 20 : 32;

/**
 * Strings of this mean length cross to a thread faster one by one, because each that is cut out of a joined
 * text has to be copied again (bench: films).
 */
const MIN_SEPARATE_LENGTH = 10;

export function plainPayload(values: unknown[]): Payload {
  return [0, values];
}

/**
 * Finishes the flat encoding of `count` values, for postMessage or else for MessagePack. With `passedOn`,
 * the receiver is not going to decode them, and one joined text costs it least.
 */
export function flatPayload(
  flat: FlatWriter,
  count: number,
  thread: boolean,
  passedOn: boolean,
): Payload {
  const { trees, strings, letters } = flat;
  const words = flat.finish();
  if (trees.length === count) return [1, trees];
  const shapes = JSON.stringify(flat.shapes);
  if (!thread) return [2, trees, words, stringToTree(strings.join("")), shapes];
  const joins = passedOn || flat.hasJoinedStrings || letters < MIN_SEPARATE_LENGTH * strings.length;
  return [joins ? 2 : 3, trees, words.buffer, joins ? strings.join("") : strings, shapes];
}

export function valuesOf(payload: Payload, encoded: boolean): unknown[] {
  if (payload[0] === 0) return payload[1];
  if (payload[0] === 1) return payload[1].map(fromTree);
  const [kind, trees, words, text, shapes] = payload;
  const reader = new FlatReader(
    new Int32Array(bufferOf(words)),
    kind === 3 ? text as string[] : fromTree(text) as string,
    JSON.parse(shapes),
    trees,
  );
  return encoded ? reader.allEncoded() : reader.all();
}
