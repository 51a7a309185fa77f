/** How a call waits until all its limits allow it at once. Meanwhile it takes nothing from any of them. */
import type { Clock } from "../runtime/clock.ts";
import { Heap } from "../util/heap.ts";

export interface Waiter {
  readonly attempt: number;
  /** Rises with the time of arrival, over all runs. */
  readonly arrival: number;
  /** When it was put ahead of the others, or Infinity. */
  readonly promotedAt: number;
  /** It no longer waits. */
  readonly withdrawn: boolean;
  /** Its turn in one line has come. It starts, or joins the line of another limit. */
  advance(): void;
}

/** An item that has failed goes first, or it could use up its attempts on the ends of windows. */
function before(a: Waiter, b: Waiter): boolean {
  if (a.promotedAt !== b.promotedAt) return a.promotedAt < b.promotedAt;
  return a.attempt === b.attempt ? a.arrival < b.arrival : a.attempt > b.attempt;
}

/** Nobody passes the first in line, so light calls cannot starve a heavy one. */
export abstract class WaitingLine<Member extends Waiter> {
  protected readonly clock: Clock;
  private members: Heap<Member> | undefined;
  private blockedUntil = -Infinity;
  private cancelTimer: (() => void) | undefined;
  private serving = false;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Milliseconds until the limit has room for this call. With Infinity, `serve` is called when it may. */
  protected abstract timeUntilRoom(member: Member, now: number): number;

  /** No time is known at which the first in line may go. It may set a timer, and give what cancels it. */
  protected watchStall(): (() => void) | undefined {
    return undefined;
  }

  /** Shows `change` the members in order, and sorts them again. */
  protected reorder(change: (member: Member) => void): void {
    const members = [];
    while (this.first()) members.push(this.members!.shift());
    for (const member of members) {
      change(member);
      this.members!.push(member);
    }
  }

  /** A Retry-After has not passed yet. */
  get blocked(): boolean {
    return this.blockedUntil > this.clock.now();
  }

  blockFor(time: number): void {
    this.blockedUntil = Math.max(this.blockedUntil, this.clock.now() + time);
  }

  admits(member: Member): boolean {
    const first = this.first();
    return (first === undefined || before(member, first)) && this.delayOf(member) <= 0;
  }

  join(member: Member): void {
    (this.members ??= new Heap<Member>(before)).push(member);
    if (this.first() === member) this.serve();
  }

  /** Lets go those who may go, and sets the timer for the next. */
  serve(): void {
    if (this.serving || this.members === undefined) return;
    this.serving = true;
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    for (let first = this.first(); first; first = this.first()) {
      const delay = this.delayOf(first);
      if (delay > 0) {
        this.cancelTimer = delay < Infinity
          ? this.clock.after(delay, () => this.serve())
          : this.watchStall();
        break;
      }
      this.members.shift().advance();
    }
    this.serving = false;
  }

  private delayOf(member: Member): number {
    const now = this.clock.now();
    return Math.max(this.blockedUntil - now, this.timeUntilRoom(member, now));
  }

  private first(): Member | undefined {
    const { members } = this;
    while (members?.peek()?.withdrawn) members.shift();
    return members?.peek();
  }
}
