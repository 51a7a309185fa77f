/** Decides, inside a worker, which call starts next, when to report and what to hand back. */
import { GRACE } from "../call/deadline.ts";
import { retryAfter } from "../call/pushback.ts";
import { lentSlots } from "../call/slot_lending.ts";
import type { Medium } from "../codec/values.ts";
import { type CallId, type CallsMessage, Op } from "../protocol/messages.ts";
import type { StatusWriter } from "../protocol/status_buffer.ts";
import { defer, realTime } from "../runtime/host.ts";
import { givingUp } from "../runtime/inside.ts";
import { Chain, type Link } from "./chain.ts";
import { Delivery, Inbox } from "./inbox.ts";
import type { Outbox } from "./outbox.ts";
import { allowsPlainCalls, runPlainCalls } from "./plain_calls.ts";
import { Slots } from "./slots.ts";
import { type Callee, type CallHost, type LoadedStage, WorkerCall } from "./worker_call.ts";

/** A busy worker reports this often. It is a little more than the work in a message: one report each. */
const REPORT_MS = 25;
/** A worker is sent two messages of 20 ms. With this much work left, its items have turned slow. */
const MAX_BACKLOG_MS = 60;
/** A worker is sent two reports' worth of results. If it has held this many, they have turned large. */
const MAX_BACKLOG_REPORTS = 4;
/** An asynchronous call that keeps others waiting this long is too slow to have calls sent ahead. */
const MAX_HELD_UP_MS = 10;

export class CallLoop implements CallHost {
  readonly stage: LoadedStage;
  readonly outbox: Outbox;
  readonly slots: Slots<WorkerCall>;
  readonly status: StatusWriter;
  ranPlainCalls = false;
  private readonly alone: Callee;
  private chain: Chain | undefined = undefined;
  private chained: Callee | undefined = undefined;
  private readonly inbox = new Inbox();
  /** Generators that wait for credit or, once they have it, for a slot. */
  private readonly pausedCalls = new Map<CallId, WorkerCall>();
  private lastReceived: CallId = 0;
  /** The call that was last about to start. */
  private current: CallId = 0;
  private revoked: CallId = 0;
  /** Counts its hand-backs. A message that the pool sent before it heard of the last one is void. */
  private epoch = 0;
  private failures = 0;
  private now = 0;
  private reportedAt = 0;
  private reportDue = false;
  /** The last report was full. One large result says little about the next, but two in a row do. */
  private wasFull = false;
  /** The most calls that have waited here since the last hand-back. Messages on their way are unseen. */
  private mostWaiting = 0;
  private pumping = false;
  private flushScheduled = false;
  private backlogTimer: ReturnType<typeof setTimeout> | undefined;
  private onIdle: (() => void) | undefined;

  constructor(stage: LoadedStage, outbox: Outbox, status: StatusWriter) {
    this.stage = stage;
    this.outbox = outbox;
    this.status = status;
    this.slots = new Slots(status);
    this.alone = { fn: stage.fn, takesContext: stage.takesContext, valueOp: Op.value };
  }

  /** The calls of chained messages go on through these stages. */
  chainTo(later: Link[], patience: number, medium: Medium): void {
    const links = [this.stage, ...later];
    const chain = this.chain = new Chain(links, patience, medium, this.outbox, {
      isRecalled: () => !this.mayStart(this.current),
      isStopped: () => this.revoked === Infinity,
    });
    const takesContext = links.some((link) => link.takesContext);
    this.chained = {
      fn: (item, context) => chain.call(item, context),
      takesContext,
      valueOp: Op.carried,
    };
  }

  private calleeOf({ chained }: Delivery): Callee {
    return chained ? this.chained! : this.alone;
  }

  accept(message: CallsMessage): void {
    const began = realTime();
    const delivery = new Delivery(message);
    this.lastReceived = delivery.nextId + delivery.size - 1;
    if (delivery.epoch !== this.epoch && !delivery.moved) return;
    this.inbox.add(delivery);
    this.mostWaiting = Math.max(this.mostWaiting, this.inbox.size);
    this.outbox.countCopying(this.tick() - began);
    if (this.outbox.empty) this.reportedAt = this.now;
    this.pump();
  }

  credit(id: CallId, values: number): void {
    this.pausedCalls.get(id)?.grant(values);
    this.reportedAt = this.tick();
    this.pump();
  }

  cancel(id: CallId, reason: unknown): void {
    const started = this.started().find((call) => call.id === id);
    started?.abandon(reason);
    this.revoke(started ? 0 : id);
  }

  revoke(last: CallId): void {
    this.revoked = Math.max(this.revoked, last);
    this.tick();
    this.pump();
  }

  /** Aborts every call, and tells whether all have ended within their grace. */
  async stop(reason: unknown): Promise<boolean> {
    for (const call of this.started()) call.abandon(reason);
    this.revoke(Infinity);
    if (this.slots.size + this.pausedCalls.size === 0) return true;
    const ended = await new Promise<boolean>((resolve) => {
      this.whenIdle(() => resolve(true));
      setTimeout(() => resolve(false), GRACE);
    });
    givingUp.occurred ||= !ended;
    return ended;
  }

  /** The number of the stage whose call is under way, if any is. */
  get busyStage(): number | undefined {
    if (this.slots.size + this.pausedCalls.size === 0) return undefined;
    return (this.chain?.awaited ?? this.stage).number;
  }

  /** Calls `listener` once, when the calls that are under way have ended. */
  whenIdle(listener: () => void): void {
    this.onIdle = () => {
      this.onIdle = undefined;
      listener();
    };
  }

  tick(): number {
    return this.now = realTime();
  }

  halt(): void {
    this.revoked = Infinity;
    this.flush();
  }

  /** To be asked after the call's mark, so that either the pool sees that or this sees its answer. */
  mayStart(id: CallId): boolean {
    this.current = id;
    return id > (this.revoked = Math.max(this.revoked, this.status.revoked()));
  }

  progressed(urgent: boolean): void {
    if (urgent || this.outbox.full || this.now - this.reportedAt > REPORT_MS) this.report();
    else this.scheduleFlush();
  }

  paused(call: WorkerCall): void {
    this.pausedCalls.set(call.id, call);
    this.reportDue = true;
    this.pump();
  }

  finished(urgent: boolean, error: Error | undefined): void {
    const counts = error !== undefined && this.stage.maxFailures !== undefined;
    if (urgent || counts) this.reportDue = true;
    // The failure ends the run's input or holds its calls, so the pool has to choose which may start.
    const isLast = counts && ++this.failures === this.stage.maxFailures;
    if (isLast || error !== undefined && this.stage.heedsRetryAfter && retryAfter(error) > 0) {
      this.handBackAllBut(0);
    }
    this.pump();
  }

  /** Sends what there is to report. A call whose outcome has been sent need not run again. */
  flush(): void {
    // A large result can use up the memory as it is packed, and its call is then the one to blame.
    if (this.outbox.full && this.stage.overMemory) this.slots.keepStale();
    else this.slots.clearStale();
    this.reportDue = false;
    if (this.outbox.empty) return;
    if (this.slots.size > 0) { for (const call of this.slots.all()) call.markReported(); }
    this.outbox.flush();
    this.slots.clearStale();
  }

  /** The worker is about to die, and the moved items that it has not started would be lost with it. */
  flushBeforeExit(): void {
    this.truncate(0);
    this.flush();
  }

  private started(): WorkerCall[] {
    return [...this.slots.all(), ...this.pausedCalls.values()];
  }

  private pump(): void {
    if (this.pumping) return;
    this.pumping = true;
    const { inbox, slots, outbox } = this;
    do {
      if (this.reportDue || outbox.full || this.now - this.reportedAt > REPORT_MS) this.report();
    } while (this.step());
    slots.clearStale();
    if (slots.size === 0) this.flush();
    else if (!outbox.empty) this.scheduleFlush();
    if (inbox.head !== undefined) this.watchBacklog();
    else if (slots.size + this.pausedCalls.size === 0) this.onIdle?.();
    this.pumping = false;
  }

  /** Starts, resumes or gives back the next call. Tells whether there may be more to do. */
  private step(): boolean {
    const { slots, pausedCalls, stage } = this;
    const next = this.inbox.head;
    if (next !== undefined && next.nextId <= this.revoked) {
      const id = next.nextId;
      const item = next.shift();
      if (next.moved) this.outbox.add(Op.returned, id, item);
      else this.outbox.note(Op.notStarted, id);
      return true;
    }
    if (slots.size >= stage.concurrency) return false;
    if (pausedCalls.size > 0 && this.resumeOne()) return true;
    if (next === undefined) return false;

    if (next.plain && slots.size + pausedCalls.size === 0 && allowsPlainCalls(stage)) {
      this.ranPlainCalls = true;
      runPlainCalls(this, this.calleeOf(next), next, this.reportedAt + REPORT_MS);
    } else if (pausedCalls.size === 0 || this.hasSlotFor(next)) this.startNext(next);
    else this.handBack(0);
    return true;
  }

  private resumeOne(): boolean {
    for (const call of this.pausedCalls.values()) {
      if (call.credit <= 0) continue;
      this.pausedCalls.delete(call.id);
      call.resume(this.now);
      return true;
    }
    return false;
  }

  private hasSlotFor(next: Delivery): boolean {
    const { slots, pausedCalls, stage } = this;
    const lent = lentSlots(pausedCalls.values(), next.fieldsOf(next.nextId).sequence);
    return slots.size + pausedCalls.size - lent < stage.concurrency;
  }

  private startNext(next: Delivery): void {
    const id = next.nextId;
    const call = new WorkerCall(this, this.calleeOf(next), id, next.fieldsOf(id), next.urgent);
    call.occupy(this.now);
    if (this.mayStart(id)) call.start(next.shift());
    else call.vacate();
  }

  private report(): void {
    const elapsed = this.now - this.reportedAt;
    // Moved items come only a few at a time, and are expected to be large.
    const full = this.outbox.full && !this.inbox.head?.moved;
    const finished = Math.max(this.outbox.finished, 1);
    const each = elapsed / finished;
    const free = this.stage.concurrency - this.slots.size;
    if (full && this.wasFull && this.mostWaiting > MAX_BACKLOG_REPORTS * finished) {
      this.handBackAllBut(Math.max(finished, free - 1));
    } else if (elapsed > REPORT_MS && this.inbox.size * each > MAX_BACKLOG_MS) {
      this.handBack(Math.max(Math.floor(REPORT_MS / each), free - 1));
    }
    this.wasFull = full;
    this.flush();
    this.reportedAt = this.tick();
  }

  private handBack(keep: number): void {
    const first = this.truncate(keep);
    if (first !== undefined) this.handBackFrom(first);
  }

  /** As `handBack`, but it voids the messages on their way even if no call here has to go. */
  private handBackAllBut(keep: number): void {
    this.handBackFrom(this.truncate(keep) ?? this.lastReceived + 1);
  }

  private truncate(keep: number): CallId | undefined {
    return this.inbox.truncate(keep, (id, item) => this.outbox.add(Op.returned, id, item));
  }

  private handBackFrom(first: CallId): void {
    this.outbox.note(Op.handBack, first);
    this.epoch++;
    this.mostWaiting = 0;
    this.reportDue = true;
  }

  scheduleFlush(): void {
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
    const waiting = this.inbox.head!.nextId;
    this.backlogTimer = setTimeout(() => {
      this.backlogTimer = undefined;
      const next = this.inbox.head?.nextId;
      if (next === waiting) {
        this.handBack(0);
        this.flush();
      } else if (next !== undefined) this.watchBacklog();
    }, MAX_HELD_UP_MS);
  }
}
