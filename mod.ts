/**
 * Ordered, parallel batch pipelines for Deno, Bun and Node.
 *
 * @example
 * ```ts
 * import { batch } from "millrace";
 *
 * const lengths = await batch<string>()
 *   .stage((word) => Promise.resolve(word.trim()), { concurrency: 8 })
 *   .stage((word) => word.length, 2)
 *   .values([" mill ", "race"]);
 * console.log(lengths); // [4, 4]
 * ```
 *
 * @module
 */
import "./src/runtime/start_folder.ts";

export { batch } from "./src/api/batch.ts";
export { pool } from "./src/api/pool.ts";
export type { Pool, PoolOptions, PoolStats } from "./src/types/pool.ts";
export type { Batch, BatchOptions } from "./src/types/batch.ts";
export type {
  DeadLetter,
  DeadLetters,
  Failure,
  Listeners,
  Logger,
  PushOptions,
  Run,
  RunEvents,
  RunOptions,
  Source,
} from "./src/types/run.ts";
export type { FailureGroup, FailureKind, StageStats, Stats, Timing } from "./src/types/stats.ts";
export {
  CircuitOpenError,
  CloneError,
  ConfigError,
  type ErrorCode,
  IsolationError,
  MillraceError,
  type Result,
  RunError,
  StoreError,
  TimeoutError,
  WorkerError,
} from "./src/errors.ts";
export { toPrometheus } from "./src/observe/prometheus.ts";
export type {
  ChunkOptions,
  Context,
  GraphOptions,
  PipeOptions,
  RemoteExecutor,
  Routed,
  StageDefaults,
  StageOptions,
} from "./src/types/stage_options.ts";
export type {
  Breaker,
  BreakerOptions,
  BreakerState,
  Cache,
  CacheOptions,
  CacheStats,
  ConcurrencyRange,
  RateLimit,
  RateLimiter,
  RateLimits,
  RetryOptions,
} from "./src/types/policies.ts";
export { cache } from "./src/policy/cache.ts";
export { breaker } from "./src/policy/breaker.ts";
export { rateLimit } from "./src/policy/rate_limit.ts";
export { proxy, type Remote, task } from "./src/shipping/marks.ts";
export { transfer } from "./src/codec/transfer.ts";
