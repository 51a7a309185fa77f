/** Times the synchronous calls of a stage or a source, to decide how many to make in one round. */
import { CHEAP_MS } from "../metrics/stage_metrics.ts";
import { slicer } from "./time_slicer.ts";

/** A burst should last this long: well over a round's overhead, and no delay for the other stages. */
const BURST_MS = 0.1;
/** Longer bursts gain nothing (bench: async), and their entries would outlive garbage collections. */
const MAX_CALLS = 64;
/** A few cheap calls say little about the next, so a burst grows by at most this factor. */
const GROWTH = 4;
/** This many cheap calls in a row make a stage cheap, which a lucky handful does not. */
const CHEAP_STREAK = 32;
/** Short bursts of cheap calls are timed only once in this many calls, which hides the clock's cost. */
const MAX_UNTIMED = 512;

/** What `begin` gives for a burst that is not worth timing. */
const UNTIMED = -1;

export class Burst {
  /** Calls to make before the other nodes have their turn. */
  size = 1;
  /** The last calls also followed each other closely, so they cannot have waited for much. */
  flowing = false;
  private streak = 0;
  private untimed = 0;
  private ended = 0;
  private readonly onTimed: (time: number, calls: number, untimed: number) => void;

  /** `onTimed` also hears of the calls that were made untimed since it was last called. */
  constructor(onTimed: (time: number, calls: number, untimed: number) => void) {
    this.onTimed = onTimed;
  }

  /** Its calls hold the thread for next to no time. */
  get cheap(): boolean {
    return this.streak >= CHEAP_STREAK;
  }

  /** Before a burst of up to `calls` calls. Gives what `end` needs. */
  begin(calls: number): number {
    const due = calls >= MAX_CALLS || this.untimed + calls >= MAX_UNTIMED;
    return due || !this.cheap || slicer.slow ? slicer.read() : UNTIMED;
  }

  end(began: number, calls: number): void {
    if (began === UNTIMED || calls === 0) return void (this.untimed += calls);
    const now = slicer.read();
    const each = (now - began) / calls;
    this.onTimed(now - began, calls, this.untimed);
    this.streak = each < CHEAP_MS ? Math.min(this.streak + calls, CHEAP_STREAK) : 0;
    this.flowing = this.cheap && now - this.ended < CHEAP_MS * (calls + this.untimed);
    this.size = Math.max(1, Math.min(BURST_MS / each, GROWTH * this.size, MAX_CALLS) | 0);
    this.untimed = 0;
    this.ended = now;
  }
}
