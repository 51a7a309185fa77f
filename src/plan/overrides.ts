/**
 * What the project's own tests, benchmarks and command line may change inside a run. No entry of the
 * package exports the key, so this is no part of the API.
 */
import { type Clock, systemClock } from "../runtime/clock.ts";

/** The key of `Overrides` among the options of a run, a `cache()` or a `breaker()`. */
export const OVERRIDES: unique symbol = Symbol("millrace.overrides");

export type FastPath = "fusedStages" | "bulkDispatch" | "plainCalls" | "chainedStages";

export interface Overrides {
  readonly clock?: Clock;
  /** `false` turns a path off. `true` takes it wherever it is correct, however slow the calls are. */
  readonly fastPaths?: { readonly [Path in FastPath]?: boolean };
  /** This live run will push no priority, so the items of its feeds need not wait in case of one. */
  readonly unranked?: boolean;
  /** Called whenever items have taken a fast path. */
  readonly onFastPath?: (path: FastPath) => void;
}

export function overridesOf(options: object): Overrides {
  return (options as { [OVERRIDES]?: Overrides })[OVERRIDES] ?? {};
}

export function clockOf(options: object): Clock {
  return overridesOf(options).clock ?? systemClock;
}
