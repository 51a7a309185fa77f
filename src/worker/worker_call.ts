/** One call inside a worker, from its start to its outcome. */
import { CallContext, type Feedback } from "../call/context.ts";
import { Deadline, timedOut } from "../call/deadline.ts";
import { CallDriver } from "../call/driver.ts";
import { keepPushback } from "../call/pushback.ts";
import { outOfMemory, toError } from "../errors.ts";
import type { CallSettings } from "../protocol/control.ts";
import { type CallId, FIRST_CREDIT, Op } from "../protocol/messages.ts";
import type { CallFields } from "../protocol/spans.ts";
import type { StatusWriter } from "../protocol/status_buffer.ts";
import { realClock } from "../runtime/clock.ts";
import { givingUp, INTERRUPTED, interruptible } from "../runtime/inside.ts";
import { placeFrames } from "../shipping/frames.ts";
import { isFailure } from "./chain.ts";
import type { Outbox } from "./outbox.ts";
import type { Slots } from "./slots.ts";
import type { StageCode } from "./stages.ts";

export interface LoadedStage extends CallSettings, StageCode {
  readonly overMemory: (() => boolean) | undefined;
}

/** What a call runs: the stage's function, or a chain that begins with it. */
export interface Callee extends Pick<StageCode, "fn" | "takesContext"> {
  /** How an ordinary value of it is reported. */
  readonly valueOp: Op;
}

/** What a call needs of the loop that started it. */
export interface CallHost {
  readonly stage: LoadedStage;
  readonly outbox: Outbox;
  readonly slots: Slots<WorkerCall>;
  readonly status: StatusWriter;
  /** Reads the clock. */
  tick(): number;
  /** No other call is to start in this worker, and the pool is to hear of that now. */
  halt(): void;
  /** The outbox is to be sent once this thread next waits. */
  scheduleFlush(): void;
  /** A generator has added to the outbox, and goes on. */
  progressed(urgent: boolean): void;
  paused(call: WorkerCall): void;
  finished(urgent: boolean, error: Error | undefined): void;
}

type Ending = typeof Op.value | typeof Op.error | typeof Op.end;

export class WorkerCall extends CallDriver implements Feedback {
  readonly id: CallId;
  readonly sequence: number;
  readonly context: CallContext | undefined;
  /** The values that its generator may still yield. */
  credit: number = FIRST_CREDIT;
  /** What `ctx.push` was given. It leaves with the next outcome, so a second run repeats nothing. */
  pushed: unknown[] | undefined = undefined;
  private readonly host: CallHost;
  private readonly callee: Callee;
  private readonly timeout: number;
  private readonly urgent: boolean;
  private deadline: Deadline | undefined = undefined;
  private slot = -1;
  /** When it last took a slot, and the milliseconds that it had run before. */
  private since = 0;
  private ran = 0;
  /** Some of its values have been reported, so the pool can no longer run it again. */
  private reported = false;
  private over = false;

  constructor(host: CallHost, callee: Callee, id: CallId, fields: CallFields, urgent: boolean) {
    const { filter, state } = host.stage;
    super(filter);
    this.host = host;
    this.callee = callee;
    this.id = id;
    this.sequence = fields.sequence;
    this.timeout = fields.timeout;
    this.urgent = urgent;
    this.context = callee.takesContext
      ? new CallContext(fields.index, fields.attempt, state, this)
      : undefined;
  }

  /** Takes a slot, which shows the call to the pool. */
  occupy(now: number): void {
    if (this.timeout !== Infinity) {
      this.deadline ??= new Deadline(now + this.timeout, realClock, () => this.expire());
    }
    this.since = now;
    this.slot = this.host.slots.take(this, this.id, this.deadline?.due ?? Infinity);
  }

  vacate(): void {
    this.host.slots.release(this.slot);
  }

  /** Runs the call for as long as it is synchronous. It must have a slot. */
  start(item: unknown): void {
    const { fn } = this.callee;
    const { concurrency, reportsStarts } = this.host.stage;
    if (reportsStarts) {
      this.host.outbox.note(Op.started, this.id);
      this.host.outbox.flush();
    }
    let result;
    try {
      const isWatched = concurrency > 1 || this.deadline || this.host.slots.overlaps;
      result = isWatched ? this.enterWith(item) : fn(item, this.context!);
    } catch (thrown) {
      return this.threw(thrown);
    }
    this.follow(result);
  }

  /** Apart from `start`, so that a plain call allocates no closure. */
  private enterWith(item: unknown): unknown {
    const { fn } = this.callee;
    return this.enter(() => fn(item, this.context!));
  }

  /** Takes over a call whose function, called at `began`, has returned or thrown `outcome`. */
  adopt(began: number, outcome: unknown, threw: boolean): void {
    this.occupy(began);
    if (threw) this.threw(outcome);
    else this.follow(outcome);
  }

  /** The call was completed without this object. Only `ctx.push` can still reach it. */
  markOver(): void {
    this.over = true;
  }

  markReported(): void {
    if (this.generator !== undefined) this.reported = true;
  }

  grant(credit: number): void {
    this.credit = credit;
  }

  /** Goes on with a generator that has credit again. */
  resume(now: number): void {
    this.deadline?.resume();
    this.occupy(now);
    this.advance();
  }

  abandon(reason: unknown): void {
    if (this.abandoned) return;
    this.abandoned = true;
    // A paused generator has to be resumed for its `finally` block.
    this.credit = Infinity;
    this.deadline?.clear();
    if (this.context) CallContext.abort(this.context, reason);
  }

  push(item: unknown): void {
    if (!this.over) return void (this.pushed ??= []).push(item);
    this.host.outbox.add(Op.latePush, 0, item);
    this.host.scheduleFlush();
  }

  /** Runs a synchronous part of the call in a way that lets a loop in it be traced or stopped. */
  protected enter<T>(part: () => T): T {
    const { host, deadline } = this;
    const traced = host.stage.tracesBlocker && host.slots.size > 1 || host.slots.overlaps;
    if (traced) host.status.block(this.id);
    const began = deadline ? host.tick() : 0;
    try {
      return deadline && host.stage.interrupts ? interruptible(part, deadline.due - began) : part();
    } finally {
      if (traced) {
        // An interruption can come a millisecond early.
        if (deadline?.hasPassed(host.tick() + 1)) this.excuseOthers(host.tick() - began);
        host.status.block(0);
      }
    }
  }

  /** The time for which a runaway call blocked the worker does not count against the others. */
  private excuseOthers(blocked: number): void {
    for (const { id, slot, deadline } of this.host.slots.all()) {
      if (id === this.id || deadline === undefined) continue;
      deadline.extend(blocked);
      this.host.status.mark(slot, id, deadline.due);
    }
  }

  protected waiting(): void {
    this.host.tick();
    if (!this.abandoned) this.deadline?.watch();
  }

  protected returned(value: unknown): void {
    this.finish(Op.value, this.host.stage.filter ? Boolean(value) : value);
  }

  protected ended(): void {
    this.finish(Op.end, undefined);
  }

  protected threw(thrown: unknown): void {
    if (thrown === INTERRUPTED && !this.abandoned) this.expire();
    this.finish(Op.error, keepPushback(placeFrames(toError(thrown))));
  }

  protected yielded(value: unknown): boolean {
    const { host } = this;
    const now = host.tick();
    this.checkLimits(now, true);
    if (this.abandoned) return true;
    this.sendPushed();
    host.outbox.output(Op.yield, this.id, value);
    if (--this.credit > 0) {
      host.progressed(this.urgent && !this.reported);
      return true;
    }
    this.deadline?.pause();
    this.ran += now - this.since;
    this.reported = true;
    host.outbox.note(Op.paused, this.id);
    this.vacate();
    host.paused(this);
    return false;
  }

  private finish(ending: Ending, value: unknown): void {
    const { host, id, deadline } = this;
    const { outbox } = host;
    const now = host.tick();
    // In a shared worker, a late call whose timer has not fired was held up by another call.
    this.checkLimits(now, !deadline?.watched || host.stage.concurrency === 1);
    deadline?.clear();
    if (this.abandoned) outbox.note(Op.stopped, id);
    else {
      this.sendPushed();
      if (ending === Op.value) outbox.output(this.callee.valueOp, id, value);
      else if (ending === Op.error) outbox.add(ending, id, value);
      else outbox.note(ending, id);
    }
    this.over = true;
    outbox.countCall(this.ran + now - this.since);
    if (typeof value === "object") outbox.countCopying(host.tick() - now);
    this.vacate();
    // The run may end at a failure in a later stage of the chain.
    const urgent = this.urgent || this.reported ||
      this.callee.valueOp === Op.carried && isFailure(value);
    host.finished(urgent, ending === Op.error && !this.abandoned ? value as Error : undefined);
  }

  private checkLimits(now: number, checksTime: boolean): void {
    if (this.abandoned) return;
    const { name, maxMemory, overMemory } = this.host.stage;
    if (checksTime && this.deadline?.hasPassed(now)) this.expire();
    else if (overMemory?.()) this.giveUp(Op.outOfMemory, outOfMemory(name, maxMemory!));
  }

  private expire(): void {
    this.giveUp(Op.timedOut, timedOut(this.host.stage.name, this.timeout));
  }

  private giveUp(why: typeof Op.timedOut | typeof Op.outOfMemory, reason: Error): void {
    givingUp.occurred = true;
    this.sendPushed();
    this.host.outbox.note(why, this.id);
    this.host.halt();
    this.abandon(reason);
  }

  private sendPushed(): void {
    if (this.pushed === undefined) return;
    for (const item of this.pushed) this.host.outbox.add(Op.push, this.id, item);
    this.pushed = undefined;
  }
}
