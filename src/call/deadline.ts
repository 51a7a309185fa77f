/** When an attempt's time is up, and what follows from that. Every executor uses these rules. */
import { show, TimeoutError } from "../errors.ts";
import type { Clock } from "../runtime/clock.ts";

/**
 * Milliseconds that a call in a worker has to react to `ctx.signal` before the worker is ended. It is
 * enough to close a file or a socket, and the manual promises it.
 */
export const GRACE = 100;

/**
 * Milliseconds for which a key waits for an abandoned call that cannot be stopped. Such a call may
 * never end, and the run must. A call that was allowed longer is waited for that long once more.
 */
export function keyWaitLimit(timeout: number): number {
  return Math.max(3000, timeout === Infinity ? 0 : timeout);
}

/** The warning for when that wait is over. */
export function keyReleased(stage: string, timeout: number): string {
  return `A call of stage ${show(stage)} is still running ${keyWaitLimit(timeout)} ms after it ` +
    "was given up, and the next item of its key no longer waits for it. Make the function stop " +
    "on ctx.signal";
}

const timeouts = new WeakSet<Error>();

/** The error for an attempt that outlived its limit. */
export function timedOut(stage: string, limit: number): TimeoutError {
  const error = new TimeoutError(`Stage ${show(stage)} did not finish the item within ${limit} ms`);
  timeouts.add(error);
  return error;
}

/** Tells an error of `timedOut` from a `TimeoutError` that the function threw. */
export function isAttemptTimeout(error: Error): boolean {
  return timeouts.has(error);
}

/** The limit of one attempt. Time for which a generator is paused does not count. */
export class Deadline {
  private at: number;
  private pausedAt = 0;
  private cancel: (() => void) | undefined = undefined;
  private readonly clock: Clock;
  private readonly onExpiry: () => void;

  constructor(due: number, clock: Clock, onExpiry: () => void) {
    this.at = due;
    this.clock = clock;
    this.onExpiry = onExpiry;
  }

  get due(): number {
    return this.at;
  }

  /** A timer is set, as it is once the call has waited for something. */
  get watched(): boolean {
    return this.cancel !== undefined;
  }

  hasPassed(now: number): boolean {
    return now >= this.at;
  }

  /** Sets the timer, unless it is set. Only a call that gives way to the event loop needs one. */
  watch(): void {
    this.cancel ??= this.clock.after(this.at - this.clock.now(), () => {
      this.cancel = undefined;
      if (this.hasPassed(this.clock.now())) this.onExpiry();
      else this.watch();
    });
  }

  clear(): void {
    this.cancel?.();
    this.cancel = undefined;
  }

  extend(time: number): void {
    this.at += time;
  }

  pause(): void {
    this.clear();
    this.pausedAt = this.clock.now();
  }

  resume(): void {
    this.extend(this.clock.now() - this.pausedAt);
  }
}
