/** A chunk of values on its way to or from a worker. Each value crosses as if it were alone. */
import type { CloneError } from "../errors.ts";
import { MAX_VALUE_BYTES } from "./format.ts";
import { type Payload, PLAIN_BUDGET, plainPayload, valuesOf } from "./payload.ts";
import { PlainCopier } from "./plain.ts";
import { Recorder } from "./recorder.ts";

interface PackOptions {
  /** `"thread"` gives a payload for postMessage, `"bytes"` a Uint8Array. */
  medium: "thread" | "bytes";
  /**
   * Buffers marked by `transfer` are detached, in either medium, before `pack` returns. For a thread,
   * "when posted" leaves that to postMessage, which is faster but throws if one cannot move.
   */
  move: boolean | "when posted";
}

export interface Packed {
  payload: unknown;
  /** The transfer list for postMessage. Empty without `move`, so the payload can be sent again. */
  transfer: ArrayBuffer[];
  /** By position, the values that could not cross. They unpack as undefined. */
  refused: Map<number, CloneError> | undefined;
  /** Roughly, in bytes. */
  size: number;
}

let msgpack: typeof import("./msgpack.ts") | undefined;

/** Loads what the `"bytes"` medium needs, and threads do not. */
export async function loadBytes(): Promise<void> {
  msgpack ??= await import("./msgpack.ts");
}

function loaded(): NonNullable<typeof msgpack> {
  if (!msgpack) throw new Error("Cannot pack or unpack bytes before loadBytes() has resolved");
  return msgpack;
}

/** Takes a snapshot of the values: changing them afterwards does not change the payload. */
export function pack(values: readonly unknown[], { medium, move }: PackOptions): Packed {
  const thread = medium === "thread";
  if (thread && values.length <= PLAIN_BUDGET) {
    const copier = new PlainCopier(PLAIN_BUDGET);
    const copies = copier.copy(values);
    if (copies) {
      return { payload: plainPayload(copies), transfer: [], refused: undefined, size: copier.size };
    }
  }

  // With `move`, a later value may detach a buffer that an earlier one still has to be read from.
  const copy = thread || (move === true && values.length > 1);
  const recorder = new Recorder({ thread, copy, move, limit: MAX_VALUE_BYTES });
  for (let i = 0; i < values.length; i++) recorder.add(values[i]);

  const { transfer, refused, size } = recorder;
  const payload = recorder.finish();
  if (thread) return { payload, transfer, refused, size };
  const bytes = loaded().write(payload);
  return { payload: bytes, transfer, refused, size: bytes.length };
}

/** The values of a payload from either medium. They take over the memory of one from a thread. */
export function unpack(payload: unknown): unknown[] {
  return valuesOf((payload instanceof Uint8Array ? loaded().read(payload) : payload) as Payload);
}
