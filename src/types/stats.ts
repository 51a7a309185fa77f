/** The statistics of a run, as users see them. All times are milliseconds. */

/** A distribution of times, estimated from samples in fixed memory. */
export interface Timing {
  /** The number of items that it stands for. */
  count: number;
  /** The time of all those items. It never falls during a run. */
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

/** The statistics of one stage. */
export interface StageStats {
  /** The stage's name. */
  name: string;
  /** The stages that it reads; `"input"` is the source. */
  from: string[];
  /** Where it runs: `"main"` (the calling thread), `"thread"`, `"process"` or `"bullmq"`. */
  isolation: string;
  /** Its workers; 0 on the calling thread and with a remote executor. */
  workers: number;
  /** Calls that it can run at once, over all workers. */
  slots: number;
  /** Its present concurrency, in each worker if it has any. It changes only if it tunes itself. */
  concurrency: number;
  /** Calls that wait now for a rate limit, a Retry-After or a concurrency that has fallen. */
  limited: number;
  /** The time that calls have waited for those, summed over the calls. */
  limitedTime: number;
  /** Slots in use now. */
  busy: number;
  /** Items that reached it. */
  received: number;
  /** Values that left it. */
  emitted: number;
  /** Items that failed in it for good. */
  failed: number;
  /** Items that it filtered out, and values of its own that no stage took. */
  dropped: number;
  /** Attempts after the first. */
  retries: number;
  /** Items answered from the cache. */
  cacheHits: number;
  /** Items waiting before it now. */
  queued: number;
  /** The bytes of those items, by the estimate that `queueMemory` uses. */
  queuedBytes: number;
  /** The most items that ever waited. */
  maxQueued: number;
  /** The limit of its queue; 0 where it is lifted. */
  queueSize: number;
  /** Workers replaced, after a death, a timeout or `recycle`. */
  restarts: number;
  /** The share of the run, from 0 to 1, for which its slots were in use. */
  utilisation: number;
  /** Time for which it had work but the next stage, or the reader, had no room. */
  blocked: number;
  /** Items finished per second, over the run. */
  throughput: number;
  /** From reaching the stage to the start of the call. */
  waiting: Timing;
  /** The call itself, measured where it runs. */
  running: Timing;
}

/** What sort of failure an error is, judged by its class, name and code. */
export type FailureKind = "timeout" | "crash" | "network" | "validation" | "resource" | "other";

/** The failures of one kind in one stage. */
export interface FailureGroup {
  /** The stage's name. */
  stage: string;
  /** The kind. */
  kind: FailureKind;
  /** How many there were. */
  count: number;
  /** The first of them. The message is cut to 500 characters. */
  sample: { index: number; name: string; message: string };
}

/** A snapshot of a run: plain data that survives `JSON.stringify`. */
export interface Stats {
  /** The run's id, as in its log entries. */
  id: string;
  /** The run's `name` option, or `"batch"`. */
  name: string;
  /** `"closing"` takes no more input; `"aborted"` covers every end by an error. */
  state: "running" | "closing" | "done" | "aborted";
  /** `pause()` is in force. */
  paused: boolean;
  /** Time since the run began. */
  elapsed: number;
  /** The number of inputs, fed-back ones included, where the source has a length or has ended. */
  total: number | null;
  /** Inputs taken. */
  received: number;
  /** Inputs whose results came from the store. */
  restored: number;
  /** Inputs that have come through, or lie in an open chunk: the measure of progress. */
  completed: number;
  /** Results with a value. */
  succeeded: number;
  /** Results with an error. */
  failed: number;
  /** Items that left no result. */
  dropped: number;
  /** Results per second, over the run. */
  throughput: number;
  /** The resident memory of this process, in bytes. */
  memory: number;
  /** The stage that holds the run back most, `"source"` or `"reader"`; null before any item. */
  bottleneck: string | null;
  /** One line on what to change, or null with no bottleneck. */
  advice: string | null;
  /** The stages, in the order declared. */
  stages: StageStats[];
  /** The failures by stage and kind, most frequent first. */
  errors: FailureGroup[];
}
