/** The way out: follows the order, and hands each result to whoever wants it. */
import type { Result } from "../../errors.ts";
import { StageMetrics } from "../../metrics/stage_metrics.ts";
import { type AsyncContext, inContext } from "../../runtime/async_context.ts";
import type { Failure } from "../../types/run.ts";
import { Ring } from "../../util/ring.ts";
import type { Events } from "../events.ts";
import type { MemoryBudget } from "../memory/budget.ts";
import type { Gauge } from "../memory/gauge.ts";
import type { InputTracker } from "../order/input_tracker.ts";
import {
  CONSUMED,
  FAILED,
  type ItemEntry,
  NOTHING,
  type Position,
  RESULT_RANGE,
  SUCCEEDED,
} from "../order/item_entry.ts";
import type { ResultOrder } from "../order/result_order.ts";
import type { RunLoop } from "../run_loop.ts";
import { slicer } from "../time_slicer.ts";
import type { DeadLetterQueue } from "./dead_letters.ts";
import { ResultBuffer } from "./result_buffer.ts";

/** What becomes of a result that no reader is there for. */
export type Keeping = "results" | "values" | "nothing";

/** A store's view of entries with a tracker. Either method may turn the entry into a failure. */
export interface ResultRecorder {
  /** In an ordered run, the entry has reached a final state. */
  finished(entry: ItemEntry): void;
  /** Its turn has come. */
  delivering(entry: ItemEntry): void;
}

interface SinkHost {
  readonly loop: RunLoop;
  readonly order: ResultOrder;
  readonly events: Events;
  readonly memory: MemoryBudget;
  readonly deadLetters: DeadLetterQueue;
  readonly ranksInputs: boolean;
  readonly recorder: ResultRecorder | undefined;
}

type Reader = (result: Result<unknown> | undefined) => void;

export class ResultSink {
  /** The reader's times, as those of a stage with one slot. */
  readonly metrics = new StageMetrics();
  readonly kept = new ResultBuffer();
  succeeded = 0;
  failed = 0;
  dropped = 0;
  completed = 0;
  /** The items that are finished and wait for their turn. */
  early = 0;
  private readonly host: SinkHost;
  private readonly loop: RunLoop;
  private readonly order: ResultOrder;
  private readonly events: Events;
  private readonly keeping: Keeping;
  private readonly gauge: Gauge;
  /** The most unread results. */
  private limit = Infinity;
  private readonly results = new Ring<Result<unknown>>();
  /** The reader's requests for a result, each to be given one or, at the end, nothing. */
  private readonly requests = new Ring<Reader>();
  private reading = false;
  /** The results of a range of inputs, delivered up to `at`. */
  private range: { values: unknown[]; index: number; node: Position; at: number } | undefined;
  /** The current input's results from later branches, which wait until it has no more. */
  private readonly held: {
    rank: number;
    result: Result<unknown>;
    tracker: InputTracker | undefined;
  }[] = [];

  constructor(host: SinkHost, keeping: Keeping) {
    this.host = host;
    this.loop = host.loop;
    this.order = host.order;
    this.events = host.events;
    this.keeping = keeping;
    const count = () => this.early + this.unread;
    this.gauge = host.memory.gaugeFor({ count, idle: () => 1 - count() });
  }

  /** The results that wait for the reader. */
  get unread(): number {
    return this.results.size;
  }

  limitUnread(limit: number): void {
    this.limit = limit;
  }

  freeSpace(): number {
    const space = this.reading ? this.limit - this.results.size : Infinity;
    return this.host.memory.binds ? Math.min(space, this.freeMemory()) : space;
  }

  /** How many more results `queueMemory` lets it take. */
  freeMemory(): number {
    const mayWait = this.reading || !this.order.empty;
    return mayWait ? this.host.memory.spaceAt(this.gauge) : Infinity;
  }

  /** From now on results wait for a reader, those kept so far first. */
  startReading(): void {
    this.reading = true;
    for (const result of this.kept.take()) this.results.push(result as Result<unknown>);
  }

  /** There must be an unread result. */
  read(): Result<unknown> {
    const { results, limit } = this;
    // Waking the loop for every result would move the items one at a time.
    const { ranksInputs, memory } = this.host;
    const due = results.size === 1 || results.size === limit >> 1 || ranksInputs || memory.binds;
    if (due) this.loop.wake();
    // A short run ends before its reader does, whose time still counts for the bottleneck.
    if (this.loop.over) this.metrics.noteSettled();
    return results.shift();
  }

  request(reader: Reader): void {
    this.requests.push(reader);
  }

  close(): void {
    for (const reader of this.requests.take()) reader(undefined);
  }

  countDropped(count = 1): void {
    this.dropped += count;
  }

  /** An input is through without ever having had a place in the order. */
  countCompleted(): void {
    this.completed++;
  }

  /** Gives the entry a final state, at this node and with this value. */
  finish(entry: ItemEntry, node: Position, value: unknown, state: number): void {
    if (this.loop.over) return;
    entry.moveTo(node, value, state);
    if (state === CONSUMED) {
      this.loop.wake();
      this.order.release(1);
      entry.chargeTo(undefined);
    } else if (state === RESULT_RANGE) {
      this.gauge.noteAll(value as unknown[]);
      this.early += (value as unknown[]).length;
    } else {
      this.gauge.note(value);
      this.early++;
    }
    if (!this.order.ordered) this.retire(entry);
    else if (entry.tracker !== undefined) this.host.recorder?.finished(entry);
  }

  pump(): void {
    const { order, loop } = this;
    if (this.range !== undefined && !slicer.stalled) this.deliverRange();
    let moved = false;
    while (this.range === undefined && !loop.over) {
      const entry = order.shift();
      if (entry === undefined) break;
      moved = true;
      this.retire(entry);
      if (this.events.perResult && !slicer.tick()) break;
    }
    if (moved) loop.wake();
    if (this.reading) this.metrics.setState(this.results.size > 0 ? 1 : 0, false, false);
  }

  /** Delivers what a final entry holds, and lets go of it. */
  retire(entry: ItemEntry): void {
    const { tracker, node, index } = entry;
    if (tracker !== undefined) this.host.recorder?.delivering(entry);
    if (this.loop.over) return;
    const { state, value } = entry;
    if (state === RESULT_RANGE) return this.retireRange(entry);
    if (state === SUCCEEDED) {
      if (tracker === undefined && node.rank === 0) this.give(value, index, node);
      else this.deliverInRank(entry, { ok: true, index, stage: node.name, value });
    } else if (state === FAILED && node.claimFailure(entry)) {
      this.deliverInRank(entry, value as Failure);
    }
    if (state !== CONSUMED) this.release(1);
    if (entry.quota !== undefined) entry.chargeTo(undefined);
    if (entry.ends !== NOTHING) {
      if (entry.markDelivered()) this.completed++;
      if (this.held.length > 0) this.releaseHeld();
    }
    if (tracker !== undefined) tracker.release();
  }

  private retireRange(entry: ItemEntry): void {
    const { index, node } = entry;
    this.range = { values: entry.value as unknown[], index, node, at: 0 };
    entry.moveTo(node, undefined, RESULT_RANGE);
    entry.markDelivered();
    this.deliverRange();
  }

  /** Listeners may be slow, so in an ordered run the rest of a range can wait for the next time slice. */
  private deliverRange(): void {
    const { loop, order } = this;
    const range = this.range!;
    const { values, index, node } = range;
    const mayStop = order.ordered && this.events.perResult;
    if (range.at === 0 && !this.needsResults) this.completeAll(values);
    else {
      for (let { at } = range; at < values.length && !loop.over; at++) {
        this.complete(values[at], index + at, node);
        if (mayStop && !slicer.tick()) return void (range.at = at + 1);
      }
    }
    this.range = undefined;
    this.release(values.length);
    loop.wake();
  }

  private release(count: number): void {
    this.early -= count;
    this.order.release(count);
  }

  /** Delivers the only value of an input that has no entry, and whose turn has come. */
  complete(value: unknown, index: number, node: Position): void {
    this.completed++;
    if (this.reading) this.gauge.note(value);
    this.give(value, index, node);
  }

  /** As `complete` for each, while nobody `needsResults`. */
  completeAll(values: readonly unknown[]): void {
    this.completed += values.length;
    this.succeeded += values.length;
    if (this.keeping === "values") this.kept.addAll(values);
  }

  /** Somebody reads, keeps or listens to whole results, and not only to their values or their count. */
  get needsResults(): boolean {
    return this.reading || this.keeping === "results" || this.events.perResult;
  }

  private give(value: unknown, index: number, node: Position): void {
    if (this.needsResults) {
      return this.deliver({ ok: true, index, stage: node.name, value }, undefined);
    }
    this.succeeded++;
    if (this.keeping === "values") this.kept.add(value);
  }

  private deliverInRank({ node: { rank }, tracker }: ItemEntry, result: Result<unknown>): void {
    if (rank === 0 || !this.order.ordered) return this.deliver(result, tracker);
    const seen = this.keeping !== "nothing" || this.reading || this.events.perResult;
    if (!seen && !tracker?.submitted) return this.deliver(result, tracker);
    tracker?.hold();
    this.held.push({ rank, result, tracker });
  }

  private releaseHeld(): void {
    for (const { result, tracker } of this.held.splice(0).sort((a, b) => a.rank - b.rank)) {
      this.deliver(result, tracker);
      tracker?.release();
    }
  }

  private deliver(result: Result<unknown>, tracker: InputTracker | undefined): void {
    if (result.ok) this.succeeded++;
    else {
      this.failed++;
      this.host.deadLetters.add(result, tracker);
    }
    if (!result.ok || this.events.perResult) this.announce(result, tracker);
    if (tracker !== undefined) {
      tracker.answer(result);
      if (tracker.submitted) return;
    }
    if (this.reading) {
      if (this.requests.size > 0) this.requests.shift()(result);
      else this.results.push(result);
    } else if (this.keeping === "results") this.kept.add(result);
    else if (this.keeping === "values" && result.ok) this.kept.add(result.value);
  }

  private announce(result: Result<unknown>, tracker: InputTracker | undefined): void {
    if (tracker?.asyncContext === undefined) this.emit(result);
    else this.emitInContext(result, tracker.asyncContext);
  }

  /** Apart from `announce`, so that a result with no context allocates no closure (bench: cli). */
  private emitInContext(result: Result<unknown>, context: AsyncContext): void {
    inContext(context, () => this.emit(result));
  }

  private emit(result: Result<unknown>): void {
    if (!result.ok) this.events.emit("failure", result);
    this.events.emit("result", result);
  }
}
