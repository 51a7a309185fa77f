/**
 * Whatever happens in a run (a call settles, an item is pushed, a result is read) only records the
 * change and wakes this loop, which then pumps every part in order until nothing moves.
 */
import { coarseTime } from "../runtime/host.ts";
import { slicer } from "./time_slicer.ts";

interface Pumped {
  pump(): void;
}

export interface LoopParts {
  readonly admission: Pumped;
  readonly nodes: readonly Pumped[];
  readonly sink: Pumped;
  /** It is `now`, between two rounds. The engine's own work last went on at `seen`. */
  timePassed(seen: number, now: number): void;
  /** Makes the executors send the calls that they have collected. */
  flush(): void;
  /** Nothing moves, so the run may be at its end. */
  idle(): void;
  /** It stops for the next time slice, with work left. */
  sliceEnded(): void;
  fail(error: unknown): void;
}

/** While rounds go on, calls are collected this long for a message. It is 5% of a message's work. */
const COLLECTING_MS = 1;
/** Rounds that follow each other within this time are measured as one, which no statistic can show. */
const MEASURING_MS = 0.1;
/**
 * Where the loop is woken at least this often, measuring each time would cost a tenth (bench: async). It
 * then measures one wake-up in `QUICK_WAKE_UPS`, and any that comes in another millisecond.
 */
const QUICK_MS = 0.015;
const QUICK_WAKE_UPS = 16;

const RESOLVED = Promise.resolve();

export class RunLoop {
  /** Nothing moves any more. */
  over = false;
  /** No call may start, since the run is over or paused. */
  halted = false;
  private parts!: LoopParts;
  private dirty = false;
  /** The loop is running or about to. True until it is started. */
  private awake = true;
  private trigger!: () => void;
  private lastTurn = -1;
  private unsent = false;
  private flushedAt = 0;
  private measuredAt = 0;
  /** When it stopped for the next time slice. The slicer's own reading moves on meanwhile. */
  private stalledAt = Infinity;
  private millisecond = 0;
  /** Wake-ups since the last measurement, and how many there may be. */
  private wakeUps = 0;
  private stride = 1;

  start(parts: LoopParts): void {
    this.parts = parts;
    this.rearm();
  }

  stop(): void {
    this.over = this.halted = true;
  }

  setPaused(paused: boolean): void {
    this.halted = paused || this.over;
    this.wake();
  }

  wake(): void {
    this.dirty = true;
    if (this.awake) return;
    this.awake = true;
    this.trigger();
  }

  /** As `wake`, and cheaper, for a caller that is surely in the async context of the run. */
  wakeFromInside(): void {
    this.dirty = true;
    if (this.awake) return;
    this.awake = true;
    RESOLVED.then(this.run);
  }

  /** An executor has been given calls that it sends only when it is flushed. */
  flushSoon(): void {
    this.unsent = true;
  }

  private readonly arm = (resolve: () => void): void => {
    this.trigger = resolve;
  };

  private readonly rearm = (): void => {
    // A promise's callback runs in the async context in which it was added. Adding it here keeps the
    // loop in the context of the run, whoever wakes it.
    new Promise<void>(this.arm).then(this.rearm);
    this.run();
  };

  private readonly run = (): void => {
    try {
      if (!this.over) this.wokeUp();
      while (!this.over && !slicer.stalled && this.round()) {
        slicer.tick();
        if (slicer.now - this.measuredAt > MEASURING_MS) this.measure();
      }
      if (this.unsent && !this.over) this.flush();
      if (slicer.stalled && !this.over) this.parts.sliceEnded();
    } catch (error) {
      this.parts.fail(error);
    }
    if (this.over) return;
    if (slicer.stalled || this.dirty) this.runAgain();
    else this.awake = false;
  };

  private runAgain(): void {
    if (!slicer.stalled) return this.trigger();
    this.stalledAt = slicer.now;
    slicer.wait(this.trigger, this.lastTurn);
  }

  private wokeUp(): void {
    const { measuredAt, millisecond, stride } = this;
    if (++this.wakeUps < stride && coarseTime() === millisecond) return;
    this.measure();
    this.stride = this.measuredAt - measuredAt < QUICK_MS * this.wakeUps ? QUICK_WAKE_UPS : 1;
    if (this.stride > 1) this.millisecond = coarseTime();
    this.wakeUps = 0;
  }

  private measure(): void {
    const seen = Math.min(slicer.now, this.stalledAt);
    this.stalledAt = Infinity;
    this.parts.timePassed(seen, this.measuredAt = slicer.read());
  }

  /** Tells whether to go on with another. */
  private round(): boolean {
    const { parts, parts: { nodes, sink } } = this;
    this.lastTurn = slicer.turn;
    // What has finished since the last round makes room first, so that one round mostly does.
    sink.pump();
    if (this.over) return false;
    this.dirty = false;
    parts.admission.pump();
    for (let i = 0; i < nodes.length && !this.over; i++) nodes[i]!.pump();
    if (this.over) return false;
    sink.pump();
    if (this.unsent && (!this.dirty || slicer.now - this.flushedAt > COLLECTING_MS)) this.flush();
    if (!this.dirty && !slicer.stalled && !this.over) parts.idle();
    return this.dirty;
  }

  private flush(): void {
    this.unsent = false;
    this.flushedAt = slicer.now;
    this.parts.flush();
  }
}
