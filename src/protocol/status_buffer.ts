/**
 * Where a worker notes the calls that it is running, before it starts them. The pool can read this
 * buffer while the worker spins and after it has died, which no message allows.
 *
 * It is an array of doubles: `REVOKED`, `BLOCKER`, then a deadline and a `CallId` for each slot.
 */
import { sharedMemory } from "../runtime/shared_memory.ts";
import type { CallId } from "./messages.ts";

/** Written by the pool: the calls up to this one must not start. */
export const REVOKED = 0;
/** The call whose synchronous part is running, where several share a worker; else 0. */
export const BLOCKER = 1;

/**
 * A subprocess pays a system call to read `REVOKED`, so before a call it reads it only if it has not
 * for this many milliseconds. That costs cheap calls about a thousandth of their time.
 */
export const REVOCATION_DELAY = 1;

/** Where a slot's deadline is. Its `CallId` follows. */
export function slotOffset(slot: number): number {
  return 2 + 2 * slot;
}

export interface Status {
  /** The deadline of each running call, on the worker's clock. */
  readonly running: ReadonlyMap<CallId, number>;
  /** The call that holds the worker's thread, if one does and it is known; else 0. */
  readonly blocker: CallId;
  /** The worker has marked `blocker` itself. A lone call may only be waiting while another session's blocks. */
  readonly traced: boolean;
}

export const isRunning = ({ running }: Status): boolean => running.size > 0;
export const isTraced = ({ traced }: Status): boolean => traced;

export function readStatus(fields: Float64Array): Status {
  const running = new Map<CallId, number>();
  for (let at = slotOffset(0); at < fields.length; at += 2) {
    const id = fields[at + 1]!;
    if (id !== 0) running.set(id, fields[at]!);
  }
  const blocker = running.size === 1 ? running.keys().next().value! : fields[BLOCKER]!;
  return { running, blocker, traced: fields[BLOCKER] !== 0 };
}

export interface StatusWriter {
  /** `id` is 0 for a free slot. */
  mark(slot: number, id: CallId, deadline: number): void;
  block(id: CallId): void;
  revoked(): CallId;
}

const barrier = new Int32Array(sharedMemory(4));

/** Keeps a write to the buffer ahead of a later read, as `Atomics` cannot do for doubles. */
export function fence(): void {
  Atomics.add(barrier, 0, 1);
}

export function sharedStatus(memory: SharedArrayBuffer): StatusWriter {
  const fields = new Float64Array(memory);
  return {
    mark(slot, id, deadline) {
      // In this order, so that a reader never pairs a new call with an old deadline.
      fields[slotOffset(slot)] = deadline;
      fields[slotOffset(slot) + 1] = id;
    },
    block(id) {
      fields[BLOCKER] = id;
    },
    revoked() {
      fence();
      return fields[REVOKED]!;
    },
  };
}
