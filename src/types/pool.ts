/** Workers that stages and runs share, as users see them. */

/** The options of `pool()`. */
export interface PoolOptions {
  /**
   * The most workers that run calls at a time, or `"auto"` for one per core. The pool starts them as
   * work needs them, and has more only to keep paused generators alive.
   * @default {"auto"}
   */
  size?: number | "auto";
  /**
   * Whether the workers are threads or subprocesses. With `"auto"`, the pool uses threads unless a
   * stage needs subprocesses.
   * @default {"auto"}
   */
  isolation?: "thread" | "process" | "auto";
  /**
   * How long a worker may be idle, in milliseconds, before it runs each `teardown` and ends. A
   * stage's state is also torn down when no run has used it for this long.
   * @default {30000}
   */
  idleTimeout?: number;
  /** The pool replaces a worker after this many items, counted over all stages. */
  recycle?: number;
  /**
   * The memory limit of each worker, in megabytes. An item that exceeds it fails with a
   * `WorkerError`, and the worker is replaced.
   */
  maxMemory?: number;
  /** Environment variables that the workers get in addition to those of the program. */
  env?: Record<string, string>;
}

/** The counters of a pool. */
export interface PoolStats {
  /** The most workers that run calls at a time. */
  size: number;
  /** The number of workers that have been started and have not ended. */
  workers: number;
  /** The number of workers that are running calls now. */
  busy: number;
}

/**
 * A set of workers that stages and runs share, and that stays alive between runs. Make one with
 * `pool()`.
 */
export interface Pool extends AsyncDisposable {
  /**
   * Waits for the runs that use the pool, runs each `teardown` and ends the workers. It rejects if
   * a `teardown` throws. A run that starts afterwards fails with a `RunError`.
   */
  close(): Promise<void>;
  /** Returns the pool's current counters. */
  stats(): PoolStats;
}
