/** The state of a circuit breaker, which stages and runs may share. */
import { BREAKER } from "../plan/options.ts";
import { check, SHARED } from "../plan/rules.ts";
import type { Breaker, BreakerOptions, BreakerState } from "../types/stage_options.ts";
import { clockOf } from "../plan/overrides.ts";
import type { Clock } from "../runtime/clock.ts";

export class Circuit implements Breaker {
  readonly [SHARED] = "breaker";
  readonly threshold: number;
  state: BreakerState = "closed";
  /** Changes with the state, so that a call from before a change has no say after it. */
  generation = 0;
  lastError: Error | undefined;
  /** It has refused a call since it let the probe through. */
  hasRefusedBesideProbe = false;
  private readonly cooldown: number;
  private readonly clock: Clock;
  private failures = 0;
  private openedAt = 0;
  private probing = false;

  constructor({ threshold = 5, cooldown = 60_000 }: BreakerOptions, clock: Clock) {
    this.clock = clock;
    this.threshold = threshold;
    this.cooldown = cooldown;
  }

  /** Milliseconds until a probe may go. */
  get rest(): number {
    return Math.max(0, this.openedAt + this.cooldown - this.clock.now());
  }

  get refuses(): boolean {
    return this.state !== "closed" && (this.probing || this.rest > 0);
  }

  /** Tells whether a call may be made. One that is made must be reported. */
  admit(): boolean {
    if (this.state === "closed") return true;
    if (this.refuses) return false;
    this.enter("half-open");
    return this.probing = true;
  }

  noteRefusal(): void {
    this.hasRefusedBesideProbe = this.probing;
  }

  succeeded(generation: number): void {
    if (generation !== this.generation) return;
    this.failures = 0;
    if (this.state !== "closed") this.enter("closed");
  }

  failed(generation: number, error: Error): void {
    if (generation !== this.generation) return;
    if (++this.failures < this.threshold) return;
    this.lastError = error;
    this.openedAt = this.clock.now();
    this.enter("open");
  }

  /**
   * The probe has failed only because this circuit refused a call inside it, as it would every time. So
   * calls may go, and the first to fail opens it again.
   */
  refusedInside(generation: number): void {
    if (generation !== this.generation) return;
    this.failures = this.threshold - 1;
    this.enter("closed");
  }

  /** A cancelled probe proves nothing, so the next call takes its place. */
  cancelled(generation: number): void {
    if (generation === this.generation) this.probing = false;
  }

  private enter(state: BreakerState): void {
    this.state = state;
    if (state === "closed") this.lastError = undefined;
    this.probing = this.hasRefusedBesideProbe = false;
    this.generation++;
  }
}

/**
 * Makes a circuit breaker that several stages or runs can share, for example because they call the
 * same service. Pass it as each stage's `breaker` option.
 *
 * @example
 * ```ts
 * import { batch, breaker } from "millrace";
 *
 * const api = breaker({ threshold: 2 });
 * const down = () => Promise.reject(new Error("503"));
 * await batch().stage(down, { breaker: api }).run([1, 2, 3]);
 * console.log(api.state); // open
 * ```
 */
export function breaker(options: BreakerOptions = {}): Breaker {
  check("make a breaker", options, BREAKER);
  return new Circuit(options, clockOf(options));
}
