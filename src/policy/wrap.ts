import type { Executor, Pausable } from "../executors/executor.ts";
import { attemptsOf } from "../plan/options.ts";
import type { StageSpec } from "../plan/plan.ts";
import type { BreakerOptions, CacheOptions } from "../types/stage_options.ts";
import { AdaptiveLimit } from "./adaptive.ts";
import { BreakerLayer } from "./breaker_layer.ts";
import { CacheLayer } from "./cache_layer.ts";
import { CacheStore } from "./cache.ts";
import { Circuit } from "./breaker.ts";
import { FallbackLayer } from "./fallback.ts";
import type { PolicyHost } from "./layer.ts";
import { Hold } from "./hold.ts";
import { LimitLayer } from "./limit_layer.ts";
import type { Mutex } from "./mutex.ts";
import { windowsOf } from "./rate_limit.ts";
import { RetryLayer } from "./retry.ts";
import { TimeoutLayer } from "./timeout_layer.ts";

/**
 * Puts the stage's policies around its executor. From the outside in they are the timeout's function,
 * cache, fallback, retry, breaker and limits. The executor, which alone knows when a call starts, keeps
 * the timeout.
 */
export function wrap(
  executor: Executor,
  spec: StageSpec,
  host: PolicyHost,
  mutex: Mutex | undefined,
): { executor: Executor; pausable: Pausable } {
  const { rateLimit, adaptive: range, breaker, fallback, cache, timeoutOf } = spec;
  const retry = typeof spec.retry === "number" ? { attempts: spec.retry } : spec.retry;
  const hold = rateLimit || range ? undefined : new Hold(executor, host, !!breaker);
  executor = hold ?? executor;
  if (mutex) executor = mutex.around(executor);
  const workers = spec.workers || 1;
  const pausable = hold ?? (executor = new LimitLayer(executor, {
    windows: windowsOf(rateLimit ?? [], host.clock),
    adaptive: range && new AdaptiveLimit(range.min * workers, range.max * workers),
    retry: attemptsOf(retry) > 1 ? retry : undefined,
    mutex,
    workers,
  }, host));
  if (breaker) {
    const circuit = breaker instanceof Circuit
      ? breaker
      : new Circuit(breaker as BreakerOptions, host.clock);
    executor = new BreakerLayer(executor, circuit, spec.name, host);
  }
  if (retry && attemptsOf(retry) > 1) {
    executor = new RetryLayer(executor, retry, host, { hold, adapts: range !== undefined });
  }
  if (fallback) executor = new FallbackLayer(executor, fallback);
  if (cache) {
    const store = cache instanceof CacheStore
      ? cache
      : new CacheStore(cache as CacheOptions, host.clock);
    executor = new CacheLayer(executor, store, spec, host);
  }
  if (timeoutOf) executor = new TimeoutLayer(executor, timeoutOf);
  return { executor, pausable };
}
