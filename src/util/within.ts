import { afterRealTime } from "../runtime/host.ts";

/** Long enough to close a connection, and short enough that an abort still feels like one. */
const FINALLY_MS = 5000;
/** Long enough for a step that heeds `ctx.signal` to end. */
const STEP_MS = 100;

/** Waits for a promise to settle either way, but no longer than `limit` milliseconds. */
export function within(limit: number, promise: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = afterRealTime(limit, resolve);
    const done = (): void => {
      cancel();
      resolve();
    };
    promise.then(done, done);
  });
}

/**
 * Waits for the `finally` of a generator that is being closed. One that was `suspended` at a yield is
 * running it, and is waited for in earnest. One in the middle of a step may never come out of that.
 */
export function generatorClosed(closing: Promise<unknown>, suspended: boolean): Promise<void> {
  return within(suspended ? FINALLY_MS : STEP_MS, closing);
}
