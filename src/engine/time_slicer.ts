/** Keeps the runs on this thread from shutting out timers and I/O. They all share one time slice. */
import { holdFakeTime } from "../runtime/clock.ts";
import { coarseTime, defer, realTime } from "../runtime/host.ts";

/**
 * After this many milliseconds of work the event loop is asked for a turn, and after as many again
 * work stops until it has had one. A turn costs microseconds, and a timer is at most 10 ms late.
 */
const SLICE_MS = 5;
/**
 * A reading of the clock costs as much as a trivial call, so cheap calls share one (bench: sync). If
 * they suddenly turn slow, this many are made before anyone notices.
 */
const CALLS_PER_READING = 4;
/** Cheap calls see every millisecond go by. Calls that miss one are slow enough for a reading each. */
const SLOW_MS = 2;
/** A turn that comes this long after it was asked for shows work that the slicer could not stop. */
const OVERRUN_MS = 4 * SLICE_MS;

export class TimeSlicer {
  /** The latest reading. */
  now = 0;
  /** No more work may start until the event loop has had its turn. */
  stalled = false;
  /** The last two readings were far apart. */
  slow = false;
  /** Counts the event loop's turns. */
  turn = 0;
  private readonly clock: () => number;
  private readonly coarseClock: () => number;
  private millisecond = 0;
  private readonly nextTurn: (task: () => void) => void;
  private untilReading = 1;
  /** When the event loop last had a turn for certain or, if `asking`, was asked for one. */
  private since: number | undefined;
  private asking = false;
  private releaseFakeTime: (() => void) | undefined;
  /** How many runs were resumed for this slice. */
  private resumed = 1;
  /** The runs that wait for the next slice: those that had no part of this one, and the others. */
  private readonly starved: (() => void)[] = [];
  private readonly served: (() => void)[] = [];

  constructor(
    clock: () => number,
    coarseClock: () => number,
    nextTurn: (task: () => void) => void,
  ) {
    this.clock = clock;
    this.coarseClock = coarseClock;
    this.nextTurn = nextTurn;
  }

  /** To be called after each call of the user's code. Tells whether work may go on. */
  tick(): boolean {
    if (--this.untilReading > 0) return true;
    const millisecond = this.coarseClock();
    if (millisecond === this.millisecond && !this.stalled) {
      this.untilReading = CALLS_PER_READING;
      return true;
    }
    this.millisecond = millisecond;
    return this.check();
  }

  private check(): boolean {
    const { now } = this;
    this.read();
    this.slow = this.now - now > SLOW_MS;
    if (this.now - now > SLICE_MS) this.stall();
    this.untilReading = this.slow || this.stalled ? 1 : CALLS_PER_READING;
    return !this.stalled;
  }

  /** Reads the clock, and gives the time. */
  read(): number {
    const now = this.now = this.clock();
    if (now - (this.since ??= now) > SLICE_MS) {
      if (this.asking) this.stalled = true;
      else this.ask();
    }
    if (this.stalled) this.untilReading = 1;
    return now;
  }

  /** Calls `resume` in the next slice. `lastTurn` is the `turn` in which the run last did any work. */
  wait(resume: () => void, lastTurn: number): void {
    (lastTurn === this.turn ? this.served : this.starved).push(resume);
    this.releaseFakeTime ??= holdFakeTime();
  }

  private stall(): void {
    this.stalled = true;
    if (!this.asking) this.ask();
  }

  private ask(): void {
    this.asking = true;
    this.since = this.now;
    this.nextTurn(() => {
      const now = this.clock();
      const overran = now - this.since! > OVERRUN_MS;
      this.since = this.now = now;
      this.asking = this.stalled = false;
      this.turn++;
      this.releaseFakeTime = void this.releaseFakeTime?.();
      this.resume(overran);
    });
  }

  /**
   * What a call computes after an `await` shows only when it is too late to stop it, so many runs that
   * start calls together can overrun a slice by far. Fewer are then resumed at a time.
   */
  private resume(overran: boolean): void {
    const { starved, served } = this;
    for (const run of served.splice(0)) starved.push(run);
    this.resumed =
      Math.min(overran ? Math.ceil(this.resumed / 4) : 2 * this.resumed, starved.length) || 1;
    const due = starved.splice(0, this.resumed);
    if (starved.length > 0) {
      this.ask();
      this.releaseFakeTime = holdFakeTime();
    }
    for (const resume of due) resume();
  }
}

export const slicer: TimeSlicer = new TimeSlicer(realTime, coarseTime, defer);
