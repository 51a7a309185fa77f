/** The statistics of a run, as users see them. All times are milliseconds. */

/**
 * A distribution of times in milliseconds. It is estimated from samples, in a fixed amount of
 * memory.
 */
export interface Timing {
  /** The number of items that the distribution covers. */
  count: number;
  /** The total time of those items. It never decreases during a run. */
  sum: number;
  /** The mean. */
  mean: number;
  /** The median. */
  p50: number;
  /** The 95th percentile. */
  p95: number;
  /** The 99th percentile. */
  p99: number;
}

/** The statistics of one stage. All times are in milliseconds. */
export interface StageStats {
  /** The stage's name. */
  name: string;
  /** The names of the stages that this stage reads. `"input"` names the source. */
  from: string[];
  /** Where the stage runs: `"main"` (the calling thread), `"thread"`, `"process"` or `"bullmq"`. */
  isolation: string;
  /** The number of workers. It is 0 for a stage on the calling thread or on other machines. */
  workers: number;
  /** The number of calls that the stage can run at once, over all of its workers. */
  slots: number;
  /**
   * The current concurrency, per worker if the stage has workers. It changes only if the
   * `concurrency` option is `"auto"` or a range.
   */
  concurrency: number;
  /**
   * The number of calls that are waiting now for a rate limit, for a Retry-After, or because the
   * stage has lowered its concurrency.
   */
  limited: number;
  /** The total time that calls have waited for the reasons that `limited` counts. */
  limitedTime: number;
  /** The number of slots that are in use now. */
  busy: number;
  /** The number of items that have reached the stage. */
  received: number;
  /** The number of values that the stage has passed on. */
  emitted: number;
  /** The number of items that have failed in the stage after their last attempt. */
  failed: number;
  /** The number of items that the stage filtered out, plus its values that no later stage took. */
  dropped: number;
  /** The number of attempts that were retries. */
  retries: number;
  /** The number of items whose value came from the cache. */
  cacheHits: number;
  /** The number of items that are waiting for the stage now. */
  queued: number;
  /** The size of the waiting items in bytes, by the same estimate that `queueMemory` uses. */
  queuedBytes: number;
  /** The highest number of items that have waited at one time. */
  maxQueued: number;
  /** The limit of the stage's queue, or 0 if it has none. */
  queueSize: number;
  /** The number of workers that were replaced after a crash, a timeout or `recycle`. */
  restarts: number;
  /** The fraction of the run, from 0 to 1, during which the stage's slots were in use. */
  utilisation: number;
  /** The time during which the stage had work, but the next stage or the reader had no room. */
  blocked: number;
  /** The items that the stage has finished per second, averaged over the run. */
  throughput: number;
  /** The time from an item's arrival at the stage to the start of its call. */
  waiting: Timing;
  /** The duration of a call, measured in the thread or process that runs it. */
  running: Timing;
}

/**
 * The category of a failure. It is a guess from the name, code and message of the error and its
 * causes.
 */
export type FailureKind = "timeout" | "crash" | "network" | "validation" | "resource" | "other";

/** The failures of one kind in one stage. */
export interface FailureGroup {
  /** The stage's name. */
  stage: string;
  /** The category of these failures. */
  kind: FailureKind;
  /** The number of these failures. */
  count: number;
  /** The first of these failures. Its message is cut to 500 characters. */
  sample: { index: number; name: string; message: string };
}

/**
 * A snapshot of a run's statistics. It is plain data, which `JSON.stringify` can write. All times
 * are in milliseconds.
 */
export interface Stats {
  /** The run's id, which its log entries also carry. */
  id: string;
  /** The run's `name` option, or `"batch"`. */
  name: string;
  /**
   * The run's state. A `"closing"` run takes no more input, and an `"aborted"` run was cancelled or
   * ended with an error.
   */
  state: "running" | "closing" | "done" | "aborted";
  /** Whether the run is paused. */
  paused: boolean;
  /** The time since the run began. */
  elapsed: number;
  /**
   * The total number of inputs, including those from `ctx.push`. It is `null` unless the source has
   * a length or has ended.
   */
  total: number | null;
  /** The number of inputs that the run has taken. */
  received: number;
  /** The number of inputs whose results came from the store. */
  restored: number;
  /**
   * The number of inputs that are finished, or that wait only in an open chunk. Compare it with
   * `total` to show progress.
   */
  completed: number;
  /** The number of results with a value. */
  succeeded: number;
  /** The number of results with an error. */
  failed: number;
  /** The number of items that left no result, such as those that a filter removed. */
  dropped: number;
  /** The results per second, averaged over the run. */
  throughput: number;
  /** The resident memory of this process in bytes. Subprocesses are not included. */
  memory: number;
  /**
   * The part that slows the run down most: a stage's name, `"source"` or `"reader"`. It is `null`
   * before the first item.
   */
  bottleneck: string | null;
  /** One sentence on what would make the run faster. It is `null` when `bottleneck` is. */
  advice: string | null;
  /** The statistics of each stage, in the order in which the stages were added. */
  stages: StageStats[];
  /** The failures, grouped by stage and kind. The largest group comes first. */
  errors: FailureGroup[];
}
