/** What all policies share: each is an executor around another, and relays calls to it. */
import type { Call, Executor } from "../executors/executor.ts";
import type { Clock } from "../runtime/clock.ts";
import type { BreakerState } from "../types/stage_options.ts";

/** What a policy tells the run. */
export interface PolicyHost {
  readonly clock: Clock;
  /** The run has ended, and is about to close its executors. */
  isOver(): boolean;
  retrying(index: number, attempt: number, delay: number, error: Error): void;
  breakerChanged(state: BreakerState): void;
  cacheHit(): void;
  /** A call waited this many milliseconds for the rate limit or for its next attempt. */
  held(by: "rateLimit" | "retry", time: number): void;
}

/** The call that a policy makes on behalf of the call it was given. By itself it changes nothing. */
export class Relay<Own extends Layer = Layer> implements Call {
  value: unknown;
  readonly index: number;
  readonly order: number;
  readonly timeout: number;
  readonly lane: number;
  readonly attempt: number;
  readonly outer: Call;
  started = false;
  protected readonly layer: Own;

  constructor(layer: Own, outer: Call, attempt = outer.attempt) {
    this.value = outer.value;
    this.index = outer.index;
    this.order = outer.order;
    this.timeout = outer.timeout;
    this.lane = outer.lane;
    this.attempt = attempt;
    this.outer = outer;
    this.layer = layer;
    layer.relays.set(outer, this);
  }

  /** Hands this to the executor inside. */
  start(): void {
    this.started = true;
    this.layer.inner.run(this);
  }

  /** As `start`, from a timer or another call's end, where the engine's flush does not follow. */
  startNow(): void {
    this.start();
    this.layer.inner.flush();
  }

  /** The outer call may go on emitting. */
  resume(): void {
    this.layer.inner.resume(this);
  }

  /** The outer call was cancelled: stop whatever waits on its behalf. */
  abandon(): void {}

  /** Gives the outer call, to be settled. */
  protected leave(): Call {
    this.layer.relays.delete(this.outer);
    return this.outer;
  }

  resolve(value: unknown, ran?: number): void {
    this.leave().resolve(value, ran);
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
}

export abstract class Layer implements Executor {
  readonly inner: Executor;
  /** The unsettled calls, and what stands for each inside. */
  readonly relays = new Map<Call, Relay>();
  closed = false;

  constructor(inner: Executor) {
    this.inner = inner;
  }

  abstract run(call: Call): void;

  get place(): string {
    return this.inner.place;
  }

  get slots(): number {
    return this.inner.slots;
  }

  get capacity(): number {
    return this.inner.capacity;
  }

  get generates(): boolean {
    return this.inner.generates;
  }

  get cost(): Executor["cost"] {
    return this.inner.cost;
  }

  open(): Promise<void> {
    return this.inner.open();
  }

  flush(): void {
    this.inner.flush();
  }

  waiting(): Call[] {
    const inside = new Set(this.inner.waiting?.());
    return [...this.relays.values()].filter((relay) => !relay.started || inside.has(relay)).map((
      { outer },
    ) => outer);
  }

  resume(call: Call): void {
    this.relays.get(call)?.resume();
  }

  cancel(call: Call, reason: unknown): void {
    const relay = this.relays.get(call);
    if (relay === undefined) return;
    this.relays.delete(call);
    this.inner.cancel(relay, reason);
    relay.abandon();
  }

  close(reason?: unknown): Promise<void> {
    this.closed = true;
    const relays = [...this.relays.values()];
    this.relays.clear();
    for (const relay of relays) relay.abandon();
    return this.inner.close(reason);
  }
}
