/** Decides how many calls go into a message, by what the stage's items have been measured to cost. */
import { FULL_MESSAGE_BYTES } from "../../codec/packer.ts";

/** Work in a message: long beside its 0.1 ms, short beside a person's patience (bench: cpu, skewed). */
const MESSAGE_MS = 20;
/** A slower item waits for a free slot, since a message then costs about 1% of it. */
const SLOW_ITEM_MS = 8;
/** Beyond this a message's fixed cost is lost in that of even the cheapest items (bench: trivial). */
const MAX_CALLS = 2048;
/** A few cheap items say little about the next thousand, so messages grow by at most this factor. */
const GROWTH = 8;
/** A range saves an object for each item, which is not worth its own bookkeeping for fewer than this. */
const MIN_RANGE = 32;
/** A stage's first calls run cold code, so this many do not yet show that it is too slow for ranges. */
const WARM_UP_CALLS = 256;
/** The last ranges of an input hold at least this much work, ten times their fixed cost (bench: runs). */
const LAST_RANGE_MS = 2;
/** A worker that holds this many times what is waiting is not sent that remainder yet. */
const REMAINDER_RATIO = 8;
/** Only the worker can give moved items back, so few wait there. This many halve the time (bench: transfer). */
const MAX_MOVED = 32;

export type Measured = Record<"size" | "itemMs" | "itemBytes", number>;

export class MessageSizer {
  /** Calls in a full message. */
  size = 1;
  /** Calls that a worker is given at a time: those it can run, and two messages if they are cheap. */
  depth: number;
  /** Items are known to be cheap enough to wait behind each other in a worker. */
  sendsAhead = false;
  /** Calls in a message of moved items, which their size does not limit. */
  movedSize = 1;
  /** What the last report's calls took each. */
  itemMs = Infinity;
  private readonly concurrency: number;
  private readonly largest: number;
  private itemBytes = 0;
  private calls = 0;

  /** With a `largest` of 0, no call is ever sent before a slot is free for it. */
  constructor(concurrency: number, largest: number) {
    this.depth = this.concurrency = concurrency;
    this.largest = Math.min(largest, MAX_CALLS);
  }

  /** Goes on from what an earlier run of the stage has measured. */
  resume({ size, itemMs, itemBytes }: Measured): void {
    this.itemBytes = itemBytes;
    this.size = size;
    this.calls = WARM_UP_CALLS;
    this.measured(1, itemMs, 0);
  }

  get measurements(): Measured {
    return { size: this.size, itemMs: this.itemMs, itemBytes: this.itemBytes };
  }

  sent(items: number, bytes: number): void {
    this.itemBytes = bytes / items;
  }

  /** `time` is what the calls took, and `bytes` the size of their results. */
  measured(calls: number, time: number, bytes: number): void {
    this.calls += calls;
    const each = this.itemMs = time / calls;
    this.sendsAhead = each < SLOW_ITEM_MS && this.largest > 0;
    const fits = Math.min(
      MESSAGE_MS * this.concurrency / each,
      FULL_MESSAGE_BYTES / Math.max(this.itemBytes, bytes / calls),
      Math.max(this.size, GROWTH * calls),
      this.largest,
    );
    this.size = this.sendsAhead ? Math.max(Math.floor(fits), 1) : 1;
    const moved = Math.min(SLOW_ITEM_MS / each, MAX_MOVED, this.largest, 2 * this.movedSize);
    this.movedSize = Math.max(Math.floor(moved), 1);
    this.depth = this.concurrency + (this.sendsAhead ? 2 * this.size - 1 : 0);
  }

  /**
   * The calls to send now to a worker that holds `held`, while `waiting` are queued, of which `share`
   * would bring it level with the other workers. A worker with a free slot gets at least one.
   */
  callsFor(held: number, waiting: number, share: number, mayQueue: boolean): number {
    const free = this.concurrency - held;
    const room = mayQueue ? this.depth - held : free;
    const most = Math.min(Math.max(this.size, free), room, share);
    if (free > 0) return Math.max(most, 1);
    return this.isWorthSending(room) && REMAINDER_RATIO * waiting >= -free ? most : 0;
  }

  /**
   * The same for a range, or undefined while items are too slow for ranges. A `long` input is sent in
   * ranges, however short, while the stage warms up. It would otherwise fill the stage's queue meanwhile,
   * and the code for single calls would be compiled for those items alone (bench: stage).
   */
  rangeFor(held: number, forced: boolean, long: boolean): number | undefined {
    if (this.size < MIN_RANGE && !forced && !(long && this.isWarmingUp(held))) return undefined;
    const room = this.depth - held;
    return this.isWorthSending(room) ? Math.min(room, this.size) : 0;
  }

  get shortestRange(): number {
    return Math.floor(LAST_RANGE_MS / this.itemMs);
  }

  /** A worker's first call may be a slow one, so it is never a range. */
  private isWarmingUp(held: number): boolean {
    if (this.calls >= WARM_UP_CALLS || this.largest < MIN_RANGE) return false;
    return this.calls === 0 ? held > 0 : this.sendsAhead;
  }

  /** A busy worker is topped up only by half a message or more. */
  private isWorthSending(room: number): boolean {
    return 2 * room >= this.size;
  }
}
