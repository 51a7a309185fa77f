/** The counters and times of one node. Cheap items are sampled, and slow ones are all timed. */
import { realTime } from "../runtime/host.ts";
import { Histogram } from "./histogram.ts";

/** A call below this many milliseconds is cheap: moving its item costs a noticeable part of that. */
export const CHEAP_MS = 0.02;
/** One call in this many costs no measurable time (bench: stats). Odd, unlike most patterns in inputs. */
const MAX_STRIDE = 511;
/** A worker's items are sampled long before they run, so a slow stretch could slip between two. */
const MAX_WORKER_STRIDE = 127;
/** A slow sample divides the stride by this, so that three bring it from the longest to every call. */
const STRIDE_DROP = 8;
/** A burst of calls this slow is no pause of the runtime, and every call is sampled again. */
const SLOW_MS = 10 * CHEAP_MS;
/** Calls go untimed only while they are cheap, so each is taken to have cost at most this. */
const UNTIMED_MS = CHEAP_MS / 20;

/** One call that is being timed, standing for `weight` calls. */
export class Sample {
  readonly weight: number;
  arrived: number;
  started: number;

  constructor(weight: number, arrived: number = realTime()) {
    this.weight = weight;
    this.started = this.arrived = arrived;
  }

  /** The item had been waiting since before it reached the stage. */
  arrivedAt(time: number): void {
    this.arrived = time;
  }

  start(): void {
    this.started = realTime();
  }
}

export class StageMetrics {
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
  /** As the last round left it: its slots in use, whether it lacked room, and whether items waited. */
  busy = 0;
  blocked = false;
  backedUp = false;
  /** When its code on this thread last finished something, as far as that was timed. */
  settledAt = 0;
  private untilSample = 0;
  private stride = 1;
  private recordedAt = 0;

  count(what: "failed" | "dropped" | "retries" | "cacheHits" | "restarts"): void {
    this[what]++;
  }

  countQueued(queued: number): void {
    if (queued > this.maxQueued) this.maxQueued = queued;
  }

  countHeld(by: "rateLimit" | "retry", time: number): void {
    this.held[by] += time;
  }

  /** This many calls held the thread for `time`, and `untimed` more were made before them. */
  countBurst(time: number, calls: number, untimed: number): void {
    this.syncTime += time + Math.min(time / calls, UNTIMED_MS) * untimed;
    if (time / calls > SLOW_MS) this.untilSample = this.stride = 1;
  }

  countLate(time: number): void {
    this.lateTime += time;
  }

  noteSettled(): void {
    this.settledAt = realTime();
  }

  /** To be asked once for each item. */
  isSampleDue(): boolean {
    return --this.untilSample <= 0;
  }

  sample(arrived?: number): Sample {
    this.untilSample = this.stride;
    return new Sample(this.stride, arrived);
  }

  /** `measured` is the time that a worker gave. */
  record({ arrived, started, weight }: Sample, measured: number | undefined): void {
    const now = realTime();
    const ran = measured ?? now - started;
    this.running.add(ran, weight);
    this.waiting.add(Math.max(0, now - arrived - ran), weight);
    // A call that shares the thread with dozens of others takes longer than it costs.
    const cheap = ran < CHEAP_MS || (ran < 1 && now - this.recordedAt < CHEAP_MS * weight);
    const longest = measured === undefined ? MAX_STRIDE : MAX_WORKER_STRIDE;
    this.stride = cheap ? Math.min(2 * this.stride + 1, longest) : this.stride / STRIDE_DROP | 1;
    this.untilSample = Math.min(this.untilSample, this.stride);
    this.recordedAt = now;
    if (measured === undefined) this.settledAt = now;
  }

  /** The state in which a round leaves the node. */
  setState(busy: number, blocked: boolean, backedUp: boolean): void {
    this.busy = busy;
    this.blocked = blocked;
    this.backedUp = backedUp;
  }

  /** This much time has passed in that state. */
  spend(time: number): void {
    this.busyTime += this.busy * time;
    if (this.busy > this.maxBusy) this.maxBusy = this.busy;
    if (this.busy > 0) this.activeTime += time;
    if (this.blocked) this.blockedTime += time;
    else if (this.backedUp) this.behindTime += time;
  }
}
