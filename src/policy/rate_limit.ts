/** A rate limit that stages and runs may share. */
import { RATE_LIMIT } from "../plan/options.ts";
import { clockOf } from "../plan/overrides.ts";
import { checkValue, SHARED } from "../plan/rules.ts";
import type { Clock } from "../runtime/clock.ts";
import type { RateLimiter, RateLimits } from "../types/stage_options.ts";
import { RateWindow } from "./rate_window.ts";

class SharedLimit implements RateLimiter {
  readonly [SHARED] = "rateLimit";
  readonly [Symbol.toStringTag] = "RateLimiter" as const;
  readonly windows: readonly RateWindow[];

  constructor(windows: readonly RateWindow[]) {
    this.windows = windows;
  }
}

/** The windows of a checked option: those of a `rateLimit()`, and new ones for plain limits. */
export function windowsOf(limits: RateLimits<never>, clock: Clock): RateWindow[] {
  const windows = [limits].flat().flatMap((limit) =>
    "count" in limit ? new RateWindow(limit, clock) : (limit as SharedLimit).windows
  );
  return [...new Set(windows)];
}

/**
 * Makes a rate limit that several stages or runs can share, for example because they call the same
 * service. Pass it as each stage's `rateLimit` option.
 *
 * @example
 * ```ts
 * import { batch, rateLimit } from "millrace";
 *
 * const api = rateLimit([
 *   { count: 500, per: 60_000 },
 *   { count: 30_000, per: 60_000, weight: (text: string) => text.length / 4 },
 * ]);
 * const shout = batch<string>().stage((text) => text.toUpperCase(), { rateLimit: api });
 * console.log(await Promise.all([shout.values(["a"]), shout.values(["b"])])); // [["A"], ["B"]]
 * ```
 */
export function rateLimit<Item = unknown>(limits: RateLimits<Item>): RateLimiter<Item> {
  checkValue("make a rate limit", "rateLimit", limits, RATE_LIMIT);
  return new SharedLimit(windowsOf(limits, clockOf([limits].flat()[0]!)));
}
