/** One call of a `LimitLayer`: it waits for its limits, counts against them, and reports how it went. */
import { isAttemptTimeout } from "../call/deadline.ts";
import { isOverload } from "../call/pushback.ts";
import type { Call } from "../executors/executor.ts";
import type { RetryOptions } from "../types/stage_options.ts";
import type { AdaptiveLimit, Start } from "./adaptive.ts";
import {
  ForwardingCall,
  type Layer,
  originOf,
  type PolicyHost,
  refusalOf,
  type Wait,
} from "./layer.ts";
import type { Mutex } from "./mutex.ts";
import { RampUp } from "./ramp_up.ts";
import { Budget, type RateWindow, type Spender } from "./rate_window.ts";
import { requestedWait } from "./retry.ts";
import type { Slots } from "./slots.ts";
import type { WorkerSlots } from "./worker_slots.ts";

type Line = Budget | Slots<LimitedCall>;

export interface Limits {
  readonly windows: readonly RateWindow[];
  readonly adaptive: AdaptiveLimit | undefined;
  /** Given if the stage retries, and so obeys Retry-After. */
  readonly retry: RetryOptions | undefined;
  readonly mutex: Mutex | undefined;
  /** At least 1. */
  readonly workers: number;
}

/** What a call sees of its `LimitLayer`. */
export interface Limiter extends Layer {
  readonly limits: Limits;
  readonly host: PolicyHost;
  readonly free: Slots<LimitedCall>;
  /** Undefined on the calling thread, where a paused generator's slot is free. */
  readonly inWorkers: WorkerSlots | undefined;
  /** So many more calls wait for a limit, and so many more hold no slot while they wait. */
  countWaiting(waiting: number, parked: number): void;
  recallUnstarted(): void;
}

/** A call that has had this many turns in vain keeps the room that it finds. */
const FREE_TURNS = 1;

let arrivals = 0;

const hasKey = (line: Line | undefined): boolean =>
  line instanceof Budget && line.window.limit.key !== undefined;

export class LimitedCall extends ForwardingCall<Limiter> implements Spender {
  readonly arrival = arrivals++;
  readonly owner = this.layer;
  readonly priority = this.layer.host.priorityOf(originOf(this.outer));
  promotedAt = Infinity;
  withdrawn = false;
  givesWay = false;
  /** Its weight in each budget. Those with a key come first. */
  private readonly weights: ReadonlyMap<Budget, number>;
  private line: Line | undefined;
  /** It waits for its key's limit, or after that for its worker, so other keys may have its slot. */
  private parked = false;
  private waitingSince = this.layer.free.activeTime;
  private startedAt = 0;
  /** How often its turn has come in a line. */
  private turns = 0;
  /** The budgets in which it keeps its weight while it waits for a later one. */
  private kept: Budget[] = [];
  /** It has been let go, and is not known to have started. */
  private reserved = false;
  private hasSlot = false;
  private start: Start | undefined;

  constructor(layer: Limiter, outer: Call, weights: ReadonlyMap<Budget, number>) {
    super(layer, outer);
    this.weights = weights;
  }

  /** A Retry-After that concerns it has not passed. */
  get blocked(): boolean {
    return [...this.weights.keys(), this.layer.free].some(({ blocked }) => blocked);
  }

  weightIn(budget: Budget): number {
    return this.weights.get(budget)!;
  }

  giveWay(): void {
    if (!this.reserved || this.givesWay) return;
    this.givesWay = true;
    this.layer.host.inRunContext(() => this.layer.recallUnstarted());
  }

  /** Another run may be the one that makes room. */
  advance(): void {
    const { host, inner, free } = this.layer;
    this.turns++;
    host.inRunContext(() => {
      if (!this.tryToStart()) return;
      inner.flush();
      free.yieldIfDue();
    });
  }

  tryToStart(): boolean {
    const { weights, layer: { host, free, limits } } = this;
    if (this.cancelled) return false;
    // The room that it has kept is now its own to take, unless an earlier call waits for it.
    this.keep([]);
    for (const budget of weights.keys()) if (!budget.admits(this)) return this.waitFor(budget);
    if (this.layer.inWorkers?.holdBack(this)) {
      this.waitIn(undefined, this.parked);
      this.waits("slot");
      return false;
    }
    if (!free.admits(this)) return this.waitIn(free);
    const refusal = refusalOf(this.outer);
    if (refusal) return this.refuse(refusal);
    // A listener of the breaker may have paused or ended the run.
    if (free.paused || host.isOver()) {
      this.putBack();
      return this.waitIn(free);
    }
    if (this.line) host.held("rateLimit", free.activeTime - this.waitingSince);
    this.startedAt = host.clock.now();
    this.waitIn(undefined);
    this.leaveLines(true);
    const startsAtOnce = this.layer.inner.place === "main";
    for (const budget of weights.keys()) budget.reserve(this, startsAtOnce);
    this.promotedAt = Infinity;
    this.reserved = true;
    this.useSlot(true);
    this.start = limits.adaptive?.started(free.used);
    if (startsAtOnce) this.started();
    this.forward();
    return true;
  }

  /**
   * Limits that others keep full might never all have room at once, so at last it keeps what it gets,
   * but only for the short wait at the head of a line.
   */
  private waitFor(budget: Budget): false {
    if (this.turns > FREE_TURNS && budget.isNext(this) && !budget.blocked) {
      const budgets = [...this.weights.keys()];
      this.keep(budgets.slice(0, budgets.indexOf(budget)));
    }
    return this.waitIn(budget);
  }

  private keep(budgets: Budget[]): void {
    if (this.kept.length > 0) this.serveSoon();
    for (const budget of this.kept) budget.refund(this);
    for (const budget of this.kept = budgets) budget.reserve(this, true);
  }

  private leaveLines(started: boolean): void {
    for (const budget of this.weights.keys()) budget.forget(this, started);
    this.layer.free.forget(this, started);
  }

  private refuse(error: Error): false {
    this.abandon();
    super.reject(error);
    return false;
  }

  private waitIn(line: Line | undefined, parked = hasKey(line)): false {
    this.layer.countWaiting(+!!line - +!!this.line, +parked - +this.parked);
    this.line = line;
    this.parked = parked;
    this.waits(line && "limit");
    line?.join(this);
    return false;
  }

  /** A pause may outlast whatever else it waits for. */
  override waits(wait: Wait): void {
    super.waits(wait && this.layer.free.paused ? "pause" : wait);
  }

  promote(now: number): void {
    this.promotedAt = Math.min(this.promotedAt, now);
  }

  private useSlot(uses: boolean): void {
    if (uses === this.hasSlot) return;
    const change = uses ? 1 : -1;
    this.layer.free.countUsed(change);
    this.layer.inWorkers?.count(this, change);
    this.hasSlot = uses;
  }

  override started(ago = 0): void {
    if (!this.reserved) return;
    this.reserved = false;
    for (const budget of this.weights.keys()) budget.spend(this, ago);
    if (this.forwarded) this.serveLines();
  }

  /** A paused generator may be waiting for the very calls that need its slot. */
  override emit(value: unknown): boolean {
    this.started();
    if (super.emit(value)) return true;
    this.useSlot(false);
    this.layer.inWorkers?.markPaused(this);
    this.serveSoon();
    return false;
  }

  override resume(): void {
    this.useSlot(true);
    this.layer.inWorkers?.forget(this);
    super.resume();
  }

  override resolve(value: unknown, ran?: number): void {
    this.finish(ran, undefined);
    super.resolve(value, ran);
    this.serveLines();
  }

  override end(ran?: number): void {
    this.finish(ran, undefined);
    super.end(ran);
    this.serveLines();
  }

  override reject(error: Error, ran?: number): void {
    const { retry } = this.layer.limits;
    const wait = retry ? requestedWait(error, retry) : 0;
    if (wait > 0) this.blockFor(wait);
    this.finish(ran, error, wait > 0);
    super.reject(error, ran);
    if (wait > 0) this.layer.recallUnstarted();
    this.serveLines();
  }

  private blockFor(time: number): void {
    const { host, free, slots } = this.layer;
    const budgets = [...this.weights.keys()];
    const lines = budgets.some(hasKey) ? budgets.filter(hasKey) : [...budgets, free];
    const refusalTime = host.clock.now() - this.startedAt;
    for (const line of lines) {
      line.blockFor(time);
      // A ramp-up costs time, and a quota that comes back all at once refuses no retry.
      if (this.attempt > 1) line.startGradually(new RampUp(refusalTime, slots));
    }
  }

  private finish(ran: number | undefined, error: Error | undefined, namedWait = false): void {
    const { host, free, limits: { adaptive } } = this.layer;
    if (adaptive) {
      const now = host.clock.now();
      if (!error) adaptive.succeeded(this.start!, now - this.startedAt, now);
      else if (isAttemptTimeout(error)) adaptive.overloaded(this.start!, "timeout");
      else if (isOverload(error)) {
        if (namedWait) adaptive.overloaded(this.start!, "retryAfter");
        else adaptive.refused(free.used);
      }
      host.slotsChanged(adaptive.limit);
    }
    this.started(ran);
    this.release();
  }

  private release(): void {
    this.withdrawn = true;
    this.layer.inWorkers?.forget(this);
    this.useSlot(false);
    for (const budget of this.weights.keys()) budget.window.close(budget);
  }

  private serveLines(): void {
    this.layer.inWorkers?.serve();
    for (const budget of this.weights.keys()) budget.serve();
    this.layer.free.serve();
  }

  private serveSoon(): void {
    Promise.resolve().then(() => this.serveLines());
  }

  override interrupted(): boolean {
    super.interrupted();
    this.started();
    this.recalled();
    return true;
  }

  /** One that came back only because of a pause, a Retry-After or another stage waits again. */
  override recalled(): void {
    const { layer } = this;
    if (this.reserved) { for (const budget of this.weights.keys()) budget.refund(this); }
    this.reserved = this.givesWay = false;
    if (layer.isRecalled(this.outer, this.attempt > 1)) return super.recalled();
    this.putBack();
    this.forwarded = false;
    this.waitingSince = layer.free.activeTime;
    this.useSlot(false);
    this.tryToStart();
    this.serveLines();
  }

  /** A cancelled call that was let go may have started. */
  override abandon(): void {
    if (this.withdrawn) return;
    this.started();
    this.keep([]);
    this.leaveLines(false);
    this.release();
    this.waitIn(undefined);
    // Others may be about to be withdrawn too, and must not start in its place.
    this.serveSoon();
  }
}
