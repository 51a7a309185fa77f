/** What all policies share: each is an executor around another, and forwards calls to it. */
import type { Call, FinalFailure, RecallFilter } from "../executors/executor.ts";
import type { AsyncContext } from "../runtime/async_context.ts";
import type { Clock } from "../runtime/clock.ts";
import type { BreakerState } from "../types/stage_options.ts";
import { Wrapper } from "./wrapper.ts";

/** What a policy knows of the run, and tells it. */
export interface PolicyHost {
  readonly clock: Clock;
  /** The run has ended, and is about to close its executors. */
  isOver(): boolean;
  /** Nothing that the stage gives is wanted any more, not even a failure that a retry could mend. */
  isUnneeded(): boolean;
  /** Runs `task` in the async context of the run, as whatever another run sets off must. */
  inRunContext(task: () => void): void;
  /** To be asked after starting a call. If the time slice is over, `resume` is called in the next. */
  mustYield(resume: () => void): boolean;
  retrying(call: Call, delay: number, error: Error): void;
  breakerChanged(state: BreakerState): void;
  cacheHit(): void;
  /** The priority by which the stage's queue has served this call of the engine's. */
  priorityOf(call: Call): number;
  /** A call waited this many milliseconds for the rate limit or for its next attempt. */
  held(by: "rateLimit" | "retry", time: number): void;
  /** This many calls wait for a limit now, of which `parked` hold no slot. */
  waitingChanged(waiting: number, parked: number): void;
  /** This many calls wait for nothing but the end of a pause. */
  heldByPause(count: number): void;
  /** One more call waits for the outcome of an equal one, or with -1 one fewer. */
  followingChanged(change: number): void;
  slotsChanged(slots: number): void;
}

/** What holds a call back. Time lifts a limit, other calls hold the slots, and a pause may never end. */
export type Wait = "limit" | "slot" | "pause" | undefined;

const uncallable = new WeakSet<Error>();

/** Marks the error of an item for which no call can be made. It says nothing about the service. */
export function markUncallable(error: Error): Error {
  uncallable.add(error);
  return error;
}

export function isUncallable(error: Error): boolean {
  return uncallable.has(error);
}

/** Why a call that has waited may not start after all, if there is a reason. */
export function refusalOf(call: Call): Error | undefined {
  return call instanceof ForwardingCall ? call.refusal() : undefined;
}

/** A call that was about to start has to wait again. */
export function putBack(call: Call): void {
  if (call instanceof ForwardingCall) call.putBack();
}

/** Tells the policies that have made the call what it waits for now. */
export function noteWait(call: Call, wait: Wait): void {
  if (call instanceof ForwardingCall) call.waits(wait);
}

/** The engine's call, for which the policies have made this one. */
export function originOf(call: Call): Call {
  return call instanceof ForwardingCall ? originOf(call.outer) : call;
}

/** The call that a policy makes on behalf of the call it was given. By itself it changes nothing. */
export class ForwardingCall<Own extends Layer = Layer> implements Call {
  value: unknown;
  readonly index: number;
  readonly sequence: number;
  readonly timeout: number;
  readonly worker: number;
  readonly asyncContext: AsyncContext | undefined;
  readonly attempt: number;
  readonly outer: Call;
  /** The executor inside has been given it. */
  forwarded = false;
  protected readonly layer: Own;

  constructor(layer: Own, outer: Call, attempt = outer.attempt, timeout = outer.timeout) {
    this.value = outer.value;
    this.index = outer.index;
    this.sequence = outer.sequence;
    this.timeout = timeout;
    this.worker = outer.worker;
    this.asyncContext = outer.asyncContext;
    this.attempt = attempt;
    this.outer = outer;
    this.layer = layer;
    layer.track(this);
  }

  /** The policy is holding it back, so it has not started. */
  get held(): boolean {
    return !this.forwarded;
  }

  /** It is sent on at once although it has a Retry-After to wait for. */
  get early(): boolean {
    return false;
  }

  get cancelled(): boolean | undefined {
    return this.outer.cancelled;
  }

  refusal(): Error | undefined {
    return refusalOf(this.outer);
  }

  /** Gives back what `refusal` has claimed for it. */
  putBack(): void {
    putBack(this.outer);
  }

  /** A policy inside holds it back, or no longer does. */
  waits(wait: Wait): void {
    noteWait(this.outer, wait);
  }

  /** Hands this to the executor inside. */
  forward(): void {
    this.forwarded = true;
    this.layer.inner.run(this);
  }

  /** The outer call may go on emitting. */
  resume(): void {
    this.layer.inner.resume(this);
  }

  /** The outer call will not be settled: stop whatever waits on its behalf. */
  abandon(): void {}

  /** Gives the outer call, to be settled. */
  protected leave(): Call {
    this.layer.untrack(this.outer);
    return this.outer;
  }

  started(): void {}

  resolve(value: unknown, ran?: number, failure?: FinalFailure): void {
    this.leave().resolve(value, ran, failure);
  }

  emit(value: unknown): boolean {
    return this.outer.emit(value);
  }

  end(ran?: number): void {
    this.leave().end(ran);
  }

  reject(error: Error, ran?: number, attempts?: number): void {
    this.leave().reject(error, ran, attempts);
  }

  push(item: unknown): void {
    this.outer.push(item);
  }

  restore(value: unknown): void {
    this.outer.restore(this.value = value);
  }

  interrupted(): boolean {
    return this.outer.interrupted?.() ?? false;
  }

  recalled(): void {
    if (this.forwarded && this.layer.inner.takeBack?.(this)) return;
    this.layer.untrack(this.outer);
    this.abandon();
    this.outer.recalled();
  }

  stillRunning(stopped: Promise<void>): void {
    this.outer.stillRunning(stopped);
  }
}

export abstract class Layer extends Wrapper {
  /** The unsettled calls, and what stands for each inside. */
  private readonly calls = new Map<Call, ForwardingCall>();
  private match: RecallFilter | undefined;

  track(call: ForwardingCall): void {
    this.calls.set(call.outer, call);
  }

  untrack(outer: Call): void {
    this.calls.delete(outer);
  }

  protected get heldCalls(): ForwardingCall[] {
    return [...this.calls.values()].filter(({ held }) => held);
  }

  /** Whether the outer call must not have an attempt, or with `attempted` another. */
  isRecalled(outer: Call, attempted = true): boolean {
    return this.match?.(outer, attempted) ?? false;
  }

  resume(call: Call): void {
    this.calls.get(call)?.resume();
  }

  recall(match: RecallFilter): void {
    this.match = match;
    // The calls that are held here go first, or one that leaves inside could let them start.
    for (const call of [...this.calls.values()]) {
      if (call.held && this.calls.get(call.outer) === call && match(call.outer, call.attempt > 1)) {
        call.recalled();
      }
    }
    this.inner.recall(this.innerFilter());
  }

  /** Which of its own calls the executor inside is to give back. */
  protected innerFilter(): RecallFilter {
    return (call, attempted) =>
      this.isRecalled((call as ForwardingCall).outer, attempted || call.attempt > 1);
  }

  cancel(outer: Call, reason: unknown): void {
    const call = this.calls.get(outer);
    if (call === undefined) return;
    this.calls.delete(outer);
    if (call.forwarded) this.inner.cancel(call, reason);
    call.abandon();
  }

  close(reason?: unknown): Promise<void> {
    const calls = [...this.calls.values()];
    this.calls.clear();
    for (const call of calls) call.abandon();
    return this.inner.close(reason);
  }
}
