/** How fast a run goes now, as opposed to the averages over the whole run in `Stats`. */
import type { Stats } from "../types/stats.ts";

export interface Pace {
  /** Results per second. */
  results: number;
  /** Items finished per second, for each stage. */
  stages: number[];
  /** Milliseconds left, where the total is known and the run moves. */
  eta: number | null;
}

/** Gives a function to be called with each new snapshot; it looks back over `window` ms. */
export function paceMeter(window: number): (stats: Stats) => Pace {
  const recent: Stats[] = [];
  return (now) => {
    while (recent.length > 1 && recent[1]!.elapsed <= now.elapsed - window) recent.shift();
    const then = recent[0];
    recent.push(now);
    const perSecond = (read: (stats: Stats) => number) => {
      const span = now.elapsed - (then?.elapsed ?? 0);
      return span > 0 ? Math.max(0, read(now) - (then ? read(then) : 0)) / span * 1000 : 0;
    };
    // Items slower than the window still have an average.
    const speed = perSecond((stats) => stats.completed) || now.completed / now.elapsed * 1000;
    return {
      results: perSecond((stats) => stats.succeeded + stats.failed),
      stages: now.stages.map((_, i) =>
        perSecond((stats) => Math.round((stats.stages[i]?.throughput ?? 0) * stats.elapsed / 1000))
      ),
      eta: now.total !== null && speed > 0 ? (now.total - now.completed) / speed * 1000 : null,
    };
  };
}
