/**
 * Where a worker notes the calls that it is running, before it starts them. The pool can read the
 * board while the worker spins and after it has died, which no message allows.
 *
 * It is an array of doubles: `REVOKED`, `BLOCKER`, then a deadline and a `Seq` for each slot.
 */
import type { Seq } from "./messages.ts";

/** Written by the pool: calls up to this one must not start. */
export const REVOKED = 0;
/** The call whose synchronous part is running, where several share a worker; else 0. */
export const BLOCKER = 1;

/** The pool revokes calls only behind one that it has seen on the board for well over these ms. */
export const REVOKE_AFTER = 5;

export function slotCell(slot: number): number {
  return 2 + 2 * slot;
}

export interface BoardWriter {
  /** `seq` is 0 for a free slot, and `deadline` is on the worker's clock. */
  mark(slot: number, seq: Seq, deadline: number): void;
  block(seq: Seq): void;
  /** As of the last mark, or later. */
  revoked(): Seq;
}

const barrier = new Int32Array(new SharedArrayBuffer(4));

/** Keeps a write to the board ahead of a later read, as `Atomics` cannot do for doubles. */
export function fence(): void {
  Atomics.add(barrier, 0, 1);
}

export function memoryBoard(memory: SharedArrayBuffer): BoardWriter {
  const cells = new Float64Array(memory);
  return {
    mark(slot, seq, deadline) {
      // In this order, so that a reader never pairs a new call with an old deadline.
      cells[slotCell(slot)] = deadline;
      cells[slotCell(slot) + 1] = seq;
    },
    block(seq) {
      cells[BLOCKER] = seq;
    },
    revoked() {
      fence();
      return cells[REVOKED]!;
    },
  };
}
