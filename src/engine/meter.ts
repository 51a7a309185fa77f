/** The counters and times of one node. Cheap items are sampled; dear ones are all timed. */
import { realTime } from "../runtime/host.ts";
import { Histogram } from "../metrics/histogram.ts";
import type { Pacer } from "./pacer.ts";

/** A call below this many milliseconds is cheap. */
export const CHEAP = 0.02;
/** Odd, so that it does not keep step with the patterns that inputs tend to have. */
const LONGEST_STRIDE = 511;
/** The milliseconds that a burst of synchronous calls aims at, and the most calls in one. */
const BURST_TIME = 0.1;
const LONGEST_BURST = 64;

/** One call that is being timed, standing for `weight` calls. */
export interface Sample {
  arrived: number;
  started: number;
  readonly weight: number;
}

export class Meter {
  received = 0;
  emitted = 0;
  finished = 0;
  failed = 0;
  dropped = 0;
  retries = 0;
  cacheHits = 0;
  restarts = 0;
  maxQueued = 0;
  maxBusy = 0;
  /** Milliseconds, summed over slots. */
  busyTime = 0;
  blockedTime = 0;
  /** Milliseconds for which its calls held the calling thread. */
  syncTime = 0;
  /** The same, for what they computed after an `await`. */
  lateTime = 0;
  /** Milliseconds with any call in flight. */
  activeTime = 0;
  /** Milliseconds for which items waited although the next stage had room. */
  behindTime = 0;
  /** Milliseconds that calls spent waiting on a policy. */
  readonly held = { rateLimit: 0, retry: 0 };
  readonly waiting = new Histogram();
  readonly running = new Histogram();
  untilSample = 0;
  stride = 1;
  /** Calls to make before the other nodes have their turn. */
  burst = 1;
  /** Items were waiting when the last round ended. */
  backedUp = false;
  private busy = 0;
  private blocked = false;
  private untimed = 0;
  private recorded = 0;

  /** Its last few samples were cheap. */
  get cheap(): boolean {
    return this.stride >= 31;
  }

  sample(): Sample {
    this.untilSample = this.stride;
    return { arrived: realTime(), started: 0, weight: this.stride };
  }

  /** `ran` is the time that a worker measured. */
  record({ arrived, started, weight }: Sample, ran: number | undefined): void {
    const now = realTime();
    // A worker's items are sampled long before they run, so a slow stretch could slip between two.
    const longest = ran === undefined ? LONGEST_STRIDE : LONGEST_STRIDE >> 2;
    ran ??= now - started;
    this.running.add(ran, weight);
    this.waiting.add(Math.max(0, now - arrived - ran), weight);
    // A call that shares the thread with dozens of others takes longer than it costs.
    const cheap = ran < CHEAP || (ran < 1 && now - this.recorded < CHEAP * weight);
    this.recorded = now;
    this.stride = cheap ? Math.min(2 * this.stride + 1, longest) : this.stride >> 3 | 1;
    this.untilSample = Math.min(this.untilSample, this.stride);
  }

  /** Before a burst of up to `calls` calls. Gives what `end` needs. */
  begin(pacer: Pacer, calls: number): number {
    return pacer.timed || this.untimed + calls >= LONGEST_BURST ? realTime() : 0;
  }

  end(pacer: Pacer, began: number, calls: number): void {
    if (began === 0 || calls === 0) return void (this.untimed += calls);
    const now = realTime();
    const each = (now - began) / calls;
    // Untimed rounds were quick ones, whatever this one was.
    this.syncTime += now - began + Math.min(each, CHEAP / 20) * this.untimed;
    if (each > 10 * CHEAP) this.untilSample = this.stride = 1;
    this.untimed = 0;
    this.burst = Math.max(1, Math.min(BURST_TIME / each, 4 * this.burst, LONGEST_BURST) | 0);
    pacer.saw(now);
  }

  /** The state in which a round leaves the node. */
  rest(busy: number, blocked: boolean, backedUp: boolean): void {
    this.busy = busy;
    this.blocked = blocked;
    this.backedUp = backedUp;
  }

  spend(time: number): void {
    this.busyTime += this.busy * time;
    if (this.busy > this.maxBusy) this.maxBusy = this.busy;
    if (this.busy > 0) this.activeTime += time;
    if (this.blocked) this.blockedTime += time;
    else if (this.backedUp) this.behindTime += time;
  }
}
