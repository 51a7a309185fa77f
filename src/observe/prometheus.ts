/** Statistics in the text exposition format of Prometheus. */
import type { StageStats, Stats, Timing } from "../types/stats.ts";
import { ConfigError, show } from "../errors.ts";

type Sample = [labels: Record<string, string>, value: number, suffix?: string];
type Metric<T> = [name: string, help: string, read: (from: T) => number | null];

const RUN: Metric<Stats>[] = [
  ["running", "1 until the run ends.", (s) => +(s.state === "running" || s.state === "closing")],
  ["paused", "1 while the run is paused.", (s) => +s.paused],
  ["elapsed_seconds", "Time since the run began.", (s) => s.elapsed / 1000],
  ["inputs", "Inputs in all, where that is known.", (s) => s.total],
  ["received_total", "Inputs taken.", (s) => s.received],
  [
    "completed_total",
    "Inputs that have come through, or lie in an open chunk.",
    (s) => s.completed,
  ],
  ["succeeded_total", "Results with a value.", (s) => s.succeeded],
  ["failed_total", "Results with an error.", (s) => s.failed],
  ["dropped_total", "Items that left no result.", (s) => s.dropped],
  ["memory_bytes", "Resident memory of the process.", (s) => s.memory],
];

const STAGE: Metric<StageStats>[] = [
  ["received_total", "Items that reached the stage.", (s) => s.received],
  ["emitted_total", "Values that left the stage.", (s) => s.emitted],
  ["failed_total", "Items that failed in the stage for good.", (s) => s.failed],
  ["dropped_total", "Items that the stage dropped.", (s) => s.dropped],
  ["retries_total", "Attempts after the first.", (s) => s.retries],
  ["cache_hits_total", "Items answered from the cache.", (s) => s.cacheHits],
  ["restarts_total", "Workers replaced.", (s) => s.restarts],
  ["blocked_seconds_total", "Time without room in the next stage.", (s) => s.blocked / 1000],
  ["limited_seconds_total", "Time that calls waited for a limit.", (s) => s.limitedTime / 1000],
  ["limited", "Calls waiting for a limit.", (s) => s.limited],
  ["concurrency", "The present concurrency, per worker.", (s) => s.concurrency],
  ["workers", "Workers of the stage.", (s) => s.workers],
  ["slots", "Calls that the stage can run at once.", (s) => s.slots],
  ["busy_slots", "Slots in use.", (s) => s.busy],
  ["queued", "Items waiting before the stage.", (s) => s.queued],
  ["max_queued", "The most items that ever waited.", (s) => s.maxQueued],
  ["queue_size", "The limit of the queue, or 0 for none.", (s) => s.queueSize],
  ["utilisation_ratio", "The share of the run for which slots were in use.", (s) => s.utilisation],
];

/**
 * Renders statistics in the text exposition format of Prometheus. Every metric starts with
 * `millrace_` and has the run's name as its `batch` label. Runs that share a name also have their
 * ids as a `run` label.
 *
 * @example
 * ```ts
 * import { batch, toPrometheus } from "millrace";
 *
 * const stats = await batch<number>().stage((n) => n * 2).drain([1, 2, 3]);
 * console.log(toPrometheus(stats));
 * ```
 *
 * @param stats The statistics from `run.stats()` or `drain()`. Pass an array to render several runs.
 * @returns The text, to be served as `text/plain; version=0.0.4`.
 */
export function toPrometheus(stats: Stats | readonly Stats[]): string {
  const given: readonly Stats[] = Array.isArray(stats) ? stats : [stats];
  for (const each of given) {
    if (Array.isArray(each?.stages)) continue;
    throw new ConfigError(
      "Cannot render metrics: toPrometheus takes what run.stats() or drain() gives, or an array " +
        `of those, got ${show(each)}`,
    );
  }
  // Prometheus refuses a page that has a series twice, or a metric in two places.
  const runs = [...new Map(given.map((run) => [run.id, run])).values()];
  const families = new Map<string, string>();
  for (const run of runs) {
    const shared = runs.some((other) => other !== run && other.name === run.name);
    const own = { batch: run.name, ...shared && { run: run.id } };
    collect(run, (name, help, samples, type = name.endsWith("_total") ? "counter" : "gauge") => {
      if (samples.length === 0) return;
      let text = families.get(name) ??
        `# HELP millrace_${name} ${help}\n# TYPE millrace_${name} ${type}\n`;
      for (const [labels, value, suffix = ""] of samples) {
        const pairs = Object.entries({ ...own, ...labels })
          .map(([label, text]) => `${label}="${escape(text)}"`);
        text += `millrace_${name}${suffix}{${pairs}} ${value === Infinity ? "+Inf" : value}\n`;
      }
      families.set(name, text);
    });
  }
  return [...families.values()].join("");
}

function collect(
  stats: Stats,
  add: (name: string, help: string, samples: Sample[], type?: string) => void,
): void {
  const perStage = (read: (stage: StageStats) => number): Sample[] =>
    stats.stages.map((stage) => [{ stage: stage.name }, read(stage)]);

  for (const [name, help, read] of RUN) {
    const value = read(stats);
    if (value !== null) add(name, help, [[{}, value]]);
  }
  if (stats.bottleneck !== null) {
    add("bottleneck", "1 for what limits the run.", [[{ stage: stats.bottleneck }, 1]]);
  }
  add(
    "failures_total",
    "Failures by stage and kind.",
    stats.errors.map(({ stage, kind, count }) => [{ stage, kind }, count]),
  );
  add(
    "stage_info",
    "Where the stage runs.",
    stats.stages.map(({ name, isolation }) => [{ stage: name, isolation }, 1]),
  );
  for (const [name, help, read] of STAGE) add(`stage_${name}`, help, perStage((s) => read(s)!));
  for (const phase of ["waiting", "running"] as const) {
    const samples = stats.stages.flatMap((stage) => summary(stage.name, stage[phase]));
    add(`stage_${phase}_seconds`, `Time that an item spends ${phase}.`, samples, "summary");
    add(
      `stage_${phase}_mean_seconds`,
      `Mean time that an item spends ${phase}.`,
      perStage((stage) => stage[phase].mean / 1000),
    );
  }
}

/** Statistics that an earlier release saved have no sum and no count. */
function summary(stage: string, { p50, p95, p99, sum = 0, count = 0 }: Timing): Sample[] {
  return [
    [{ stage, quantile: "0.5" }, p50 / 1000],
    [{ stage, quantile: "0.95" }, p95 / 1000],
    [{ stage, quantile: "0.99" }, p99 / 1000],
    [{ stage }, sum / 1000, "_sum"],
    [{ stage }, count, "_count"],
  ];
}

function escape(label: string): string {
  return label.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");
}
