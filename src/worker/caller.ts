/** Takes one call from its start to its outcome, inside a worker. */
import { show, timedOut, toError, WorkerError } from "../errors.ts";
import type { StageFunction } from "../plan/plan.ts";
import { LONGEST_DELAY } from "../runtime/host.ts";
import { INTERRUPTED, interruptible } from "../runtime/inside.ts";
import type { CallLoop } from "./call_loop.ts";
import { CallContext, isGenerator, takesContext } from "../call/context.ts";
import { type Job, Stream } from "./job.ts";
import { Op } from "../protocol/messages.ts";

export interface Stage {
  name: string;
  fn: StageFunction;
  state: unknown;
  filter: boolean;
  concurrency: number;
  interrupts: boolean;
  maxMemory: number | undefined;
  overMemory: (() => boolean) | undefined;
}

type Ending = typeof Op.value | typeof Op.error | typeof Op.end;

export class Caller {
  readonly stage: Stage;
  /** Bound, or V8's middle tier would inline it here, where a long loop in it is never optimised. */
  readonly fn: StageFunction;
  readonly contextual: boolean;
  private readonly loop: CallLoop;
  /** The latest reading of the clock, which is read once per call. */
  private now = 0;
  private memoryCheckedAt = 0;
  /** A call with a timeout has been seen. */
  private timed = false;

  constructor(stage: Stage, loop: CallLoop) {
    this.stage = stage;
    this.loop = loop;
    this.fn = Function.prototype.bind.call(stage.fn, undefined);
    this.contextual = takesContext(stage.fn);
  }

  /** Runs the call for as long as it is synchronous, and gives the time. */
  start(job: Job): number {
    const { fn, stage: { concurrency, interrupts } } = this;
    const { value } = job;
    if (this.contextual) this.prepare(job);
    const context = job.context!;
    job.value = undefined;
    try {
      const result = concurrency > 1 || interrupts && job.timeout !== Infinity
        ? this.guarded(job, value, context)
        : fn(value, context);
      this.gave(job, result);
    } catch (error) {
      this.finish(job, Op.error, error);
    }
    return this.now;
  }

  /** Gives the job its `ctx`. */
  prepare(job: Job): Job {
    job.context = new CallContext(job.index, job.attempt, this.stage.state, job);
    return job;
  }

  /** Takes over a call whose function has returned or thrown `outcome`, and gives the time. */
  adopt(job: Job, started: number, outcome: unknown, threw: boolean): number {
    job.started = started;
    this.loop.slots.take(job);
    try {
      if (threw) throw outcome;
      this.gave(job, outcome);
    } catch (error) {
      this.finish(job, Op.error, error);
    }
    return this.now;
  }

  private gave(job: Job, result: unknown): void {
    if (typeof (result as PromiseLike<unknown> | undefined)?.then === "function") {
      this.follow(job, result);
    } else this.returned(job, result);
  }

  // These two are apart from `start` so that a plain call allocates no closure scope.

  private guarded(job: Job, value: unknown, context: CallContext): unknown {
    const { fn } = this;
    return this.step(job, () => fn(value, context));
  }

  private follow(job: Job, promise: unknown): void {
    Promise.resolve(promise).then(
      (value) => this.returned(job, value),
      (error) => this.finish(job, Op.error, error),
    );
    this.wait(job);
  }

  /** Goes on with a generator that has new credit, and gives the time. */
  resume(job: Job, now: number): number {
    job.started += now - job.stream!.stalledAt;
    this.loop.slots.take(job);
    this.drive(job);
    return this.now;
  }

  abandon(job: Job, reason: unknown): void {
    if (job.abandoned) return;
    job.abandoned = true;
    clearTimeout(job.timer);
    if (job.context) CallContext.abort(job.context, reason);
  }

  /** Runs a synchronous part of the call, in a way that lets a loop in it be traced or stopped. */
  private step<T>(job: Job, part: () => T): T {
    const { board, slots } = this.loop;
    this.timed ||= job.timeout !== Infinity;
    const shared = this.timed && slots.size > 1;
    if (shared) board.block(job.seq);
    const began = this.timed ? performance.now() : 0;
    try {
      return this.stage.interrupts && job.timeout !== Infinity
        ? interruptible(part, job.started + job.timeout - began)
        : part();
    } finally {
      if (shared) {
        const now = performance.now();
        if (now - job.started >= job.timeout - 1) this.excuseOthers(job, now - began);
        board.block(0);
      }
    }
  }

  /** The time for which a runaway call blocked the worker does not count against the others. */
  private excuseOthers(culprit: Job, blocked: number): void {
    for (const job of this.loop.slots.all()) {
      if (job === culprit) continue;
      job.started += blocked;
      this.loop.slots.mark(job);
    }
  }

  /** The call has given way to the event loop, so a timer can keep its limit. */
  private wait(job: Job): void {
    const now = this.now = performance.now();
    if (job.timeout === Infinity || job.timer !== undefined || job.abandoned) return;
    job.timer = setTimeout(() => {
      job.timer = undefined;
      if (performance.now() - job.started < job.timeout) return this.wait(job);
      this.condemn(job, timedOut(this.stage.name, job.timeout));
    }, Math.min(Math.max(job.started + job.timeout - now, 0), LONGEST_DELAY));
  }

  private condemn(job: Job, error: Error): void {
    this.loop.halt();
    this.sendPushed(job);
    this.loop.outbox.add(Op.fatal, job.seq, error);
    this.loop.flush();
    this.abandon(job, error);
  }

  private returned(job: Job, value: unknown): void {
    if (this.stage.filter) this.finish(job, Op.value, Boolean(value));
    else if (typeof value === "object" && value !== null && isGenerator(value)) {
      job.stream = new Stream(value);
      this.drive(job);
    } else this.finish(job, Op.value, value);
  }

  private drive(job: Job): void {
    const { generator } = job.stream!;
    const next = () => job.abandoned ? generator.return(undefined) : generator.next();
    try {
      for (;;) {
        const step = this.step(job, next);
        if (step instanceof Promise) {
          step.then(
            (step) => this.yielded(job, step) && this.drive(job),
            (error) => this.finish(job, Op.error, error),
          );
          return this.wait(job);
        }
        if (!this.yielded(job, step)) return;
      }
    } catch (error) {
      this.finish(job, Op.error, error);
    }
  }

  /** Tells whether to ask for another value. */
  private yielded(job: Job, step: IteratorResult<unknown>): boolean {
    if (step.done) {
      this.finish(job, Op.end, undefined);
      return false;
    }
    const { loop } = this;
    const stream = job.stream!;
    const now = this.now = performance.now();
    this.checkLimits(job, now, true);
    if (job.abandoned) return true;
    this.sendPushed(job);
    loop.outbox.output(Op.yield, job.seq, step.value);
    if (--stream.credit > 0) {
      loop.progress(now, job.urgent && !stream.public);
      return true;
    }
    clearTimeout(job.timer);
    job.timer = undefined;
    stream.stalledAt = now;
    stream.public = true;
    loop.outbox.note(Op.stall, job.seq);
    loop.vacate(job, now, true);
    return false;
  }

  private finish(job: Job, ending: Ending, value: unknown): void {
    const { outbox } = this.loop;
    const now = this.now = performance.now();
    if (job.timer !== undefined) clearTimeout(job.timer);
    if (value === INTERRUPTED && !job.abandoned) {
      this.condemn(job, timedOut(this.stage.name, job.timeout));
    }
    // A call whose timer is still set, in a shared worker, was held up by another if it is late.
    this.checkLimits(job, now, job.timer === undefined || this.stage.concurrency === 1);
    if (job.abandoned) outbox.note(Op.dropped, job.seq);
    else {
      if (job.pushed !== undefined) this.sendPushed(job);
      if (ending === Op.value) outbox.output(ending, job.seq, value);
      else if (ending === Op.error) outbox.add(ending, job.seq, toError(value));
      else outbox.note(ending, job.seq);
    }
    outbox.finished++;
    outbox.work += now - job.started;
    if (typeof value === "object") outbox.copy += (this.now = performance.now()) - now;
    this.loop.vacate(job, this.now, false);
  }

  private checkLimits(job: Job, now: number, time: boolean): void {
    if (job.abandoned) return;
    const { name, maxMemory, overMemory } = this.stage;
    if (time && now - job.started > job.timeout) this.condemn(job, timedOut(name, job.timeout));
    // Nothing can fill much memory in less than a millisecond.
    else if (overMemory !== undefined && now - this.memoryCheckedAt > 1) {
      if (overMemory()) this.condemn(job, outOfMemory(name, maxMemory!));
      this.memoryCheckedAt = this.now = performance.now();
    }
  }

  private sendPushed(job: Job): void {
    for (const item of job.pushed ?? []) this.loop.outbox.add(Op.push, job.seq, item);
    job.pushed = undefined;
  }
}

function outOfMemory(stage: string, limit: number): WorkerError {
  return new WorkerError(
    `A worker of stage ${show(stage)} ran out of memory: maxMemory is ${limit} MB`,
  );
}
