/** Finds the number of calls that a service takes at once, for `concurrency: "auto"`. */

const FIRST_LIMIT = 4;
/** What a cut leaves of the limit. */
const DECREASE = { retryAfter: 0.9, timeout: 0.7 };
/** A step to where the last overload was takes at least this long, which keeps refusals to about 3%. */
const PROBE = { results: 30, roundTrips: 2 };
/** Latency above this multiple of the lowest is taken for a queue in the service. */
const TOLERANCE = 1.5;
/** A rise of fewer milliseconds may come from this thread's own timers. */
const LEAST_RISE = 2;
/** Above the tolerated latency, so that the limit can rise to where a round will cut it. */
const SLOW = 1.2;
const LEAST_SAMPLES = 12;
/** The mean number of useful calls in flight is taken over about this many round trips. */
const MEMORY = 20;
/** A quota per window is used up only with this many times the calls that it allows on average. */
const QUOTA_HEADROOM = 1.4;

/** The latencies of about one round trip. */
class Round {
  count = 0;
  private sum = 0;
  private squares = 0;
  private calls = 0;

  add(latency: number, calls: number): void {
    this.count++;
    this.sum += latency;
    this.squares += latency ** 2;
    this.calls += calls;
  }

  get mean(): number {
    return this.sum / this.count;
  }

  /** Two standard errors of the mean, so that answers of very different lengths prove little. */
  get doubt(): number {
    return 2 * Math.sqrt(Math.max(0, this.squares / this.count - this.mean ** 2) / this.count);
  }

  get concurrency(): number {
    return this.calls / this.count;
  }
}

/** What the controller notes of a call as it starts. */
export interface Start {
  readonly number: number;
  readonly running: number;
}

/** Additive increase and multiplicative decrease, with a quick start. */
export class AdaptiveLimit {
  private readonly min: number;
  private readonly max: number;
  private exact: number;
  /** The limit at the last overload. Beyond it, each round trip takes a longer step. */
  private ceiling = 0;
  private starts = 0;
  /** The value of `starts` at the last cut, and when every slot was last in use. */
  private cutAt = 0;
  private fullAt = 0;
  private round = new Round();
  /** Results to leave unmeasured, since their calls met the load from before a cut. */
  private stale = 0;
  private lowestLatency = Infinity;
  /** A cut for latency, which is undone unless the latency falls `below` this. */
  private trial: { from: number; below: number } | undefined;

  /** Fading sums of the latencies of results, and of the time in which they came. */
  private work = 0;
  private span = 0;
  private lastResultAt: number | undefined;

  constructor(min: number, max: number) {
    this.min = min;
    this.max = max;
    this.exact = this.clamped(FIRST_LIMIT);
  }

  get limit(): number {
    return Math.floor(this.exact);
  }

  private get tolerated(): number {
    return Math.max(TOLERANCE * this.lowestLatency, this.lowestLatency + LEAST_RISE);
  }

  /** `running` includes this call. */
  started(running: number): Start {
    this.starts++;
    if (running >= this.limit) this.fullAt = this.starts;
    return { number: this.starts, running };
  }

  succeeded({ number, running }: Start, latency: number, now: number): void {
    const gap = now - (this.lastResultAt ?? now - latency);
    const kept = Math.exp(-gap / (MEMORY * latency || 1));
    this.work = kept * this.work + latency;
    this.span = kept * this.span + gap;
    this.lastResultAt = now;
    if (this.stale > 0) this.stale--;
    else this.round.add(latency, running);
    if (this.round.count >= Math.max(LEAST_SAMPLES, running)) this.judge();
    // Until a round has judged it, a slow result only withholds its step.
    const prompt = latency <= SLOW * this.tolerated;
    if (prompt && this.fullAt >= number && number > this.cutAt && !this.trial) this.grow();
  }

  /**
   * The service may have taken all the other calls in flight, so the limit falls to their number. Over
   * a round trip, that cuts it by the share of the calls that are refused. `running` includes this call.
   */
  refused(running: number): void {
    if (running > this.limit) return;
    this.trial = undefined;
    this.ceiling = Math.max(running, Math.ceil(this.limit / 2));
    this.cut(this.ceiling - 1);
  }

  /** Cuts the limit once in a round trip. */
  overloaded({ number, running }: Start, sign: keyof typeof DECREASE): void {
    if (number <= this.cutAt) return;
    this.trial = undefined;
    this.ceiling = Math.min(this.limit, Math.max(running, this.limit / 2));
    // The wait that a service names slows the stage already.
    const needed = sign === "retryAfter" ? QUOTA_HEADROOM * this.work / this.span || 0 : 0;
    this.cut(Math.max(Math.floor(this.ceiling * DECREASE[sign]), Math.min(needed, this.limit)));
  }

  private grow(): void {
    const { exact, ceiling } = this;
    const beyond = exact - ceiling;
    const perRound = beyond >= 0 ? Math.min(exact, 1 + 2 * beyond) : Math.max(1, -beyond / 4);
    const probes = beyond >= -1 && beyond < 0;
    const step = probes ? 1 / Math.max(PROBE.results, PROBE.roundTrips * exact) : perRound / exact;
    this.exact = this.clamped(exact + step);
  }

  private judge(): void {
    const { trial, round: { mean, doubt, concurrency } } = this;
    this.round = new Round();
    this.trial = undefined;
    if (trial && mean > trial.below) {
      // Fewer calls were no quicker, so the work itself has become slower.
      this.lowestLatency = mean + doubt;
      this.exact = trial.from;
      this.ceiling = 0;
      return;
    }
    const lowest = this.lowestLatency = Math.min(this.lowestLatency, mean + doubt);
    if (mean - doubt <= this.tolerated) return;
    // By Little's law, this share of the calls would give as many results with no queue.
    const share = Math.max(0.5, lowest / mean);
    this.trial = { from: this.exact, below: mean * (1 + share) / 2 };
    this.ceiling = concurrency;
    this.cut(Math.min(this.exact, concurrency * share));
    this.stale = this.trial.from + this.limit;
  }

  private cut(limit: number): void {
    this.exact = this.clamped(limit);
    this.cutAt = this.starts;
  }

  private clamped(limit: number): number {
    return Math.min(this.max, Math.max(this.min, limit));
  }
}
