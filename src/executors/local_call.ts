/** A call on the calling thread that outlives its function's return. */
import { GENERATOR, PROMISE, type ResultKind } from "../call/classify.ts";
import { CallContext } from "../call/context.ts";
import { Deadline } from "../call/deadline.ts";
import { CallDriver } from "../call/driver.ts";
import { toError } from "../errors.ts";
import { type AsyncContext, inContext } from "../runtime/async_context.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Call } from "./executor.ts";

export interface LocalCallOwner {
  readonly clock: Clock;
  expire(late: LocalCall): void;
  paused(call: Call, generator: LocalCall): void;
}

/** One object serves one call after another, which saves making its callbacks again. */
export class LocalCall extends CallDriver {
  /** Undefined while it is free, and once it is abandoned. */
  call: Call | undefined = undefined;
  /** Its generator waits at a `yield`. */
  suspended = false;
  private readonly owner: LocalCallOwner;
  /** Where it goes when its call has ended, to serve another. */
  private readonly free: LocalCall[];
  private context: CallContext | undefined = undefined;
  private asyncContext: AsyncContext | undefined = undefined;
  private deadline: Deadline | undefined = undefined;
  private onStop: (() => void) | undefined = undefined;

  constructor(owner: LocalCallOwner, free: LocalCall[], filter: boolean) {
    super(filter);
    this.owner = owner;
    this.free = free;
  }

  get generates(): boolean {
    return this.generator !== undefined;
  }

  /** `result` is a thenable or a generator, and `due` is when its time is up. */
  begin(
    call: Call,
    context: CallContext | undefined,
    result: unknown,
    kind: ResultKind,
    asyncContext?: AsyncContext,
    due?: number,
  ): void {
    this.call = call;
    this.context = context;
    this.asyncContext = asyncContext;
    if (due !== undefined) this.watch(due);
    // A generator's body begins now, as any other does. A microtask later the run could be paused.
    if (kind === GENERATOR) return this.follow(result);
    this.followLater(
      kind === PROMISE && asyncContext === undefined
        ? result as Promise<unknown>
        : this.promiseOf(result),
    );
  }

  /** As `begin`, for a promise with no deadline and in the async context of the run. */
  await(call: Call, context: CallContext | undefined, promise: Promise<unknown>): void {
    this.call = call;
    this.context = context;
    this.followLater(promise);
  }

  private watch(due: number): void {
    this.deadline = new Deadline(due, this.owner.clock, () => this.owner.expire(this));
    this.deadline.watch();
  }

  resume(): void {
    const { deadline, owner } = this;
    deadline?.resume();
    if (deadline?.hasPassed(owner.clock.now())) return owner.expire(this);
    deadline?.watch();
    this.suspended = false;
    this.advance();
  }

  /** Aborts `ctx.signal` and closes a generator. Resolves when the function has ended, if ever. */
  abandon(reason: unknown): Promise<void> {
    const { context } = this;
    const stopped = new Promise<void>((resolve) => this.onStop = resolve);
    this.abandoned = true;
    this.call = undefined;
    this.deadline?.clear();
    if (context) this.enter(() => CallContext.abort(context, reason));
    if (this.suspended) this.advance();
    return stopped;
  }

  protected enter<T>(part: () => T): T {
    return inContext(this.asyncContext, part);
  }

  protected waiting(): void {}

  protected returned(value: unknown): void {
    this.leave()?.resolve(value);
  }

  protected ended(): void {
    this.leave()?.end();
  }

  protected threw(thrown: unknown): void {
    this.leave()?.reject(toError(thrown));
  }

  protected yielded(value: unknown): boolean {
    const call = this.call!;
    if (call.emit(value) || this.abandoned) return true;
    this.suspended = true;
    this.deadline?.pause();
    this.owner.paused(call, this);
    return false;
  }

  /** Gives the call, to be settled, unless it was abandoned. */
  private leave(): Call | undefined {
    const { call } = this;
    if (call === undefined) return void this.onStop!();
    if (this.deadline !== undefined) this.deadline.clear();
    this.call =
      this.context =
      this.asyncContext =
      this.deadline =
      this.generator =
        undefined;
    this.free.push(this);
    return call;
  }
}
