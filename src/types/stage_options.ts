/** The options of stages, chunks and pipes, as users write them. */
import type { Pool } from "./pool.ts";

/** A value on its way to a named queue. Return or yield it; the next stage sees the bare value. */
export interface Routed<T> {
  /** The name of the queue. */
  readonly queue: string;
  /** The value that the queue's readers receive. */
  readonly value: T;
  /** Tells a routed value from a record with the same fields. */
  readonly [Symbol.toStringTag]: "Routed";
}

/** The second argument of a stage's function. */
export interface Context<State = unknown, In = unknown> {
  /** The position of the input that this item came from. */
  readonly index: number;
  /** The number of this attempt, from 1. */
  readonly attempt: number;
  /** Aborts when the attempt times out, or when the item or the run is cancelled. */
  readonly signal: AbortSignal;
  /** What the stage's `setup` returned. */
  readonly state: State;
  /** Tags a value for a named queue. Return or yield what this returns. */
  to<T>(queue: string, value: T): Routed<T>;
  /** Feeds an item to the pipeline's own input. */
  push(item: In): void;
}

/** How often, and how soon, a failed call is made again. */
export interface RetryOptions {
  /** Attempts in total, the first included. @default {3} */
  attempts?: number;
  /** How the delay grows from one retry to the next. @default {"exponential"} */
  backoff?: "exponential" | "linear" | "constant";
  /** Milliseconds before the first retry, or a function that gives each delay as it is. @default {100} */
  delay?: number | ((error: Error, attempt: number) => number);
  /** The longest delay in milliseconds. If it is given, a longer Retry-After is not obeyed. @default {30000} */
  maxDelay?: number;
  /** The share of each delay, from 0 to 1, that chance may take off. `true` is 0.5. @default {true} */
  jitter?: boolean | number;
  /** Retries only the errors for which this is true. `attempt` is the one that failed. */
  when?: (error: Error, attempt: number) => boolean | PromiseLike<boolean>;
}

/** When a circuit breaker opens, and for how long. */
export interface BreakerOptions {
  /** Consecutive failures that open it. @default {5} */
  threshold?: number;
  /** Milliseconds for which it fails fast before it lets one probe through. @default {60000} */
  cooldown?: number;
}

/** `"closed"` lets calls through, `"open"` fails them fast, `"half-open"` waits for a probe. */
export type BreakerState = "closed" | "open" | "half-open";

/** A circuit breaker that stages and runs can share. Make one with `breaker()`. */
export interface Breaker {
  /** The state as of the last call. */
  readonly state: BreakerState;
}

/** What a cache keeps, and for how long. */
export interface CacheOptions<Item = unknown> {
  /** Milliseconds for which an entry is used. @default {Infinity} */
  ttl?: number;
  /** Entries kept; the least recently used goes first. @default {10000} */
  maxSize?: number;
  /** Megabytes kept, by an estimate of each key and value. @default {Infinity} */
  maxMemory?: number;
  /** The part of the item that identifies it. By default, all of it. */
  key?: (item: Item) => unknown;
}

/** The counters of a cache. */
export interface CacheStats {
  /** Entries held. */
  size: number;
  /** Look-ups answered without a call. */
  hits: number;
  /** Look-ups that found nothing. */
  misses: number;
  /** Hits as a share of all look-ups, from 0 to 1. */
  hitRate: number;
  /** Entries pushed out by `maxSize` or `maxMemory`. */
  evictions: number;
}

/** A cache that stages and runs can share. Make one with `cache()`. */
export interface Cache {
  /** The value kept for this item, by `set` or by any stage. */
  get(item: unknown): unknown;
  /** Whether a value is kept for this item. */
  has(item: unknown): boolean;
  /** Keeps a value that every stage with this cache gives for this item. */
  set(item: unknown, value: unknown): void;
  /** Forgets this item for every stage, and tells whether anything was kept. */
  delete(item: unknown): boolean;
  /** Forgets every entry. */
  clear(): void;
  /** The counters. */
  stats(): CacheStats;
}

/** A limit on the calls that start in any window of time. */
export interface RateLimit<Item = unknown> {
  /** Calls, or with `weight` their total weight, allowed in a window. */
  count: number;
  /** The window in milliseconds. */
  per: number;
  /** What a call counts for, such as its tokens. An item heavier than `count` fails. By default, 1. */
  weight?: (item: Item) => number;
  /** Gives each key, such as a host, a window of its own. */
  key?: (item: Item) => unknown;
}

/** A rate limit that stages and runs can share. Make one with `rateLimit()`. */
export interface RateLimiter<Item = unknown> {
  /** Tells it from the options of a limit. */
  readonly [Symbol.toStringTag]: "RateLimiter";
  /** Never set. It lets the compiler check that the limit's functions take a stage's items. */
  readonly "~item"?: (item: Item) => void;
}

/** One limit, or several that all hold at once. */
export type RateLimits<Item = unknown> =
  | RateLimit<Item>
  | RateLimiter<Item>
  | readonly (RateLimit<Item> | RateLimiter<Item>)[];

/** The bounds of a concurrency that tunes itself, per worker where there are workers. */
export interface ConcurrencyRange {
  /** The least. @default {1} */
  min?: number;
  /** The most. @default {256} */
  max?: number;
}

/** A place other than this machine where a stage runs, such as what `bullmq()` returns. */
export interface RemoteExecutor {
  /** The name that statistics show as the stage's place. */
  readonly kind: string;
}

/** The stage options for which `batch()` takes defaults. */
export interface StageDefaults<Item = unknown> {
  /** Calls in flight, per worker where there are workers. `"auto"` or a range tunes itself. @default {1} */
  concurrency?: number | "auto" | ConcurrencyRange;
  /** Items waiting before the stage; `0` or `Infinity` lifts the limit. @default {1000} */
  queueSize?: number;
  /** Milliseconds per attempt, from when the item starts, or a function that gives them. */
  timeout?: number | ((item: Item) => number);
  /** Attempts in total, or the details. @default {1} */
  retry?: number | RetryOptions;
  /** What a worker is. @default {"auto"} */
  isolation?: "thread" | "process" | "auto";
  /** Isolated workers: a number, `"auto"` for one per core, or a `pool()`. `0` is the calling thread. @default {0} */
  workers?: number | "auto" | Pool;
}

/** Where a stage, chunk or pipe sits in the graph. */
export interface GraphOptions<Item = unknown> {
  /** The name in results, statistics and `from`. */
  name?: string;
  /** The earlier stage or stages to read from; `"input"` is the source. */
  from?: string | readonly string[];
  /** The earlier stages to join into one object, keyed by their names. */
  needs?: readonly string[];
  /** Takes only the items for which this is true. */
  when?: (item: Item, ctx: Context) => boolean;
  /** Takes what the upstream stage sent to these queues. @default {["default"]} */
  queues?: string | readonly string[];
  /** How values are shared among the stages that read this one. @default {"broadcast"} */
  fanOut?: "broadcast" | "round-robin";
}

/** The options of `.stage()` and `.filter()`. */
export interface StageOptions<Item = unknown, Out = unknown, State = unknown>
  extends StageDefaults<Item>, GraphOptions<Item> {
  /** Values and helper functions that the function uses from around it, by name. */
  capture?: Record<string, unknown>;
  /** Runs once in each worker, or once per run without workers; gives `ctx.state`. */
  setup?: () => State | PromiseLike<State>;
  /** Follows every `setup` whose worker is still alive. */
  teardown?: (state: State) => unknown;
  /** Replaces a worker after this many items. */
  recycle?: number;
  /** Megabytes per worker. The item that exceeds it fails and the worker is replaced. */
  maxMemory?: number;
  /** Compresses subprocess messages above 1 KiB. @default {false} */
  compress?: boolean;
  /** Items with one key go to one worker, one at a time, in order. */
  key?: (item: Item) => unknown;
  /** With `key`, this many items of one key run at a time, started in order. @default {1} */
  perKey?: number;
  /** Fails fast after consecutive failures. */
  breaker?: BreakerOptions | Breaker;
  /** Gives the value once the attempts are used up. */
  fallback?: (input: Item, error: Error) => Out | PromiseLike<Out>;
  /** Limits the calls started over all workers, retries included. */
  rateLimit?: RateLimits<Item>;
  /** Reuses the value of an equal input. */
  cache?: CacheOptions<Item> | Cache;
  /** Runs the stage elsewhere. */
  executor?: RemoteExecutor;
}

/** The options of `.chunk()`. */
export interface ChunkOptions<Item = unknown> extends GraphOptions<Item> {
  /** Items in a full chunk. */
  size?: number;
  /** Milliseconds from a chunk's first item until it closes; `0` closes it when the next stage is free. */
  maxWait?: number;
  /** Keeps one open chunk for each key. */
  by?: (item: Item) => unknown;
  /** Items held over all keys; at the limit the oldest chunk closes. */
  maxHeld?: number;
  /** The weight of an item, for `maxWeight`. */
  weight?: (item: Item) => number;
  /** The most that a chunk weighs. A heavier item goes alone. */
  maxWeight?: number;
  /** Items that wait, with `maxWait: 0`, for the next stage to be free. @default {1000} */
  queueSize?: number;
}

/** The options of `.pipe()`. */
export interface PipeOptions<Item = unknown> extends GraphOptions<Item> {
  /** Items waiting before a custom stage, or a default for the nested stages. @default {1000} */
  queueSize?: number;
}
