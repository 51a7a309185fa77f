/**
 * Spreads the starts that follow a Retry-After. The service has promised room for one call only, so
 * calls that all started at once could use up their attempts on one refusal after another.
 */

/** A refusal that takes longer says little about how soon the next would come. */
const LONGEST_PAUSE = 1000;

/** Lets calls start in groups of 1, 1, 2, 4 and so on, until a group can fill the stage's slots. */
export class RampUp {
  pausedUntil = -Infinity;
  private readonly pause: number;
  private readonly slots: number;
  private starts = 0;
  /** The next pause comes after this many starts. */
  private pauseAfter = 1;

  /** A group that is not refused within `refusalTime` is taken to be accepted. */
  constructor(refusalTime: number, slots: number) {
    this.pause = Math.min(refusalTime, LONGEST_PAUSE);
    this.slots = slots;
  }

  started(now: number): void {
    if (++this.starts < this.pauseAfter || this.starts >= this.slots) return;
    this.pausedUntil = now + this.pause;
    this.pauseAfter *= 2;
  }
}
