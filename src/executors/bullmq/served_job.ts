/** One job on a server: its items become calls of the local pool, and their outcomes events. */
import { Buffer } from "node:buffer";
import { isAttemptTimeout, timedOut } from "../../call/deadline.ts";
import { retryAfter } from "../../call/pushback.ts";
import { Tagged } from "../../call/context.ts";
import { unpack } from "../../codec/values.ts";
import { ANY_WORKER, type Call } from "../executor.ts";
import { EMIT, END, type JobData, NOT_STARTED, REJECT, RESOLVE, WINDOW } from "./protocol.ts";
import { HOLD_MS, type TaskPool } from "./task_pool.ts";
import type { Replies } from "./replies.ts";

/** What a server knows of a run, from its latest notice. */
export interface KnownRun {
  readonly replies: Replies;
  readonly jobs: Set<ServedJob>;
  pool: TaskPool<ServedJob> | undefined;
  cancelled: ReadonlySet<number>;
  recalled: ReadonlySet<number>;
  allowed: ReadonlyMap<number, number>;
  heardAt: number;
}

/** More than a job has items. */
const SEQUENCES_PER_JOB = 1024;

class ServedCall implements Call {
  readonly job: ServedJob;
  readonly id: number;
  value: unknown;
  readonly index: number;
  readonly attempt: number;
  readonly timeout: number;
  readonly asyncContext = undefined;
  sequence = 0;
  worker = ANY_WORKER;
  yielded = 0;
  private pushed: unknown[] | undefined;

  constructor(job: ServedJob, position: number, value: unknown, details: number[]) {
    this.job = job;
    this.id = job.data.first + position;
    this.value = value;
    this.index = details[3 * position]!;
    this.attempt = details[3 * position + 1]!;
    this.timeout = details[3 * position + 2]!;
  }

  place(sequence: number, worker: number = this.worker): void {
    this.sequence = sequence;
    this.worker = worker;
  }

  restore(value: unknown): void {
    this.value = value;
  }

  recalled(): void {
    this.report(NOT_STARTED, undefined, undefined);
  }

  /** A server has no keys to hold. */
  stillRunning(): void {}

  resolve(value: unknown, ran?: number): void {
    this.report(RESOLVE, value, ran);
  }

  emit(value: unknown): boolean {
    this.report(EMIT, value, undefined);
    this.yielded++;
    return this.job.goesOn(this);
  }

  end(ran?: number): void {
    this.report(END, undefined, ran);
  }

  reject(error: Error, ran?: number): void {
    const { run, data, pool } = this.job;
    // The run has to hear of the error first, or it would send the calls that it gets back again.
    const jobs = retryAfter(error) > 0 ? [...run.jobs].filter(({ data }) => data.returnable) : [];
    for (const job of jobs) job.givesBack = true;
    // The pool knows the task's name, but the message should have the stage's.
    const late = isAttemptTimeout(error);
    this.report(REJECT, late ? timedOut(data.stage, this.timeout) : error, ran);
    if (jobs.length > 0) pool?.executor.recall(isRecalled);
  }

  /** Pushed items wait for the call's next event, so that a repeated job does not repeat them. */
  push(item: unknown): void {
    (this.pushed ??= []).push(item);
  }

  private report(kind: number, given: unknown, ran: number | undefined): void {
    const { id, yielded: sequence, pushed } = this;
    const { queue, value } = Tagged.is(given) ? given : { queue: undefined, value: given };
    this.pushed = undefined;
    this.job.run.replies.add({ id, kind, sequence, ran, queue, value, pushed });
    if (kind !== EMIT) this.job.settled(this, ran);
  }
}

export class ServedJob {
  readonly data: JobData;
  readonly run: KnownRun;
  /** Resolves when every call has been reported or dropped. */
  readonly done: Promise<void>;
  pool: TaskPool<ServedJob> | undefined;
  /** Its calls that have not started go back to the run. */
  givesBack = false;
  private readonly unstarted: ServedCall[];
  private readonly running = new Set<ServedCall>();
  private readonly paused = new Set<ServedCall>();
  private limit = Infinity;
  private finish!: () => void;

  constructor(data: JobData, run: KnownRun) {
    this.data = data;
    this.run = run;
    this.done = new Promise((resolve) => this.finish = resolve);
    const values = unpack(Buffer.from(data.items, "base64"));
    const details = values.pop() as number[];
    this.unstarted = values.map((value, i) => new ServedCall(this, i, value, details)).reverse();
  }

  /** It waits for its run's reader, so it should not keep the server from other jobs. */
  get idle(): boolean {
    return this.paused.size > 0;
  }

  /** A run queues a job without items so that a fleet at zero starts a server. */
  get isEmpty(): boolean {
    return this.running.size + this.unstarted.length === 0;
  }

  get load(): number {
    return this.idle ? 0 : Math.min(this.running.size, this.data.width);
  }

  start(pool: TaskPool<ServedJob>): void {
    this.pool = pool;
    const { width } = this.data;
    const turn = pool.add(this);
    // Keeping the calls to as many workers as `width` allows lets them all go at once, in few messages.
    const narrow = width < Math.min(this.unstarted.length, pool.workers * pool.concurrency);
    const workers = narrow ? Math.floor(width / pool.concurrency) : 0;
    if (narrow && workers === 0) this.limit = width;
    for (const call of this.unstarted) {
      const position = call.id - this.data.first;
      const worker = workers > 0
        ? (turn * workers + position % workers) % pool.workers
        : ANY_WORKER;
      call.place(turn * SEQUENCES_PER_JOB + position, worker);
    }
    if ([...pool.jobs].some((job) => job.idle)) ServedJob.overtake(pool);
    this.feed();
    const timer = setTimeout(() => this.overdue(), HOLD_MS);
    this.done.then(() => clearTimeout(timer));
  }

  /** The job is slower than the run expected, or behind one that is. Other servers may be idle. */
  private overdue(): void {
    const { pool, data, running, unstarted } = this;
    if (this.idle) return;
    pool!.measured(HOLD_MS);
    const waits = running.size + unstarted.length > data.width || pool!.freeSlots < 0;
    if (!waits || !data.returnable) return;
    this.givesBack = true;
    for (const call of unstarted.splice(0).reverse()) call.recalled();
    pool!.executor.recall(isRecalled);
  }

  /**
   * Puts the other jobs before the paused ones. A paused generator lends its slot only to a call of
   * lower sequence, and one run's stalled reader must not stop every other run.
   */
  private static overtake(pool: TaskPool<ServedJob>): void {
    for (const job of [...pool.jobs].reverse()) {
      if (job.idle) continue;
      const first = pool.earlierTurn() * SEQUENCES_PER_JOB;
      for (const call of [...job.running, ...job.unstarted]) {
        call.place(first + call.id - job.data.first);
      }
    }
    pool.executor.flush();
  }

  private feed(): void {
    const { executor } = this.pool!;
    const before = this.unstarted.length;
    while (this.unstarted.length > 0 && this.running.size < this.limit) {
      const call = this.unstarted.pop()!;
      if (this.run.cancelled.has(call.id)) continue;
      if (isRecalled(call)) {
        call.recalled();
        continue;
      }
      this.running.add(call);
      executor.run(call);
    }
    if (this.unstarted.length < before) executor.flush();
    if (this.running.size === 0) this.finish();
  }

  settled(call: ServedCall, ran?: number): void {
    this.paused.delete(call);
    if (!this.running.delete(call)) return;
    if (ran !== undefined && !this.givesBack) this.pool!.measured(ran);
    this.feed();
    if (this.running.size < this.data.width) this.pool!.changed();
  }

  goesOn(call: ServedCall): boolean {
    if (this.paused.has(call)) return false;
    if (this.mayYield(call)) return true;
    this.paused.add(call);
    ServedJob.overtake(this.pool!);
    this.pool!.changed();
    return false;
  }

  private mayYield(call: ServedCall): boolean {
    return call.yielded < (this.run.allowed.get(call.id) ?? WINDOW);
  }

  /** Acts on the run's latest notice. */
  update(): void {
    if (this.run.recalled.size > 0 && [...this.running].some(isRecalled)) {
      this.pool!.executor.recall(isRecalled);
    }
    for (const call of this.run.cancelled.size > 0 ? [...this.running] : []) {
      if (!this.run.cancelled.has(call.id)) continue;
      this.pool!.executor.cancel(call, cancellation());
      this.settled(call);
    }
    for (const call of [...this.paused]) {
      if (this.mayYield(call) && this.paused.delete(call)) this.pool!.executor.resume(call);
    }
  }

  /** Fails the calls of a job that has not started, with an error that is no timeout. */
  fail(error: Error): void {
    for (const call of this.unstarted.splice(0).reverse()) call.reject(error);
    this.finish();
  }

  failRun(error: Error): void {
    this.run.replies.fatal(error);
    this.drop();
  }

  /** Ends the calls without a word to the run. */
  drop(): void {
    const calls = [...this.running];
    this.unstarted.length = 0;
    this.running.clear();
    this.paused.clear();
    // From the last, so that ending one does not start the next.
    for (const call of calls.reverse()) this.pool!.executor.cancel(call, cancellation());
    this.finish();
  }
}

function isRecalled(call: Call): boolean {
  const { job, id } = call as ServedCall;
  return job.givesBack || job.run.recalled.has(id);
}

function cancellation(): Error {
  return new DOMException("The item was cancelled", "AbortError");
}
