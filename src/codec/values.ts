/** The values of a message to or from a worker. Each value crosses as if it were alone. */
import { type Receiver, warnOfLostClass } from "./lost_class.ts";
import { type Packed, Packer } from "./packer.ts";
import { type Payload, valuesOf } from "./payload.ts";
import type { Moving } from "./to_tree.ts";
import { importInTurn } from "../runtime/lazy_import.ts";

/** `"thread"` gives a payload for postMessage, and `"bytes"` a Uint8Array. */
export type Medium = "thread" | "bytes";

let msgpack: typeof import("./msgpack.ts") | undefined;

/** Loads what the `"bytes"` medium needs, and threads do not. */
export async function loadBytes(): Promise<void> {
  msgpack ??= await importInTurn(() => import("./msgpack.ts"));
}

function loaded(): NonNullable<typeof msgpack> {
  if (!msgpack) throw new Error("Cannot pack or unpack bytes before loadBytes() has resolved");
  return msgpack;
}

const writerFor = (medium: Medium) => medium === "thread" ? undefined : loaded().write;

/** With a `stage`, the values are on their way to its workers, and a class that they lose is reported. */
export function packerFor(medium: Medium, move: Moving, stage?: Receiver): Packer {
  const onInstance = stage && ((instance: object) => warnOfLostClass(stage, instance));
  return new Packer(writerFor(medium), move, onInstance);
}

/** Takes a snapshot of the values: changing them afterwards does not change the payload. */
export function pack(
  values: readonly unknown[],
  options: { medium: Medium; move: boolean; onInstance?: (instance: object) => void },
): Packed {
  const packer = new Packer(writerFor(options.medium), options.move, options.onInstance);
  for (let i = 0; i < values.length; i++) packer.add(values[i]);
  return packer.finish();
}

/**
 * The values of a payload from either medium. They take over the memory of one from a thread. With
 * `encoded`, any of them may be an `Encoded`.
 */
export function unpack(payload: unknown, encoded = false): unknown[] {
  return valuesOf(
    (Array.isArray(payload) ? payload : loaded().read(payload as Uint8Array)) as Payload,
    encoded,
  );
}
