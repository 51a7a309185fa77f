/** How a call waits until all its limits allow it at once. */
import type { Clock } from "../runtime/clock.ts";
import { Heap } from "../util/heap.ts";
import { type Ranked, Ranking } from "../util/priority_queue.ts";
import type { RampUp } from "./ramp_up.ts";

export interface Waiter {
  readonly attempt: number;
  readonly priority: number;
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
function before(first: Ranked<Waiter>, second: Ranked<Waiter>): boolean {
  const { item: a } = first;
  const { item: b } = second;
  if (a.promotedAt !== b.promotedAt) return a.promotedAt < b.promotedAt;
  if (a.attempt !== b.attempt) return a.attempt > b.attempt;
  return first.score === second.score ? a.arrival < b.arrival : first.score > second.score;
}

/** Nobody passes the first in line, so light calls cannot starve a heavy one. */
export abstract class WaitingLine<Member extends Waiter> {
  protected readonly clock: Clock;
  private rampUp: RampUp | undefined;
  // These are made when a call first has to wait, which for most keys is never.
  private members: Heap<Ranked<Member>> | undefined;
  private ranking: Ranking | undefined;
  /** A call keeps its place while it waits in another line. */
  private places: Map<Member, Ranked<Member>> | undefined;
  private blockedUntil = -Infinity;
  private cancelTimer: (() => void) | undefined;
  private serving = false;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Milliseconds until the limit has room for this call. With Infinity, `serve` is called when it may. */
  protected abstract timeUntilRoom(member: Member, now: number): number;

  /** No time is known at which the first in line may go. It may set a timer, and give what cancels it. */
  protected abstract watchStall(): (() => void) | undefined;

  /** Shows `change` the members in order, and sorts them again. */
  protected reorder(change: (member: Member) => void): void {
    const members = [];
    while (this.first()) members.push(this.members!.shift());
    for (const member of members) {
      change(member.item);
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
    return this.isNext(member) && this.delayOf(member) <= 0;
  }

  /** Nobody in the line comes before this call. */
  isNext(member: Member): boolean {
    const first = this.first();
    return first === undefined || before(this.placeOf(member), first);
  }

  join(member: Member): void {
    (this.members ??= new Heap<Ranked<Member>>(before)).push(this.placeOf(member));
    if (this.first()?.item === member) this.serve();
  }

  /** The next calls start only as fast as this allows. */
  startGradually(rampUp: RampUp): void {
    this.rampUp = rampUp;
  }

  /** The call has started, or never will. */
  forget(member: Member, started: boolean): void {
    if (started) this.rampUp?.started(this.clock.now());
    const place = this.places?.get(member);
    if (place === undefined) return;
    this.places!.delete(member);
    this.ranking!.remove(place, started);
  }

  private placeOf(member: Member): Ranked<Member> {
    const places = this.places ??= new Map<Member, Ranked<Member>>();
    const place = places.get(member) ??
      (this.ranking ??= new Ranking()).add(member, member.priority, 0);
    places.set(member, place);
    return place;
  }

  /** Lets go those who may go, and sets the timer for the next. */
  serve(): void {
    if (this.serving || this.members === undefined) return;
    this.serving = true;
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    for (let first = this.first(); first; first = this.first()) {
      const delay = this.delayOf(first.item);
      if (delay > 0) {
        this.cancelTimer = delay < Infinity
          ? this.clock.after(delay, () => this.serve())
          : this.watchStall();
        break;
      }
      this.members.shift().item.advance();
    }
    this.serving = false;
  }

  private delayOf(member: Member): number {
    const now = this.clock.now();
    const closedUntil = Math.max(this.blockedUntil, this.rampUp?.pausedUntil ?? -Infinity);
    return Math.max(closedUntil - now, this.timeUntilRoom(member, now));
  }

  private first(): Ranked<Member> | undefined {
    const { members } = this;
    while (members?.peek()?.item.withdrawn) members.shift();
    return members?.peek();
  }
}
