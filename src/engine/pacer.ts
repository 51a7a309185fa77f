/** Reads the clock for the engine as seldom as will do, and tells it when to let timers and I/O in. */
import { defer, realTime } from "../runtime/host.ts";

/** Milliseconds after which the event loop is asked for a turn, and then is waited for. */
const SLICE = 5;
/** Rounds this short, in milliseconds, are not worth a reading each. */
const QUICK = 0.03;
const STRIDE = 16;

/** `seen` is the last reading between the other two. */
type Spend = (from: number, seen: number, to: number) => void;

export class Pacer {
  /** The latest reading. */
  now = realTime();
  /** This round began with a reading. */
  timed = true;
  /** No more work may start until the event loop has had its turn. */
  stalled = false;
  private readonly spend: Spend;
  private readonly wake: () => void;
  private counted = this.now;
  private rounds = 0;
  private stride = 1;
  private quickRounds = 0;
  /** When the event loop last had a turn for certain or, if `asking`, was asked for one. */
  private since = this.now;
  private asking = false;

  /** `spend` is given every stretch of time, while the state that it passed in still stands. */
  constructor(spend: Spend, wake: () => void) {
    this.spend = spend;
    this.wake = wake;
  }

  /** Begins a round, and tells whether it may go ahead. */
  round(): boolean {
    this.timed = ++this.rounds >= this.stride;
    if (this.timed) {
      const { rounds } = this;
      const time = this.read();
      this.rounds = 0;
      this.quickRounds = time < QUICK * rounds
        ? this.quickRounds + rounds
        : Math.min(this.quickRounds, 0);
      this.stride = this.quickRounds >= STRIDE ? STRIDE : 1;
      // The turn also ends a stride, so that a wait is never put down to a state that came after it.
      if (this.stride > 1) this.ask();
      this.saw(this.now);
    }
    return !this.stalled;
  }

  /** Brings the times up to date, and gives the time since that was last done. */
  read(): number {
    const { counted, now: seen } = this;
    const now = this.counted = this.now = realTime();
    this.spend(counted, seen, now);
    return now - counted;
  }

  /** Makes use of a reading that was taken anyway. */
  saw(now: number): void {
    this.now = now;
    if (now - this.since < SLICE) return;
    if (this.asking) this.stalled = true;
    else this.ask();
  }

  private ask(): void {
    if (this.asking) return;
    this.asking = true;
    this.since = this.now;
    defer(() => {
      this.read();
      this.since = this.now;
      this.asking = false;
      // Quick rounds that the event loop comes between anyway are not worth asking it for turns.
      if (this.stride > 1 && !this.stalled) this.quickRounds = -64 * STRIDE;
      this.stride = 1;
      if (!this.stalled) return;
      this.stalled = false;
      this.wake();
    });
  }
}
