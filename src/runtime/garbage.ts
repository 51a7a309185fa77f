/** Asks for a garbage collection where the runtime would put it off for too long. */
import { bun } from "./which.ts";

/** Bun would let large buffers pile up to several times what `queueMemory` allows (bench: large). */
const BYTES_PER_COLLECTION = 2 ** 25;

let uncollected = 0;

/** A large value of this many bytes has probably become garbage. The collection does not block. */
export function noteGarbage(bytes: number): void {
  if (!bun || (uncollected += bytes) < BYTES_PER_COLLECTION) return;
  uncollected = 0;
  bun.gc(false);
}
