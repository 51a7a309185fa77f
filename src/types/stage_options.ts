/** The options of stages, chunks and pipes, as users write them. */
import type {
  Breaker,
  BreakerOptions,
  Cache,
  CacheOptions,
  ConcurrencyRange,
  RateLimits,
  RetryOptions,
} from "./policies.ts";
import type { Pool } from "./pool.ts";

export type * from "./policies.ts";

/**
 * A value that `ctx.to()` has addressed to a named queue. Return or yield it, and the stages that
 * read that queue receive the value itself.
 */
export interface Routed<T> {
  /** The name of the queue. */
  readonly queue: string;
  /** The value that the queue's readers receive. */
  readonly value: T;
  /** This tag distinguishes a routed value from an ordinary object with the same fields. */
  readonly [Symbol.toStringTag]: "Routed";
}

/** The second argument of a stage's function. */
export interface Context<State = unknown, In = unknown> {
  /** The position of the input that this item came from, counted from 0. */
  readonly index: number;
  /** The number of this attempt. The first is 1. */
  readonly attempt: number;
  /**
   * This signal aborts when the attempt times out, or when the item or the run is cancelled. Pass
   * it to `fetch` and other calls that can be cancelled.
   */
  readonly signal: AbortSignal;
  /** The value that the stage's `setup` returned. */
  readonly state: State;
  /**
   * Addresses a value to a named queue, which later stages read with the `queues` option. The value
   * is sent only if you return or yield what this method returns.
   */
  to<T>(queue: string, value: T): Routed<T>;
  /** Adds an item to the input of the pipeline, as a crawler does with the links that it finds. */
  push(item: In): void;
}

/** An executor that runs a stage on other machines. `bullmq()` returns one. */
export interface RemoteExecutor {
  /** The name that the statistics show as the stage's `isolation`. */
  readonly kind: string;
}

/** The stage options that you can also give to `batch()`, as defaults for all of its stages. */
export interface StageDefaults<Item = unknown> {
  /**
   * How many calls of the stage run at once. Raise it for a stage that waits for I/O. If the stage
   * has workers, the number applies to each worker.
   *
   * With `"auto"` or `{ min, max }`, the stage raises its concurrency until it sees signs of
   * overload: a 429 or 503, a timeout or rising latency.
   * @default {1}
   */
  concurrency?: number | "auto" | ConcurrencyRange;
  /**
   * How many items may wait for the stage before the earlier stages pause. `0` or `Infinity`
   * removes the limit.
   * @default {1000}
   */
  queueSize?: number;
  /**
   * The time limit of each attempt in milliseconds, or a function that returns it for an item. Time
   * in a queue does not count. At the limit, `ctx.signal` aborts and the attempt fails with a
   * `TimeoutError`.
   *
   * A worker that overruns the limit is ended. On the calling thread, the function keeps running
   * unless it checks `ctx.signal`.
   */
  timeout?: number | ((item: Item) => number);
  /**
   * The total number of attempts for each item, or an object with the retry options.
   * @default {1}
   */
  retry?: number | RetryOptions;
  /**
   * Whether the workers are threads or subprocesses. With `"auto"`, they are threads unless the
   * stage needs subprocesses, as it does for `maxMemory`.
   * @default {"auto"}
   */
  isolation?: "thread" | "process" | "auto";
  /**
   * How many threads or subprocesses run the stage. Use workers for a stage that computes. `"auto"`
   * starts one per core, a `pool()` shares its workers with the stage, and `0` runs the stage on
   * the calling thread.
   * @default {0}
   */
  workers?: number | "auto" | Pool;
}

/** The options that connect a stage, a chunk or a pipe to the rest of the graph. */
export interface GraphOptions<Item = unknown> {
  /**
   * The stage's name, which appears in results and statistics. Later stages use it in `from` and
   * `needs`.
   */
  name?: string;
  /**
   * The earlier stage or stages that this stage reads. `"input"` names the source. By default, a
   * stage reads the one before it.
   */
  from?: string | readonly string[];
  /**
   * The earlier stages to join. This stage receives an object with each one's value under its name.
   */
  needs?: readonly string[];
  /**
   * The stage takes only the items for which this function returns true. The function runs on the
   * calling thread and must be synchronous.
   */
  when?: (item: Item, ctx: Context) => boolean;
  /**
   * The named queues that this stage reads. The upstream stage sends to them with `ctx.to()`.
   * @default {["default"]}
   */
  queues?: string | readonly string[];
  /**
   * How this stage's values reach the stages that read it. `"broadcast"` sends each value to all of
   * them, and `"round-robin"` sends it to one of them in turn.
   * @default {"broadcast"}
   */
  fanOut?: "broadcast" | "round-robin";
}

/** The options of `.stage()` and `.filter()`. */
export interface StageOptions<Item = unknown, Out = unknown, State = unknown>
  extends StageDefaults<Item>, GraphOptions<Item> {
  /**
   * The variables and helper functions that the stage's function uses from the scope around it,
   * such as `{ table, format }`. Each worker gets a copy of them.
   */
  capture?: Record<string, unknown>;
  /**
   * This function runs before the first item: once in each worker, or once per run if the stage has
   * no workers. The value that it returns becomes `ctx.state`.
   */
  setup?: () => State | PromiseLike<State>;
  /**
   * This function releases the state that `setup` returned. It runs once for each `setup`, unless
   * that worker has died.
   */
  teardown?: (state: State) => unknown;
  /** The stage replaces a worker after this many items, which keeps a leak from growing. */
  recycle?: number;
  /**
   * The memory limit of each worker, in megabytes. An item that exceeds it fails with a
   * `WorkerError`, and the worker is replaced.
   */
  maxMemory?: number;
  /**
   * With `true`, messages over 1 KiB to and from subprocesses are compressed. Threads ignore it.
   * @default {false}
   */
  compress?: boolean;
  /**
   * Returns an item's key. Items with the same key run in order, one at a time unless you set
   * `perKey`, and always in the same worker.
   */
  key?: (item: Item) => unknown;
  /** How many items with the same `key` may run at once. They still start in order. @default {1} */
  perKey?: number;
  /**
   * A circuit breaker, which fails calls at once after several consecutive failures. Give options
   * for a breaker that belongs to this stage and run, or a `breaker()` to share one.
   */
  breaker?: BreakerOptions | Breaker;
  /**
   * When an item's last attempt has failed, this function returns a value to use instead. If it
   * throws, the item fails with that error.
   */
  fallback?: (input: Item, error: Error) => Out | PromiseLike<Out>;
  /**
   * A limit on how many calls start in a window of time, such as `{ count: 100, per: 1000 }`. It
   * counts the calls of all workers, including retries. Give a `rateLimit()` to share one.
   */
  rateLimit?: RateLimits<Item>;
  /**
   * A cache, with which the stage reuses the value of an equal item and skips the call. Give
   * options for a cache that lasts for one run, or a `cache()` to share one.
   */
  cache?: CacheOptions<Item> | Cache;
  /** An executor, such as `bullmq()`, that runs the stage on other machines. */
  executor?: RemoteExecutor;
}

/** The options of `.chunk()`. */
export interface ChunkOptions<Item = unknown> extends GraphOptions<Item> {
  /** A chunk closes when it has this many items. */
  size?: number;
  /**
   * A chunk closes this many milliseconds after its first item arrived. With `0`, it closes as soon
   * as the next stage is free.
   */
  maxWait?: number;
  /** Returns an item's key. Only items with the same key share a chunk. */
  by?: (item: Item) => unknown;
  /**
   * When the open chunks of all keys hold this many items, the oldest chunk closes. The default is
   * 100,000, or `size` if that is larger.
   */
  maxHeld?: number;
  /** Returns an item's weight, such as its size in bytes, which counts towards `maxWeight`. */
  weight?: (item: Item) => number;
  /** The maximum total `weight` of a chunk. An item that is heavier gets a chunk of its own. */
  maxWeight?: number;
  /** With `maxWait: 0`, how many items may collect while the next stage is busy. @default {1000} */
  queueSize?: number;
}

/** The options of `.pipe()`. */
export interface PipeOptions<Item = unknown> extends GraphOptions<Item> {
  /**
   * How many items may wait for a custom stage. For a nested batch, it is the default `queueSize`
   * of its stages.
   * @default {1000}
   */
  queueSize?: number;
}
