/** Sizes chunks by what the stage's items have been measured to cost. */
import { FULL } from "../../protocol/messages.ts";

/** Milliseconds of work in a chunk: long beside a message, short beside a person's patience. */
const TARGET = 20;
/** An item that takes this many milliseconds is not sent before a slot is free for it. */
const DEAR = 8;
const LARGEST = 2048;
/** Only the worker can hand moved items back, so few wait there, and only behind cheap ones. */
const MOVED = { most: 32, target: DEAR };

export class Pace {
  /** Items in a chunk. */
  chunk = 1;
  /** Calls that a worker is given at a time: those it can run, and more if they are cheap. */
  depth: number;
  /** Items are known to be cheap enough to wait behind each other in a worker. */
  quick = false;
  /** Items in a chunk whose buffers are moved, which their size does not limit. */
  movedChunk = 1;
  private readonly concurrency: number;
  private readonly largest: number;
  private itemBytes = 0;

  /** With a `largest` of 0, no call is ever sent before a slot is free for it. */
  constructor(concurrency: number, largest: number) {
    this.depth = this.concurrency = concurrency;
    this.largest = Math.min(largest, LARGEST);
  }

  sent(items: number, bytes: number): void {
    this.itemBytes = bytes / items;
  }

  /** `time` is what the calls took, and `bytes` what their results weigh. */
  measured(calls: number, time: number, bytes: number): void {
    const each = time / calls;
    this.quick = each < DEAR && this.largest > 0;
    const fits = Math.min(
      TARGET * this.concurrency / each,
      FULL / Math.max(this.itemBytes, bytes / calls),
      // A few cheap items say little about the next thousand.
      Math.max(this.chunk, 8 * calls),
      this.largest,
    );
    this.chunk = this.quick ? Math.max(Math.floor(fits), 1) : 1;
    this.movedChunk = Math.max(
      1,
      Math.floor(Math.min(MOVED.target / each, MOVED.most, this.largest, 2 * this.movedChunk)),
    );
    this.depth = this.concurrency + (this.quick ? 2 * this.chunk - 1 : 0);
  }
}

/** What a value is plainly seen to weigh, without a look inside it. */
export function weigh(value: unknown): number {
  if (typeof value === "string") return value.length;
  if (typeof value !== "object") return 0;
  return ArrayBuffer.isView(value) || value instanceof ArrayBuffer ? value.byteLength : 0;
}
