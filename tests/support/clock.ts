/** A clock that only the test moves. */
import { OVERRIDES } from "../../src/plan/overrides.ts";
import { idle } from "./test.ts";

/** Resolves after one turn of the event loop. */
export const turn = () => new Promise((resolve) => setImmediate(resolve));

/** Spread `options` into those of a run, a `cache()` or a `breaker()` to put it on this clock. */
export function fakeClock() {
  let time = 0;
  const timers = new Set();
  const clock = {
    now: () => time,
    after(delay, task) {
      const timer = { due: time + Math.max(delay, 0), task };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    /** The number of timers that are set. */
    get pending() {
      return timers.size;
    },
    /** Moves time on, and fires each timer on the way at its own time. */
    async advance(ms) {
      const end = time + ms;
      for (;;) {
        await idle();
        const [next] = [...timers].sort((a, b) => a.due - b.due);
        if (!next || next.due - end > 1e-9) break;
        timers.delete(next);
        time = next.due;
        next.task();
      }
      time = Math.max(time, end);
    },
    /** Moves time on from timer to timer until the promise settles, and gives its outcome. */
    async finish(promise) {
      let pending = true;
      const outcome = promise.finally(() => pending = false);
      outcome.catch(() => {});
      for (await idle(); pending && timers.size > 0;) {
        await clock.advance(Math.min(...[...timers].map(({ due }) => due)) - time);
      }
      return await outcome;
    },
  };
  clock.options = { [OVERRIDES]: { clock } };
  return clock;
}
