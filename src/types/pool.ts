/** Workers that stages and runs share, as users see them. */

/** The options of `pool()`. */
export interface PoolOptions {
  /** The most workers, or `"auto"` for one per core. They start as work needs them. @default {"auto"} */
  size?: number | "auto";
  /** What a worker is. @default {"auto"} */
  isolation?: "thread" | "process" | "auto";
  /** Milliseconds without work after which a worker, or a stage's state, is torn down. @default {30000} */
  idleTimeout?: number;
  /** Replaces a worker after this many items. */
  recycle?: number;
  /** Megabytes per worker. The item that exceeds it fails and the worker is replaced. */
  maxMemory?: number;
  /** Variables added to the workers' environment. */
  env?: Record<string, string>;
}

/** The counters of a pool. */
export interface PoolStats {
  /** The most workers. */
  size: number;
  /** The workers that have been started and have not ended. */
  workers: number;
  /** The workers that have calls now. */
  busy: number;
}

/** Warm workers for any number of stages and runs. Make one with `pool()`. */
export interface Pool extends AsyncDisposable {
  /** Waits for the runs that use it, runs each `teardown` and ends the workers. Later runs are refused. */
  close(): Promise<void>;
  /** The counters. */
  stats(): PoolStats;
}
