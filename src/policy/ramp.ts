/**
 * Spreads the starts that follow a Retry-After. The service has promised room for one call only, so
 * calls that all started at once could use up their attempts on one refusal after another.
 */
export class Ramp {
  private starts = 0;
  /** The next pause comes after this many starts. */
  private pauseAfter = Infinity;
  private pause = 0;
  private pausedUntil = -Infinity;

  /** Calls start in groups of 1, 1, 2, 4 and so on, with `pause` milliseconds between the groups. */
  begin(pause: number): void {
    this.starts = 0;
    this.pauseAfter = 1;
    this.pause = pause;
  }

  /** The ramp ends with the group that can fill all `slots`. */
  started(now: number, slots: number): void {
    if (++this.starts < this.pauseAfter) return;
    this.pausedUntil = now + this.pause;
    this.pauseAfter = 2 * this.starts < slots ? 2 * this.starts : Infinity;
  }

  timeUntilRoom(now: number): number {
    return Math.max(0, this.pausedUntil - now);
  }
}
