/** Decides which item of a stage with a `key` goes next, and to which worker. */
import { atOnce } from "../plan/rules.ts";
import { mapKey } from "../util/fingerprint.ts";
import type { Cell } from "./cell.ts";
import { Heap } from "../util/heap.ts";
import { Ring } from "../util/ring.ts";

/**
 * This many keys are given to whichever worker is free when they first appear, so that none lands
 * behind a slow one. Later keys are hashed, which needs no memory.
 */
const REMEMBERED = 1024;

/** The items of one key. */
interface Line {
  readonly key: unknown;
  /** The item that is running, or next to run. */
  first: Cell;
  rest: Ring<Cell> | undefined;
  lane: number | undefined;
}

function hash(key: unknown): number {
  const text = String(key);
  let sum = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) sum = Math.imul(sum ^ text.charCodeAt(i), 0x01000193);
  return sum >>> 8;
}

const earlier = (a: Line, b: Line): boolean => a.first.order < b.first.order;

export class Keys {
  /** Items that have not started. */
  size = 0;
  private readonly keyOf: (item: unknown) => unknown;
  private readonly concurrency: number;
  private readonly lines = new Map<unknown, Line>();
  private readonly running = new Map<Cell, Line>();
  private readonly chosen = new Map<unknown, number>();
  /** For each worker, its calls in flight and the lines whose first item may start. */
  private readonly lanes: { busy: number; ready: Heap<Line> }[];
  private readonly unplaced = new Heap(earlier);

  constructor(keyOf: (item: unknown) => unknown, workers: number, concurrency: number) {
    this.keyOf = keyOf;
    this.concurrency = concurrency;
    this.lanes = Array.from(
      { length: workers || 1 },
      () => ({ busy: 0, ready: new Heap(earlier) }),
    );
  }

  /** Throws what the user's `key` throws. */
  add(cell: Cell): void {
    const { keyOf, lanes } = this;
    const key = mapKey(atOnce("key", keyOf(cell.value)));
    this.size++;
    const waiting = this.lines.get(key);
    if (waiting) return (waiting.rest ??= new Ring()).push(cell);
    let lane = lanes.length === 1 ? 0 : this.chosen.get(key);
    if (this.chosen.size + this.unplaced.size >= REMEMBERED) lane ??= hash(key) % lanes.length;
    const line = { key, first: cell, rest: undefined, lane };
    this.lines.set(key, line);
    (lane === undefined ? this.unplaced : lanes[lane]!.ready).push(line);
  }

  /** The earliest item that may start, where all workers together hold `capacity` calls. */
  next(capacity: number): Cell | undefined {
    const { lanes, unplaced } = this;
    // A new key needs a worker that is really free, so none is given calls ahead meanwhile.
    const share = unplaced.size > 0 ? 0 : Math.floor(capacity / lanes.length);
    const most = Math.max(share, this.concurrency);
    let best: Heap<Line> | undefined;
    let idlest = 0;
    lanes.forEach(({ busy, ready }, i) => {
      if (busy < lanes[idlest]!.busy) idlest = i;
      if (busy >= most || ready.size === 0) return;
      if (!best || earlier(ready.peek()!, best.peek()!)) best = ready;
    });
    if (unplaced.size > 0 && lanes[idlest]!.busy < most) {
      if (!best || earlier(unplaced.peek()!, best.peek()!)) best = unplaced;
    }
    const line = best?.shift();
    if (line === undefined) return undefined;
    if (line.lane === undefined) this.chosen.set(line.key, line.lane = idlest);
    lanes[line.lane]!.busy++;
    this.size--;
    this.running.set(line.first, line);
    return line.first;
  }

  laneOf(cell: Cell): number | undefined {
    return this.running.get(cell)?.lane;
  }

  finished(cell: Cell): void {
    const line = this.running.get(cell)!;
    const lane = this.lanes[line.lane!]!;
    this.running.delete(cell);
    lane.busy--;
    if (!line.rest?.size) return void this.lines.delete(line.key);
    line.first = line.rest.shift();
    lane.ready.push(line);
  }
}
