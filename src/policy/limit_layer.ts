/** Starts a stage's calls as its rate limit, its adaptive concurrency and Retry-After allow. */
import { isAttemptTimeout } from "../call/deadline.ts";
import { isOverload } from "../call/pushback.ts";
import { toError } from "../errors.ts";
import type { Call, Executor, RecallFilter } from "../executors/executor.ts";
import { inContext } from "../runtime/async_context.ts";
import type { RetryOptions } from "../types/stage_options.ts";
import type { AdaptiveLimit, Start } from "./adaptive.ts";
import { ForwardingCall, Layer, markUncallable, type PolicyHost } from "./layer.ts";
import type { Mutex } from "./mutex.ts";
import type { Budget, RateWindow, Spender } from "./rate_window.ts";
import { requestedWait } from "./retry.ts";
import { Slots } from "./slots.ts";
import type { WaitingLine } from "./waiting_line.ts";

export interface Limits {
  readonly windows: readonly RateWindow[];
  readonly adaptive: AdaptiveLimit | undefined;
  /** Given if the stage retries, and so obeys Retry-After. */
  readonly retry: RetryOptions | undefined;
  readonly mutex: Mutex | undefined;
}

let arrivals = 0;

const hasKey = ({ window }: Budget): boolean => window.limit.key !== undefined;

class Limited extends ForwardingCall<LimitLayer> implements Spender {
  readonly arrival = arrivals++;
  readonly owner = this.layer;
  promotedAt = Infinity;
  withdrawn = false;
  givesWay = false;
  /** Its weight in each budget. Those with a key come first. */
  private readonly weights: ReadonlyMap<Budget, number>;
  private line: WaitingLine<Spender> | undefined;
  private since = this.layer.host.clock.now();
  /** It has been let go, and is not known to have started. */
  private reserved = false;
  private hasSlot = false;
  private start: Start | undefined;

  constructor(layer: LimitLayer, outer: Call, weights: ReadonlyMap<Budget, number>) {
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
    host.inRunContext(() => {
      if (!this.tryToStart()) return;
      inner.flush();
      free.yieldIfDue();
    });
  }

  tryToStart(): boolean {
    const { weights, layer: { host, free, limits } } = this;
    for (const budget of weights.keys()) if (!budget.admits(this)) return this.waitIn(budget);
    if (!free.admits(this)) return this.waitIn(free);
    const now = host.clock.now();
    if (this.line) host.held("rateLimit", now - this.since);
    this.since = now;
    this.waitIn(undefined);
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

  private waitIn(line: WaitingLine<Spender> | undefined): false {
    const { layer } = this;
    layer.countWaiting(this.line, -1);
    layer.countWaiting(this.line = line, 1);
    line?.join(this);
    return false;
  }

  private useSlot(uses: boolean): void {
    if (uses !== this.hasSlot) this.layer.free.used += uses ? 1 : -1;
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
    this.layer.serveSoon();
    return false;
  }

  override resume(): void {
    this.useSlot(true);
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
    const budgets = [...this.weights.keys()];
    const lines = budgets.some(hasKey) ? budgets.filter(hasKey) : [...budgets, this.layer.free];
    for (const line of lines) line.blockFor(time);
  }

  private finish(ran: number | undefined, error: Error | undefined, namedWait = false): void {
    const { host, limits: { adaptive } } = this.layer;
    if (adaptive) {
      const now = host.clock.now();
      if (!error) adaptive.succeeded(this.start!, now - this.since, now);
      else if (isAttemptTimeout(error)) adaptive.overloaded(this.start!, "timeout");
      else if (isOverload(error)) {
        adaptive.overloaded(this.start!, namedWait ? "retryAfter" : "refusal");
      }
      host.slotsChanged(adaptive.limit);
    }
    this.started(ran);
    this.release();
  }

  private release(): void {
    this.withdrawn = true;
    this.useSlot(false);
    for (const budget of this.weights.keys()) budget.window.close(budget);
  }

  private serveLines(): void {
    for (const budget of this.weights.keys()) budget.serve();
    this.layer.free.serve();
  }

  /** One that came back only because of a pause, a Retry-After or another stage waits again. */
  override recalled(): void {
    const { layer } = this;
    if (this.reserved) { for (const budget of this.weights.keys()) budget.refund(this); }
    this.reserved = this.givesWay = false;
    if (layer.isRecalled(this.outer, this.attempt > 1)) return super.recalled();
    this.forwarded = false;
    this.useSlot(false);
    this.tryToStart();
    this.serveLines();
  }

  /** A cancelled call that was let go may have started. */
  override abandon(): void {
    if (this.withdrawn) return;
    this.started();
    this.release();
    this.waitIn(undefined);
    // Others may be about to be withdrawn too, and must not start in its place.
    Promise.resolve().then(() => this.serveLines());
  }
}

export class LimitLayer extends Layer {
  readonly limits: Limits;
  readonly host: PolicyHost;
  readonly free: Slots<Spender>;
  /** The calls that wait for their own key's limit. They hold no slot. */
  private parked = 0;
  private waiting = 0;

  constructor(inner: Executor, limits: Limits, host: PolicyHost) {
    super(inner);
    const keyedFirst = limits.windows.toSorted((a, b) => +!a.limit.key - +!b.limit.key);
    this.limits = { ...limits, windows: keyedFirst };
    this.host = host;
    this.free = new Slots(() => this.slots, host, limits.mutex);
  }

  override get slots(): number {
    return Math.min(this.limits.adaptive?.limit ?? Infinity, this.inner.slots);
  }

  /** Calls sent ahead to a worker would start in a bunch. */
  override get capacity(): number {
    return this.slots + this.parked;
  }

  run(call: Call): void {
    const { windows } = this.limits;
    let measures;
    try {
      measures = inContext(
        call.asyncContext,
        () => windows.map((each) => each.measure(call.value)),
      );
    } catch (thrown) {
      return call.reject(markUncallable(toError(thrown)));
    }
    const weights = new Map(measures.map(({ key, weight }, i) => [windows[i]!.open(key), weight]));
    new Limited(this, call, weights).tryToStart();
  }

  countWaiting(line: WaitingLine<Spender> | undefined, change: number): void {
    if (line === undefined) return;
    this.waiting += change;
    if (line !== this.free && hasKey(line as Budget)) this.parked += change;
    this.host.waitingChanged(this.waiting, this.parked);
  }

  serveSoon(): void {
    Promise.resolve().then(() => this.free.serve());
  }

  setPaused(paused: boolean): void {
    this.free.paused = paused;
    if (paused) this.recallUnstarted();
    else this.free.serve();
  }

  /** Takes back from the workers what may no longer start. */
  recallUnstarted(): void {
    this.inner.recall(this.innerFilter());
  }

  protected override innerFilter(): RecallFilter {
    const isRecalled = super.innerFilter();
    return (call, attempted) =>
      isRecalled(call, attempted) || this.free.paused || (call as Limited).blocked ||
      (call as Limited).givesWay;
  }
}
