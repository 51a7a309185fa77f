/** Retries, breakers, caches and limits, as users see them. */

/** How often, and how soon, a stage retries a call that has failed. */
export interface RetryOptions {
  /** The total number of attempts, including the first. @default {3} */
  attempts?: number;
  /** How the delay grows from one retry to the next. @default {"exponential"} */
  backoff?: "exponential" | "linear" | "constant";
  /**
   * The delay before the first retry, in milliseconds. It can also be a function that returns each
   * delay, to which `backoff` and `jitter` are then not applied.
   * @default {100}
   */
  delay?: number | ((error: Error, attempt: number) => number);
  /**
   * The longest delay, in milliseconds. If you set it, the stage also ignores a Retry-After that is
   * longer. If you do not, the stage obeys a Retry-After of up to two minutes.
   * @default {30000}
   */
  maxDelay?: number;
  /**
   * Each delay is shortened by a random fraction of up to this much, from 0 to 1. `true` means 0.5,
   * and `false` means 0.
   * @default {true}
   */
  jitter?: boolean | number;
  /**
   * The stage retries an error only if this function returns true. `attempt` is the number of the
   * attempt that failed.
   */
  when?: (error: Error, attempt: number) => boolean | PromiseLike<boolean>;
}

/** When a circuit breaker opens, and for how long. */
export interface BreakerOptions {
  /** The breaker opens after this many consecutive failures. @default {5} */
  threshold?: number;
  /**
   * How long the breaker stays open, in milliseconds. Calls fail with a `CircuitOpenError` during
   * that time. Then one trial call goes through, and the breaker closes if it succeeds.
   * @default {60000}
   */
  cooldown?: number;
}

/**
 * A `"closed"` breaker lets calls through, and an `"open"` one fails them at once. A `"half-open"`
 * one lets one trial call through and fails the others.
 */
export type BreakerState = "closed" | "open" | "half-open";

/** A circuit breaker that stages and runs can share. Make one with `breaker()`. */
export interface Breaker {
  /**
   * The breaker's state. Only calls change it, so it stays `"open"` after the cooldown until the
   * next call.
   */
  readonly state: BreakerState;
}

/** What a cache keeps, and for how long. */
export interface CacheOptions<Item = unknown> {
  /** An entry expires this many milliseconds after it was stored. @default {Infinity} */
  ttl?: number;
  /**
   * The maximum number of entries. A full cache evicts the least recently used one.
   * @default {10000}
   */
  maxSize?: number;
  /** The limit on the estimated size of all keys and values, in megabytes. @default {Infinity} */
  maxMemory?: number;
  /**
   * Returns the cache key of an item. By default, the whole item is the key. Keys are compared by
   * structure.
   */
  key?: (item: Item) => unknown;
}

/** The counters of a cache. */
export interface CacheStats {
  /** The number of entries in the cache. */
  size: number;
  /** The number of look-ups that were answered without a call. */
  hits: number;
  /** The number of look-ups that found nothing. */
  misses: number;
  /** The fraction of look-ups that were hits, from 0 to 1. */
  hitRate: number;
  /** The number of entries that were evicted because of `maxSize` or `maxMemory`. */
  evictions: number;
}

/** A cache that stages and runs can share. Make one with `cache()`. */
export interface Cache {
  /** Returns the value that `set` or any stage has cached for this item, or `undefined`. */
  get(item: unknown): unknown;
  /** Returns whether `set` or any stage has cached a value for this item. */
  has(item: unknown): boolean;
  /**
   * Caches a value for this item. Every stage that uses this cache then gives that value for it.
   */
  set(item: unknown, value: unknown): void;
  /** Removes this item's entries for every stage. Returns `false` if there were none. */
  delete(item: unknown): boolean;
  /** Removes all entries. */
  clear(): void;
  /** Returns the cache's current counters. */
  stats(): CacheStats;
}

/** A rate limit: at most `count` calls start in any window of `per` milliseconds. */
export interface RateLimit<Item = unknown> {
  /** The number of calls that may start in one window. With `weight`, it is their total weight. */
  count: number;
  /** The length of the window, in milliseconds. */
  per: number;
  /**
   * Returns how much of `count` an item's call uses, such as its number of tokens. By default, each
   * call uses 1. An item that weighs more than `count` fails with a `RangeError`.
   */
  weight?: (item: Item) => number;
  /** Returns an item's key, such as its host. The limit then applies to each key separately. */
  key?: (item: Item) => unknown;
}

/** A rate limit that stages and runs can share. Make one with `rateLimit()`. */
export interface RateLimiter<Item = unknown> {
  /** This tag distinguishes a shared rate limit from a plain `{ count, per }` object. */
  readonly [Symbol.toStringTag]: "RateLimiter";
  /**
   * This property is never set. It lets the compiler check that the limit's `weight` and `key`
   * accept a stage's items.
   */
  readonly "~item"?: (item: Item) => void;
}

/** One rate limit, or an array of limits that all apply at once. */
export type RateLimits<Item = unknown> =
  | RateLimit<Item>
  | RateLimiter<Item>
  | readonly (RateLimit<Item> | RateLimiter<Item>)[];

/**
 * The range within which a stage adjusts its own concurrency. If the stage has workers, the range
 * applies to each worker.
 */
export interface ConcurrencyRange {
  /** The lowest concurrency. @default {1} */
  min?: number;
  /** The highest concurrency. @default {256} */
  max?: number;
}
