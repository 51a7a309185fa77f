/** What the page shows of a run, gathered in fixed memory. */
import type { Observable } from "../../types/run.ts";
import type { Stats } from "../../types/stats.ts";
import { type Pace, paceMeter } from "../pace.ts";

export interface View {
  stats: Stats;
  pace: Pace;
  /** Oldest first. */
  history: [elapsed: number, resultsPerSecond: number][];
  /** Newest first. */
  failures: { index: number; stage: string; name: string; message: string }[];
}

const POINTS = 240;
const FAILURES = 20;

interface Feed {
  /** The view as of the last sample. */
  readonly view: View;
  sample(stats?: Stats): void;
  stop(): void;
}

export function feed(run: Observable): Feed {
  const measure = paceMeter(2000);
  const stats = run.stats();
  const view: View = { stats, pace: measure(stats), history: [], failures: [] };
  const stop = run.on("failure", ({ index, stage, error }) => {
    const message = String(error.message).slice(0, 500);
    view.failures.unshift({ index, stage, name: String(error.name), message });
    view.failures.length = Math.min(view.failures.length, FAILURES);
  });
  // Of the failures before now, the statistics still know one of each kind.
  view.failures = stats.errors.slice(0, FAILURES).map(({ stage, sample }) => ({
    stage,
    ...sample,
  }));
  return {
    view,
    stop,
    sample(stats = run.stats()) {
      view.stats = stats;
      view.pace = measure(stats);
      view.history.push([Math.round(stats.elapsed), view.pace.results]);
      if (view.history.length > POINTS) view.history.shift();
    },
  };
}
