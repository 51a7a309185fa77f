/** Runs a stage on the calling thread. */
import { ConfigError, show, timedOut, toError } from "../errors.ts";
import type { StageFunction, StageSpec } from "../plan/plan.ts";
import type { Clock } from "../runtime/clock.ts";
import { CallContext, isGenerator, isGeneratorFunction, takesContext } from "../call/context.ts";
import type { Call, Executor } from "./executor.ts";
import { closeGenerator } from "../util/within.ts";

type AnyGenerator = Generator<unknown> | AsyncGenerator<unknown>;

const ignore = (): void => {};

/** A call that outlives its function's return. Slots are reused, and their callbacks with them. */
class Slot {
  call: Call | undefined = undefined;
  context: CallContext | undefined = undefined;
  generator: AnyGenerator | undefined = undefined;
  paused = false;
  timer: (() => void) | undefined = undefined;
  /** With a timeout: when it falls due, or while paused, how much of it is left. */
  due = Infinity;
  readonly onValue: (value: unknown) => void;
  readonly onStep: (step: IteratorResult<unknown>) => void;
  readonly onError: (thrown: unknown) => void;

  constructor(executor: LocalExecutor) {
    this.onValue = (value) => executor.gave(this, value);
    this.onStep = (step) => {
      if (executor.yielded(this, step)) executor.advance(this);
    };
    this.onError = (thrown) => executor.release(this)?.reject(toError(thrown));
  }
}

export class LocalExecutor implements Executor {
  readonly place = "main";
  readonly slots: number;
  readonly capacity: number;
  generates = false;

  private readonly spec: StageSpec;
  private readonly clock: Clock;
  fn!: StageFunction;
  state: unknown = undefined;
  contextual = true;
  private opening: Promise<void> | undefined;
  private opened = false;
  private closed = false;
  private readonly all = new Set<Slot>();
  private readonly closing = new Set<Promise<unknown>>();
  private readonly free: Slot[] = [];
  private readonly generators = new Map<Call, Slot>();

  constructor(spec: StageSpec, clock: Clock) {
    this.clock = clock;
    this.spec = spec;
    this.slots = this.capacity = spec.concurrency;
  }

  open(): Promise<void> {
    return this.opening = this.prepare();
  }

  private async prepare(): Promise<void> {
    const { fn, name, setup } = this.spec;
    this.fn = fn instanceof URL ? (await import(fn.href)).default : fn;
    if (typeof this.fn !== "function") {
      throw new ConfigError(
        `Cannot run stage ${show(name)}: the default export of ${fn} must be a function, ` +
          `got ${show(this.fn)}`,
      );
    }
    this.generates = isGeneratorFunction(this.fn);
    this.contextual = takesContext(this.fn);
    if (this.closed) return;
    this.state = await setup?.();
    this.opened = true;
  }

  run(call: Call): void {
    const { fn } = this;
    const context = this.contextual
      ? new CallContext(call.index, call.attempt, this.state, call)
      : undefined;
    const began = call.timeout === Infinity ? -1 : this.clock.now();
    let value: unknown;
    try {
      value = fn(call.value, context!);
    } catch (thrown) {
      return call.reject(toError(thrown));
    }
    if (typeof value !== "object" || value === null) call.resolve(value);
    else this.accept(call, context, value, began);
  }

  /** Takes over from a function that has returned an object. `began` is 0 with no timeout. */
  accept(call: Call, context: CallContext | undefined, value: object, began: number): void {
    let promise: Promise<unknown> | undefined;
    try {
      if (value instanceof Promise) promise = value;
      else if (typeof (value as PromiseLike<unknown>).then === "function" || isGenerator(value)) {
        promise = Promise.resolve(value);
      }
    } catch (thrown) {
      return call.reject(toError(thrown));
    }
    if (promise === undefined) return call.resolve(value);

    const slot = this.free.pop() ?? this.newSlot();
    slot.call = call;
    slot.context = context;
    if (began !== -1) this.arm(slot, began + call.timeout - this.clock.now());
    promise.then(slot.onValue, slot.onError);
  }

  private newSlot(): Slot {
    const slot = new Slot(this);
    this.all.add(slot);
    return slot;
  }

  private arm(slot: Slot, left: number): void {
    slot.due = this.clock.now() + left;
    slot.timer = this.clock.after(left, () => this.expire(slot));
  }

  private expire(slot: Slot): void {
    const call = slot.call!;
    const error = timedOut(this.spec.name, call.timeout);
    this.abandon(slot, error);
    call.reject(error);
  }

  gave(slot: Slot, value: unknown): void {
    if (typeof value !== "object" || value === null || !isGenerator(value)) {
      return this.release(slot)?.resolve(value);
    }
    if (slot.call === undefined) return;
    slot.generator = value;
    this.generators.set(slot.call, slot);
    this.advance(slot);
  }

  /** Takes values from the generator until it has to be waited for, is paused, or is done. */
  advance(slot: Slot): void {
    const generator = slot.generator!;
    for (;;) {
      let step;
      try {
        step = generator.next();
      } catch (thrown) {
        return slot.onError(thrown);
      }
      if (step instanceof Promise) return void step.then(slot.onStep, slot.onError);
      if (!this.yielded(slot, step)) return;
    }
  }

  /** Tells whether to ask for the next value. */
  yielded(slot: Slot, step: IteratorResult<unknown>): boolean {
    if (step.done) this.release(slot)?.end();
    else if (slot.call?.emit(step.value)) return slot.call !== undefined;
    else if (slot.call !== undefined) {
      slot.paused = true;
      slot.timer?.();
      if (slot.due !== Infinity) slot.due -= this.clock.now();
    }
    return false;
  }

  resume(call: Call): void {
    const slot = this.generators.get(call);
    if (!slot?.paused) return;
    slot.paused = false;
    if (slot.due <= 0) return this.expire(slot);
    if (slot.due !== Infinity) this.arm(slot, slot.due);
    this.advance(slot);
  }

  /** Frees the slot and gives its call, unless the call was abandoned. */
  release(slot: Slot): Call | undefined {
    const { call } = slot;
    if (call === undefined) return undefined;
    this.clear(slot);
    this.free.push(slot);
    return call;
  }

  private clear(slot: Slot): void {
    if (slot.timer !== undefined) {
      slot.timer?.();
      slot.timer = undefined;
      slot.due = Infinity;
    }
    if (slot.generator !== undefined) {
      this.generators.delete(slot.call!);
      slot.generator = undefined;
    }
    slot.call = slot.context = undefined;
  }

  /** The function may still settle, so its slot is never used again. */
  private abandon(slot: Slot, reason: unknown): void {
    const { context, generator, paused } = slot;
    this.clear(slot);
    this.all.delete(slot);
    if (context) CallContext.abort(context, reason);
    if (generator === undefined) return;
    const closing: Promise<unknown> = closeGenerator(generator, paused).then(() =>
      this.closing.delete(closing)
    );
    this.closing.add(closing);
  }

  flush(): void {}

  cancel(call: Call, reason: unknown): void {
    for (const slot of this.all) if (slot.call === call) return this.abandon(slot, reason);
  }

  async close(reason?: unknown): Promise<void> {
    this.closed = true;
    for (const slot of this.all) if (slot.call !== undefined) this.abandon(slot, reason);
    await Promise.all(this.closing);
    const tearDown = () => this.opened ? this.spec.teardown?.(this.state) : undefined;
    // A `setup` that never ends must not hold up an abort.
    if (this.opened) await tearDown();
    else this.opening?.then(tearDown).catch(ignore);
  }
}
