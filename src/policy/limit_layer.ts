/** Starts a stage's calls as its rate limit, its adaptive concurrency and Retry-After allow. */
import { toError } from "../errors.ts";
import type { Call, Executor, RecallFilter } from "../executors/executor.ts";
import { inContext } from "../runtime/async_context.ts";
import { Layer, markUncallable, type PolicyHost } from "./layer.ts";
import { LimitedCall, type Limiter, type Limits } from "./limited_call.ts";
import { RateWindow } from "./rate_window.ts";
import { Slots } from "./slots.ts";
import { WorkerSlots } from "./worker_slots.ts";

export class LimitLayer extends Layer implements Limiter {
  readonly limits: Limits;
  readonly host: PolicyHost;
  readonly free: Slots<LimitedCall>;
  readonly inWorkers: WorkerSlots | undefined;
  /** The calls that wait for their own key's limit or worker. They hold no slot. */
  private parked = 0;
  private waiting = 0;

  constructor(inner: Executor, limits: Limits, host: PolicyHost) {
    super(inner);
    this.limits = { ...limits, windows: limits.windows.toSorted(RateWindow.compare) };
    this.host = host;
    this.free = new Slots(() => this.slots, host, limits.mutex);
    this.inWorkers = inner.place === "main" ? undefined : new WorkerSlots({
      freeSlots: () => this.slots - this.free.used,
      slotsPerWorker: () => inner.slots / limits.workers,
    });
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
    new LimitedCall(this, call, weights).tryToStart();
  }

  countWaiting(waiting: number, parked: number): void {
    this.waiting += waiting;
    this.parked += parked;
    this.host.waitingChanged(this.waiting, this.parked);
  }

  setPaused(paused: boolean): void {
    this.free.setPaused(paused);
    if (!paused) return this.free.serve();
    this.recallUnstarted();
    for (const call of this.heldCalls) call.waits("pause");
  }

  /** Takes back from the workers what may no longer start. */
  recallUnstarted(): void {
    this.inner.recall(this.innerFilter());
  }

  protected override innerFilter(): RecallFilter {
    const isRecalled = super.innerFilter();
    return (call, attempted) =>
      isRecalled(call, attempted) || this.free.paused || (call as LimitedCall).blocked ||
      (call as LimitedCall).givesWay;
  }
}
