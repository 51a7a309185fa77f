/** The inputs that wait to be admitted, by priority. */
import { Heap } from "../util/heap.ts";
import { Ring } from "../util/ring.ts";
import type { Ticket } from "./ticket.ts";

/** What every waiting input gains each time a higher priority is admitted. */
const AGEING = 0.1;

export interface Waiting {
  readonly value: unknown;
  index: number;
  readonly ticket: Ticket | undefined;
  readonly priority: number;
  /** When it came. */
  readonly since: number;
  /** Its priority less the age at which it came, so that ageing never reorders the heap. */
  score: number;
  /** It has left the backlog, though it may still lie in the queue. */
  gone: boolean;
}

export class Backlog {
  size = 0;
  /** A ring until the first priority is seen. */
  private queue: Ring<Waiting> | Heap<Waiting> = new Ring();
  private age = 0;
  private priorities = 0;

  push(waiting: Waiting): void {
    if (waiting.priority !== 0 && this.queue instanceof Ring) {
      const earlier = this.queue.take();
      this.queue = new Heap((a, b) => a.score === b.score ? a.index < b.index : a.score > b.score);
      for (const each of earlier) this.queue.push(each);
    }
    waiting.score = waiting.priority - this.age;
    this.priorities += waiting.priority;
    this.size++;
    this.queue.push(waiting);
  }

  /** The backlog must not be empty. */
  shift(): Waiting {
    let waiting = this.queue.shift();
    while (waiting.gone) waiting = this.queue.shift();
    // Above the mean, it has surely passed a lower one.
    if (waiting.priority * this.size > this.priorities) this.age += AGEING;
    this.remove(waiting);
    return waiting;
  }

  /** Empties the backlog, and gives what it held in the order in which it came. */
  take(): Waiting[] {
    return Array.from({ length: this.size }, () => this.shift()).sort((a, b) => a.index - b.index);
  }

  remove(waiting: Waiting): void {
    waiting.gone = true;
    this.priorities -= waiting.priority;
    if (--this.size === 0) this.priorities = this.age = 0;
    // Cancelled inputs would pile up behind a stalled stage.
    const { queue } = this;
    if (queue.size <= 2 * this.size) return;
    const all = Array.from({ length: queue.size }, () => queue.shift());
    for (const each of all) if (!each.gone) queue.push(each);
  }
}
