/** The order in which waiting items are served: by priority, then by rank, then as they came. */
import { Heap } from "./heap.ts";
import { Ring } from "./ring.ts";

/** What every waiting item gains each time a higher priority is served. The manual promises it. */
const AGEING = 0.1;

export interface Ranked<T> {
  readonly item: T;
  readonly priority: number;
  /** Its priority less the age at which it came, so that ageing never reorders a heap. */
  readonly score: number;
  readonly rank: number;
  readonly arrival: number;
}

export function precedes(a: Ranked<unknown>, b: Ranked<unknown>): boolean {
  if (a.score !== b.score) return a.score > b.score;
  return a.rank === b.rank ? a.arrival < b.arrival : a.rank < b.rank;
}

/** Gives items their place in line, and ages those that wait so that none starves. */
export class Ranking {
  private size = 0;
  private arrivals = 0;
  private age = 0;
  private priorities = 0;

  add<T>(item: T, priority: number, rank: number): Ranked<T> {
    this.size++;
    this.priorities += priority;
    return { item, priority, score: priority - this.age, rank, arrival: this.arrivals++ };
  }

  remove({ priority }: Ranked<unknown>, served: boolean): void {
    // A priority above the mean has surely passed a lower one.
    if (served && priority * this.size > this.priorities) this.age += AGEING;
    this.priorities -= priority;
    if (--this.size === 0) this.priorities = this.age = 0;
  }
}

/** A plain ring buffer, for as long as no item has a priority or a rank. */
export class PriorityQueue<T> {
  size = 0;
  private readonly ring = new Ring<T>();
  private readonly ranking = new Ranking();
  private heap: Heap<Ranked<T>> | undefined = undefined;

  /** The priority of the item that is next. */
  get nextPriority(): number {
    return this.heap?.peek()?.priority ?? 0;
  }

  push(item: T, priority: number, rank: number): void {
    this.size++;
    if (this.heap === undefined) {
      if (priority === 0 && rank === 0) return this.ring.push(item);
      this.heap = new Heap<Ranked<T>>(precedes);
      for (const earlier of this.ring.take()) this.heap.push(this.ranking.add(earlier, 0, 0));
    }
    this.heap.push(this.ranking.add(item, priority, rank));
  }

  /** The queue must not be empty. */
  shift(): T {
    this.size--;
    if (this.heap === undefined) return this.ring.shift();
    const next = this.heap.shift();
    this.ranking.remove(next, true);
    if (this.size === 0) this.heap = undefined;
    return next.item;
  }

  /** Puts an item before all others. The queue must be one without priorities. */
  unshift(item: T): void {
    this.size++;
    this.ring.unshift(item);
  }

  /** Takes out the items that match, and gives them in their order. */
  remove(match: (item: T) => boolean): T[] {
    const { heap } = this;
    const removed = this.ring.remove(match);
    for (const ranked of heap ? Array.from({ length: heap.size }, () => heap.shift()) : []) {
      if (match(ranked.item)) {
        this.ranking.remove(ranked, false);
        removed.push(ranked.item);
      } else heap!.push(ranked);
    }
    if ((this.size -= removed.length) === 0) this.heap = undefined;
    return removed;
  }
}
