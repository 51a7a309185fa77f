/** Runs a stage on the calling thread. It starts every call as it gets it. */
import {
  classify,
  isGeneratorFunction,
  isOwnPromise,
  isPrimitive,
  type ResultKind,
  ROUTED,
  takesContext,
  VALUE,
} from "../call/classify.ts";
import { CallContext } from "../call/context.ts";
import { keyReleased, keyWaitLimit, timedOut } from "../call/deadline.ts";
import { ConfigError, notAFunction, toError } from "../errors.ts";
import type { StageFunction, StageSpec } from "../plan/plan.ts";
import type { Clock } from "../runtime/clock.ts";
import { warn } from "../runtime/host.ts";
import { generatorClosed } from "../util/within.ts";
import { defaultOf } from "../shipping/default_export.ts";
import { ANY_WORKER, type Call, type Executor } from "./executor.ts";
import { LocalCall, type LocalCallOwner } from "./local_call.ts";
import { warnOfFailedTeardown } from "./teardown_warning.ts";

export class LocalExecutor implements Executor, LocalCallOwner {
  readonly place = "main";
  readonly slots: number;
  readonly capacity: number;
  readonly clock: Clock;
  generates = false;
  fn!: StageFunction;
  state: unknown = undefined;
  takesContext = true;

  private readonly spec: StageSpec;
  private opening: Promise<void> | undefined;
  private opened = false;
  private closed = false;
  private warned = false;
  private readonly all = new Set<LocalCall>();
  private readonly free: LocalCall[] = [];
  private readonly pausedCalls = new Map<Call, LocalCall>();
  private readonly closingGenerators = new Set<Promise<unknown>>();
  /** Each ends the wait of a key for an abandoned call. */
  private readonly keyWaits = new Set<() => void>();

  constructor(spec: StageSpec, clock: Clock) {
    this.spec = spec;
    this.clock = clock;
    this.slots = this.capacity = spec.concurrency;
  }

  open(): Promise<void> {
    return this.opening = this.prepare();
  }

  private async prepare(): Promise<void> {
    const { fn, name, setup } = this.spec;
    this.fn = typeof fn === "function" ? fn : defaultOf(await import(fn.href)) as StageFunction;
    if (typeof this.fn !== "function") throw new ConfigError(notAFunction(name, `${fn}`, this.fn));
    this.generates = isGeneratorFunction(this.fn);
    this.takesContext = takesContext(this.fn);
    if (this.closed) return;
    this.state = await setup?.();
    this.opened = true;
  }

  run(call: Call): void {
    const { fn } = this;
    const { timeout, asyncContext } = call;
    const context = this.takesContext ? this.contextOf(call) : undefined;
    const due = timeout === Infinity ? undefined : this.clock.now() + timeout;
    let result: unknown;
    try {
      result = asyncContext === undefined
        ? fn(call.value, context!)
        : this.callInContext(call, context!);
      if (due === undefined && asyncContext === undefined && isOwnPromise(result)) {
        return (this.free.pop() ?? this.newCall()).await(call, context, result);
      }
    } catch (thrown) {
      return call.reject(toError(thrown));
    }
    if (isPrimitive(result)) call.resolve(result);
    else this.follow(call, context, result, due);
  }

  // What few calls need stands apart from `run`, which is then small enough to inline (bench: async).
  private follow(
    call: Call,
    context: CallContext | undefined,
    result: unknown,
    due?: number,
  ): void {
    const { asyncContext } = call;
    let kind;
    try {
      kind = classify(result, this.spec.filter);
    } catch (thrown) {
      return call.reject(toError(thrown));
    }
    if (kind === VALUE || kind === ROUTED) call.resolve(result);
    else (this.free.pop() ?? this.newCall()).begin(call, context, result, kind, asyncContext, due);
  }

  private contextOf(call: Call): CallContext {
    return new CallContext(call.index, call.attempt, this.state, call);
  }

  /** Apart from `run`, so that a plain call allocates no closure. */
  private callInContext({ asyncContext, value }: Call, context: CallContext): unknown {
    const { fn } = this;
    return asyncContext!.runInAsyncScope(() => fn(value, context));
  }

  /** Takes over a call whose function a fast path has called, and which has returned something to wait for. */
  adopt(call: Call, context: CallContext | undefined, result: unknown, kind: ResultKind): void {
    (this.free.pop() ?? this.newCall()).begin(call, context, result, kind);
  }

  private newCall(): LocalCall {
    const made = new LocalCall(this, this.free, this.spec.filter);
    this.all.add(made);
    return made;
  }

  expire(late: LocalCall): void {
    const call = late.call!;
    const error = timedOut(this.spec.name, call.timeout);
    this.abandon(late, error);
    call.reject(error);
  }

  paused(call: Call, generator: LocalCall): void {
    this.pausedCalls.set(call, generator);
  }

  resume(call: Call): void {
    const generator = this.pausedCalls.get(call);
    this.pausedCalls.delete(call);
    generator?.resume();
  }

  flush(): void {}

  recall(): void {}

  cancel(call: Call, reason: unknown): void {
    for (const pending of this.all) if (pending.call === call) return this.abandon(pending, reason);
  }

  private abandon(pending: LocalCall, reason: unknown): void {
    const { generates, suspended } = pending;
    const call = pending.call!;
    this.all.delete(pending);
    this.pausedCalls.delete(call);
    const stopped = pending.abandon(reason);
    if (call.worker !== ANY_WORKER && !this.closed) call.stillRunning(this.bounded(stopped, call));
    if (!generates) return;
    const closing = generatorClosed(stopped, suspended);
    this.closingGenerators.add(closing);
    closing.then(() => this.closingGenerators.delete(closing));
  }

  /** Nothing can stop a function on this thread, so its key waits for it only so long. */
  private bounded(stopped: Promise<void>, { timeout }: Call): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        cancel();
        this.keyWaits.delete(end);
        resolve();
      };
      const cancel = this.clock.after(keyWaitLimit(timeout), () => {
        const advice = ", or give the stage workers, where a call can be stopped.";
        if (!this.warned) warn(keyReleased(this.spec.name, timeout) + advice, undefined);
        this.warned = true;
        end();
      });
      this.keyWaits.add(end);
      stopped.then(end);
    });
  }

  async close(reason?: unknown): Promise<void> {
    this.closed = true;
    for (const end of this.keyWaits) end();
    for (const pending of this.all) if (pending.call !== undefined) this.abandon(pending, reason);
    await Promise.all(this.closingGenerators);
    const tearDown = () => this.opened ? this.spec.teardown?.(this.state) : undefined;
    // A `setup` that never ends must not hold up an abort.
    if (this.opened) await tearDown();
    else {
      this.opening?.then(tearDown, () => {})
        .catch((thrown) => warnOfFailedTeardown(this.spec.name, thrown));
    }
  }
}
