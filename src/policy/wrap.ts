import type { Executor } from "../executors/executor.ts";
import type { StageSpec } from "../plan/plan.ts";
import type { BreakerOptions, CacheOptions } from "../types/stage_options.ts";
import { BreakerLayer } from "./breaker_layer.ts";
import { CacheLayer } from "./cache_layer.ts";
import { CacheStore } from "./cache.ts";
import { Circuit } from "./breaker.ts";
import { FallbackLayer } from "./fallback.ts";
import type { PolicyHost } from "./layer.ts";
import { RateLimitLayer } from "./rate_limit.ts";
import { RetryLayer } from "./retry.ts";

/**
 * Puts the stage's policies around its executor. From the outside in they are cache, fallback,
 * retry, breaker and rate limit. The timeout is the executor's, which alone knows when a call starts.
 */
export function wrap(executor: Executor, spec: StageSpec, host: PolicyHost): Executor {
  const { rateLimit, breaker, retry, fallback, cache } = spec;
  if (rateLimit) executor = new RateLimitLayer(executor, rateLimit, host);
  if (breaker) {
    const circuit = breaker instanceof Circuit
      ? breaker
      : new Circuit(breaker as BreakerOptions, host.clock);
    executor = new BreakerLayer(executor, circuit, spec.name, host);
  }
  if (retry) {
    const options = typeof retry === "number" ? { attempts: retry } : retry;
    executor = new RetryLayer(executor, options, host);
  }
  if (fallback) executor = new FallbackLayer(executor, fallback);
  if (cache) {
    const store = cache instanceof CacheStore
      ? cache
      : new CacheStore(cache as CacheOptions, host.clock);
    executor = new CacheLayer(executor, store, spec, host);
  }
  return executor;
}
