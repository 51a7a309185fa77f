/** Finds the stretches for which a stage gave nothing while the rest of the run had nothing to do. */

export interface Stall {
  /** Milliseconds for which the stage had calls in flight and gave nothing. */
  length: number;
  /** The part of that for which nothing else held the run back. */
  lost: number;
  /** In an ordered run, the index of the item whose result was due next. */
  index: number | undefined;
  /** Later items had passed the stage, and were waiting for that one. */
  heldOthers: boolean;
}

/** Lengths are told apart by their power of two, in milliseconds. */
const bucketOf = (length: number): number => 32 - Math.clz32(length);

export class Stalls {
  /** The one that lost most time, which may still be going on. */
  readonly worst: Stall = { length: 0, lost: 0, index: undefined, heldOthers: false };
  private progress = 0;
  private length = 0;
  private lost = 0;
  /** The time lost with slots to spare, in this stall and, by their length, in the earlier ones. */
  private spare = 0;
  private spareByLength: number[] = [];

  /** The stage has had calls in flight for `time` more. */
  extend(
    time: number,
    alone: boolean,
    full: boolean,
    index: number | undefined,
    heldOthers: boolean,
  ): void {
    this.length += time;
    if (!alone) return;
    this.lost += time;
    if (!full) this.spare += time;
    const { worst } = this;
    if (this.lost <= worst.lost) return;
    worst.length = this.length;
    worst.lost = this.lost;
    worst.index = index;
    worst.heldOthers = heldOthers;
  }

  /** `progress` is a number that changes whenever the stage gives something. */
  note(progress: number): void {
    if (progress === this.progress) return;
    if (this.spare > 0) {
      const bucket = bucketOf(this.length);
      this.spareByLength[bucket] = (this.spareByLength[bucket] ?? 0) + this.spare;
    }
    this.progress = progress;
    this.length = this.lost = this.spare = 0;
  }

  /** The time lost, with slots to spare, in stalls that were longer than this. */
  lostBeyond(length: number): number {
    const earlier = this.spareByLength.slice(bucketOf(length) + 1).reduce(
      (sum, lost) => sum + lost,
      0,
    );
    return earlier + (this.length > length ? this.spare : 0);
  }
}
