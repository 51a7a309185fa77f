/** One value as MessagePack, for subprocess frames and the store. See format.ts. */
import { CloneError, toError } from "../errors.ts";
import { MAX_MESSAGE_BYTES } from "./format.ts";
import { toTree } from "./to_tree.ts";
import { read, write } from "./msgpack.ts";
import { fromTree } from "./from_tree.ts";

const OPTIONS = {
  thread: false,
  copy: false,
  move: false,
  limit: MAX_MESSAGE_BYTES,
  permanent: true,
};

/**
 * Gives bytes that belong to the caller, and the same bytes for the same value on every runtime and
 * in every release. Throws a `CloneError`. `onInstance` hears of each object that loses its class.
 */
export function encode(value: unknown, onInstance?: (instance: object) => void): Uint8Array {
  const bytes = write(toTree(value, onInstance ? { ...OPTIONS, onInstance } : OPTIONS).tree);
  if (bytes.length <= MAX_MESSAGE_BYTES) return bytes;
  throw new CloneError(
    `Cannot clone value: it is larger than the limit of ${MAX_MESSAGE_BYTES / 2 ** 20} MiB. ` +
      "Split it, or send the name of a file.",
  );
}

/** Gives a value that shares no memory with `bytes`. Throws a `CloneError` if they are damaged. */
export function decode(bytes: Uint8Array): unknown {
  try {
    return fromTree(read(bytes));
  } catch (cause) {
    if (cause instanceof CloneError) throw cause;
    throw new CloneError(`Cannot decode a value: ${toError(cause).message}`, { cause });
  }
}
