/** Decides, inside a worker, which call starts next, when to report and what to hand back. */
import { defer } from "../runtime/host.ts";
import type { BoardWriter } from "../protocol/status_buffer.ts";
import { Caller, type Stage } from "./caller.ts";
import type { Job } from "./job.ts";
import { JobQueue } from "./job_queue.ts";
import type { Outbox } from "./outbox.ts";
import { type ChunkMessage, GRACE, Op, type Seq } from "../protocol/messages.ts";
import { Slots } from "./slots.ts";
import { maySprint, sprint } from "./sprint.ts";

/** Milliseconds after which a busy worker reports what it has. */
const SLICE = 25;
/** Unstarted calls go back when they look like more than this many milliseconds of work. */
const BACKLOG = 60;
/** They also do when an asynchronous call has kept them waiting for this many. */
const HELD_UP = 10;

export class CallLoop {
  readonly outbox: Outbox;
  readonly slots: Slots;
  readonly board: BoardWriter;
  private readonly caller: Caller;
  private readonly concurrency: number;
  private readonly sprints: boolean;
  private readonly queue = new JobQueue();
  /** Generators that wait for credit or, once they have it, for a slot. */
  private readonly stalled = new Map<Seq, Job>();
  private revoked = 0;
  private epoch = 0;
  private pumping = false;
  private sliceStart = 0;
  private reportDue = false;
  private flushScheduled = false;
  private backlogTimer: ReturnType<typeof setTimeout> | undefined;
  private onIdle: (() => void) | undefined;

  constructor(stage: Stage, outbox: Outbox, board: BoardWriter) {
    this.board = board;
    this.concurrency = stage.concurrency;
    this.sprints = maySprint(stage);
    this.outbox = outbox;
    this.slots = new Slots(board);
    this.caller = new Caller(stage, this);
  }

  accept(chunk: ChunkMessage): void {
    if (chunk[5] !== this.epoch) return;
    const began = performance.now();
    this.queue.add(chunk);
    const now = performance.now();
    this.outbox.copy += now - began;
    if (this.outbox.empty) this.sliceStart = now;
    this.pump(now);
  }

  credit(seq: Seq, values: number): void {
    const job = this.stalled.get(seq);
    if (!job) return;
    job.stream!.credit = values;
    this.pump(this.sliceStart = performance.now());
  }

  cancel(seq: Seq, reason: unknown): void {
    const job = this.stalled.get(seq) ?? this.slots.all().find((job) => job.seq === seq);
    if (job) this.abandon(job, reason);
    else if (this.queue.remove(seq)) this.outbox.note(Op.dropped, seq);
    this.pump(performance.now());
  }

  /** Aborts every call, and resolves when all have ended or their grace is over. */
  async stop(reason: unknown): Promise<void> {
    this.halt();
    for (const job of [...this.slots.all(), ...this.stalled.values()]) this.abandon(job, reason);
    this.pump(performance.now());
    if (this.slots.size + this.stalled.size === 0) return;
    await new Promise<void>((resolve) => {
      this.onIdle = resolve;
      setTimeout(resolve, GRACE);
    });
  }

  /** No other call starts in this worker. */
  halt(): void {
    this.revoked = Infinity;
  }

  /** To be asked after the call's mark, so that either the pool sees that or this sees its answer. */
  isRevoked(seq: Seq): boolean {
    return seq <= (this.revoked = Math.max(this.revoked, this.board.revoked()));
  }

  /** The call no longer runs: it has ended, or with `stalls` it waits for credit. */
  vacate(job: Job, now: number, stalls: boolean): void {
    this.slots.release(job);
    if (stalls) this.stalled.set(job.seq, job);
    if (stalls || job.urgent || job.stream?.public) this.reportDue = true;
    this.pump(now);
  }

  /** Reports now if the slice is over, and otherwise before the worker next waits. */
  progress(now: number, urgent: boolean): void {
    if (urgent || this.outbox.heavy || now - this.sliceStart > SLICE) this.report(now);
    else this.scheduleFlush();
  }

  flush(): void {
    this.slots.wipe();
    this.reportDue = false;
    if (this.outbox.empty) return;
    for (const job of this.slots.size > 0 ? this.slots.all() : []) {
      if (job.stream) job.stream.public = true;
    }
    this.outbox.flush();
  }

  private abandon(job: Job, reason: unknown): void {
    // A stalled generator needs a slot for its `finally` block.
    if (job.stream) job.stream.credit = Infinity;
    this.caller.abandon(job, reason);
  }

  private pump(now: number): void {
    if (this.pumping) return;
    this.pumping = true;
    const { queue, slots, stalled, caller, outbox } = this;
    for (;;) {
      if (this.reportDue || outbox.heavy || now - this.sliceStart > SLICE) now = this.report(now);
      const chunk = this.sprints && slots.size + stalled.size === 0 ? queue.plain : undefined;
      if (chunk !== undefined && chunk.first + chunk.at > this.revoked) {
        now = sprint(this, caller, chunk, now, this.sliceStart + SLICE);
        continue;
      }
      const job = queue.peek();
      if (job !== undefined && job.seq <= this.revoked) {
        queue.shift();
        this.giveBack(job);
        outbox.note(Op.back, job.seq);
        continue;
      }
      if (slots.size >= this.concurrency) break;
      const resumed = stalled.size > 0 ? this.takeResumed() : undefined;
      if (resumed) now = caller.resume(resumed, now);
      else if (job === undefined) break;
      else if (stalled.size > 0 && !this.mayBorrow(job)) this.handBack(0);
      else {
        job.started = now;
        slots.take(job);
        if (this.isRevoked(job.seq)) slots.release(job);
        else {
          queue.shift();
          now = caller.start(job);
        }
      }
    }
    slots.wipe();
    if (slots.size === 0) this.flush();
    else if (!outbox.empty) this.scheduleFlush();
    if (queue.size > 0) this.watchBacklog();
    else if (slots.size + stalled.size === 0) this.onIdle?.();
    this.pumping = false;
  }

  private takeResumed(): Job | undefined {
    for (const job of this.stalled.values()) {
      if (job.stream!.credit > 0 && this.stalled.delete(job.seq)) return job;
    }
  }

  /** A stalled generator keeps its slot, but lends it to a call that comes before it. */
  private mayBorrow(job: Job): boolean {
    let taken = this.slots.size;
    for (const { order } of this.stalled.values()) if (order <= job.order) taken++;
    return taken < this.concurrency;
  }

  private report(now: number): number {
    const each = (now - this.sliceStart) / Math.max(this.outbox.finished, 1);
    if (now - this.sliceStart > SLICE && this.queue.size * each > BACKLOG) {
      this.handBack(Math.max(Math.floor(SLICE / each), this.concurrency - this.slots.size - 1));
    }
    this.flush();
    return this.sliceStart = performance.now();
  }

  private handBack(keep: number): void {
    this.slots.wipe();
    this.revoked = Math.max(this.revoked, this.board.revoked());
    // The pool no longer counts revoked calls, and may have sent one that has to start in their place.
    if (this.queue.size <= keep || this.queue.peek()!.seq <= this.revoked) return;
    const rest = this.queue.cut(keep);
    for (const job of rest) this.giveBack(job);
    this.outbox.note(Op.rest, rest[0]!.seq);
    this.epoch++;
    this.reportDue = true;
  }

  private giveBack(job: Job): void {
    if (job.moved) this.outbox.add(Op.returned, job.seq, job.value);
  }

  /** The worker is about to die. What is reported now need not run again, and is not lost with it. */
  lastWords(): void {
    for (const job of this.queue.cut(0)) this.giveBack(job);
    this.flush();
  }

  private scheduleFlush(): void {
    if (this.flushScheduled) return;
    this.flushScheduled = true;
    defer(() => {
      this.flushScheduled = false;
      this.flush();
    });
  }

  /** Hands back the calls that wait behind asynchronous ones which have turned out slow. */
  private watchBacklog(): void {
    if (this.backlogTimer !== undefined) return;
    const first = this.queue.peek();
    this.backlogTimer = setTimeout(() => {
      this.backlogTimer = undefined;
      if (this.queue.peek() === first) {
        this.handBack(0);
        this.flush();
      } else if (this.queue.size > 0) this.watchBacklog();
    }, HELD_UP);
  }
}
