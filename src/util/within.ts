import { LONGEST_DELAY } from "../runtime/host.ts";

/** Waits for a promise to settle either way, but no longer than `limit` milliseconds. */
export function within(limit: number, promise: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.min(limit, LONGEST_DELAY));
    const done = (): void => {
      clearTimeout(timer);
      resolve();
    };
    promise.then(done, done);
  });
}

/**
 * Runs a generator's `finally`. One that is `suspended` at a yield is waited for in earnest. One that
 * is in the middle of a step may never come out of it. The run or the item has its error already.
 */
export function closeGenerator(
  generator: Iterator<unknown> | AsyncIterator<unknown> | undefined,
  suspended: boolean,
): Promise<void> {
  return within(suspended ? 5000 : 100, new Promise((resolve) => resolve(generator?.return?.())));
}
