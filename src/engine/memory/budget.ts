/**
 * `queueMemory`: turns the bytes that a run may hold into room, counted in values, at each place.
 *
 * It cannot deadlock. A place that is idle always has room, so the queues of an unordered run drain
 * from the last one back. In an ordered run values also wait for their turn, and there the oldest
 * item moves on whether or not it has room.
 */
import type { Plan } from "../../plan/plan.ts";
import type { RunOptions } from "../../types/run.ts";
import { Gauge, type Place } from "./gauge.ts";

const DEFAULT_MEGABYTES = 256;
/** A place takes at most this share of what the others leave, so that an early queue cannot take all. */
const MAX_SHARE = 3 / 4;
/** All places together may hold this share beyond the limit, so that small values never wait for large. */
const RESERVE = 1 / 32;
/** While a whole window of the largest values stays under this share of the limit, nothing is checked. */
const HARMLESS = 1 / 2;

function limitOf({ nodes }: Plan, { queueMemory }: RunOptions): number {
  const lifted = nodes.some(({ queueSize }) => queueSize === Infinity);
  return (queueMemory ?? (lifted ? Infinity : DEFAULT_MEGABYTES)) * 2 ** 20;
}

export class MemoryBudget {
  /** The values are large enough for the limit to matter. */
  binds = false;
  private readonly limit: number;
  private readonly window: () => number;
  private readonly gauges: Gauge[] = [];
  private readonly branches: Gauge[] = [];
  private readonly heavy = new Set<Gauge>();
  private exempted: Gauge | undefined = undefined;

  /** `window` gives the most entries that the run holds. */
  constructor(plan: Plan, options: RunOptions, window: () => number) {
    this.limit = limitOf(plan, options);
    this.window = window;
  }

  gaugeFor(place: Place): Gauge {
    const gauge = new Gauge(place, this.sampled);
    this.gauges.push(gauge);
    return gauge;
  }

  /** The gauge is that of a branch whose values wait in a join. */
  addBranch(gauge: Gauge): void {
    this.branches.push(gauge);
  }

  /** The values at this place would be in memory anyway, so they leave the others no less (bench: transfer). */
  exempt(gauge: Gauge): void {
    this.exempted = gauge;
  }

  isFullestBranch(gauge: Gauge): boolean {
    return this.branches.every((other) => other === gauge || other.bytes < gauge.bytes);
  }

  /** How many more values may go to this place. */
  spaceAt(gauge: Gauge): number {
    const { limit, gauges, exempted } = this;
    const { bytes, mean, place } = gauge;
    let others = 0;
    // A source that was taken whole can be far over its share, and must not slow the stages that drain it.
    for (const other of gauges) {
      if (other !== gauge && other !== exempted) others += Math.min(other.bytes, MAX_SHARE * limit);
    }
    const allowed = Math.max(MAX_SHARE * (limit - others), RESERVE * limit / gauges.length);
    return mean === 0 ? Infinity : Math.max(Math.floor((allowed - bytes) / mean), place.idle(), 0);
  }

  private readonly sampled = (gauge: Gauge): void => {
    const most = Math.max(gauge.mean * this.window(), gauge.bytes);
    if (most > HARMLESS * this.limit) this.heavy.add(gauge);
    else if (this.binds) this.heavy.delete(gauge);
    this.binds = this.heavy.size > 0;
  };
}
