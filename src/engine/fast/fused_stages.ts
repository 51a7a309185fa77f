/**
 * A fast path for the cheap synchronous stages at the head of a pipeline. While they are empty, an item
 * from the source goes through them in one loop, and gets an entry only where it has to wait.
 */
import { classify, isPrimitive, ROUTED, VALUE } from "../../call/classify.ts";
import { CallContext, type Feedback } from "../../call/context.ts";
import { toError } from "../../errors.ts";
import { LocalExecutor } from "../../executors/local.ts";
import { CHEAP_MS, Sample } from "../../metrics/stage_metrics.ts";
import type { StageFunction } from "../../plan/plan.ts";
import type { Admission } from "../input/admission.ts";
import type { SourceReader, SourceSink } from "../input/source_reader.ts";
import type { FastPath } from "../input/sources.ts";
import type { Node, NodeHost } from "../nodes/node.ts";
import { StageNode } from "../nodes/stage.ts";
import { ItemEntry } from "../order/item_entry.ts";
import { slicer } from "../time_slicer.ts";
import type { FastPathHost } from "./fast_path_host.ts";

/** A burst ends after this long, so that later stages and the reader keep up. */
const BURST_MS = 1;
/**
 * After a slow burst, fusion is switched off for `duration / PENALTY_MS` bursts, at most `MAX_PENALTY`,
 * so that slow stages go through the normal path, which times them one by one.
 */
const PENALTY_MS = 0.1;
const MAX_PENALTY = 1000;
/** Slow bursts up to this total pass for pauses of the runtime, as long as a major garbage collection. */
const MAX_SLACK_MS = 20;
/** One item in this many is timed. It is a prime, so that it keeps step with no pattern in the input. */
const SAMPLE_STRIDE = 509;

type Fusable = StageNode & { executor: LocalExecutor };

function isFusable(node: Node | undefined): node is Fusable {
  return node instanceof StageNode && node.executor instanceof LocalExecutor && !node.spec.key &&
    node.timeout === Infinity;
}

export class FusedStages implements FastPath, SourceSink {
  private readonly host: NodeHost;
  private readonly admission: Admission;
  private readonly stages: Fusable[];
  private readonly forced: boolean;
  private readonly onUse: () => void;
  private readonly fns: StageFunction[];
  private readonly feedback: Feedback;
  /** How many of the first stages neither filter nor take a `ctx`. */
  private readonly simpleStages: number;
  /** How many stages the items of this burst go through. 0 ends the burst. */
  private length = 0;
  private ends = 0;
  /** Items of this burst that have become results, and that the stages have not counted yet. */
  private completed = 0;
  private untilSample = 1;
  private penalty = 0;
  /** Quick bursts earn it. */
  private slack = MAX_SLACK_MS / 4;

  /** The stages must be open. */
  static from(
    first: Node | undefined,
    run: FastPathHost,
  ): FusedStages | undefined {
    const stages: Fusable[] = [];
    for (let node = first; isFusable(node); node = node.onlyOutput) stages.push(node);
    return stages.length > 0 ? new FusedStages(stages, run) : undefined;
  }

  private constructor(
    stages: Fusable[],
    { host, admission, forced, onUse }: FastPathHost,
  ) {
    this.stages = stages;
    this.host = host;
    this.admission = admission;
    this.forced = forced;
    this.onUse = onUse;
    this.feedback = { push: (item) => host.feedBack(item, undefined) };
    this.fns = stages.map(({ executor }) => executor.fn);
    const other = stages.findIndex(({ spec, executor }) => spec.filter || executor.takesContext);
    this.simpleStages = other < 0 ? Infinity : other;
  }

  pull(source: SourceReader, space: number): boolean {
    const { stages, forced, host: { order, loop } } = this;
    if (loop.halted || this.admission.pending > 0) return false;
    let length = 0;
    if (this.penalty > 0 && !forced) this.penalty--;
    else while (length < stages.length && stages[length]!.isFusable(forced)) length++;
    if (length === 0) return false;
    const last = stages[length - 1]!;
    const room = last.spaceAfter();
    // A slow source is timed on the normal path, or the stages would be blamed for it.
    if (room <= 0 || !(forced || source.left !== undefined || this.admission.sources.burst.cheap)) {
      return false;
    }
    // The items that are still in the queues go first, which takes a few rounds.
    for (let i = 0; i < length; i++) if (!stages[i]!.idle) return true;

    // Items that go all the way, to a sink without a limit, take up no space.
    const unlimited = room === Infinity && order.empty && last.outputs.length === 0;
    const began = slicer.read();
    this.length = length;
    this.ends = began + BURST_MS;
    const items = source.pull(unlimited ? Infinity : Math.min(space, room), this);
    this.count(length, this.completed);
    this.completed = 0;
    this.recordBurst(slicer.read() - began, items, length);
    if (items > 0) {
      this.onUse();
      loop.wake();
    }
    return true;
  }

  /** The time of a quick burst is shared out. That of a slow one is found out on the normal path. */
  private recordBurst(time: number, items: number, length: number): void {
    if (time <= Math.min(items * CHEAP_MS, 3 * BURST_MS)) {
      for (let i = 0; i < length; i++) this.stages[i]!.metrics.countBurst(time / length, items, 0);
      this.slack = Math.min(this.slack + time / 2, MAX_SLACK_MS);
    } else if (time <= this.slack) this.slack -= time;
    else this.penalty = Math.min(time / PENALTY_MS, MAX_PENALTY);
  }

  /** Notes that this many items have passed the first stages. */
  private count(stages: number, items: number): void {
    for (let i = 0; i < stages; i++) this.stages[i]!.count(items, items, items);
  }

  offer(value: unknown): boolean {
    this.runItem(value, this.admission.reserve(1));
    return slicer.tick() && this.mayGoOn;
  }

  offerAll(array: readonly unknown[], from: number, end: number): number {
    const { length, host: { order } } = this;
    const direct = length <= this.simpleStages && this.stages[length - 1]!.outputs.length === 0 &&
      order.empty;
    let at = from;
    // Each round times one item, and takes those up to the next sample through the short loop.
    while (this.offer(array[at++]) && at < end) {
      if (direct) at = this.runSimple(array, at, Math.min(end, at + this.untilSample - 1));
      if (at === end || !this.mayGoOn) break;
    }
    return at - from;
  }

  private get mayGoOn(): boolean {
    const { admission } = this;
    return slicer.now < this.ends && !slicer.stalled && this.length > 0 &&
      admission.pending === 0 && !admission.stopped && !this.host.loop.halted;
  }

  /** As `runItem` for each, where no stage filters or takes a `ctx`, and values are results at once. */
  private runSimple(array: readonly unknown[], from: number, end: number): number {
    const { fns, length, admission, host: { loop, sink } } = this;
    const last = this.stages[length - 1]!;
    let at = from;
    items: while (at < end && !loop.halted) {
      const index = admission.reserve(1);
      let value = array[at++];
      for (let i = 0; i < length; i++) {
        const fn = fns[i] as (item: unknown) => unknown;
        let output: unknown;
        try {
          // A compiler inlines a function only at a call site that sees no other (bench: sync).
          output = i === 0 ? fn(value) : i === 1 ? fn(value) : i === 2 ? fn(value) : fn(value);
          if (!isPrimitive(output) && this.isDiverted(i, value, index, undefined, output)) {
            break items;
          }
        } catch (thrown) {
          this.fallBack(i, value, index).reject(toError(thrown));
          break items;
        }
        if (loop.halted) {
          if (!loop.over) this.sendOn(i, output, index);
          break items;
        }
        value = output;
      }
      this.completed++;
      sink.complete(value, index, last);
      if (!slicer.tick()) break;
    }
    this.untilSample -= at - from;
    return at;
  }

  /** Takes an item as far as it can go. */
  private runItem(value: unknown, index: number): void {
    const { stages, fns, length, host: { loop, order, sink } } = this;
    const timed = --this.untilSample === 0;
    if (timed) {
      this.untilSample = SAMPLE_STRIDE;
      // A test may have frozen the slicer's coarse clock, and the burst has to end all the same.
      slicer.read();
    }
    for (let i = 0; i < length; i++) {
      const fn = fns[i]!;
      const stage = stages[i]!;
      const context = i < this.simpleStages ? undefined : this.contextFor(stage, index);
      const sample = timed ? new Sample(SAMPLE_STRIDE) : undefined;
      let output: unknown;
      try {
        output = fn(value, context!);
        if (!isPrimitive(output) && this.isDiverted(i, value, index, context, output)) return;
      } catch (thrown) {
        return this.fallBack(i, value, index).reject(toError(thrown));
      }
      if (loop.over) return;
      if (sample !== undefined) stage.metrics.record(sample, undefined);
      if (i < this.simpleStages || !stage.spec.filter) value = output;
      else if (!output) return this.drop(i);
      if (loop.halted) return this.sendOn(i, value, index);
    }

    const last = stages[length - 1]!;
    if (last.outputs.length === 0 && order.empty) {
      this.completed++;
      return sink.complete(value, index, last);
    }
    this.sendOn(length - 1, value, index);
  }

  /** Gives the value of the stage at this position to the normal path. */
  private sendOn(at: number, value: unknown, index: number): void {
    const stage = this.stages[at]!;
    this.count(at, 1);
    stage.count(1, 1, 0);
    stage.send(this.entryAt(stage, value, index), value);
  }

  /** Hands the call to the normal path, unless its output is an ordinary value. Throws what a getter throws. */
  private isDiverted(
    at: number,
    value: unknown,
    index: number,
    context: CallContext | undefined,
    output: unknown,
  ): boolean {
    const { spec, executor } = this.stages[at]!;
    const kind = classify(output, spec.filter);
    if (kind === VALUE) return false;
    const call = this.fallBack(at, value, index);
    if (kind === ROUTED) call.resolve(output);
    else executor.adopt(call, context, output, kind);
    return true;
  }

  private contextFor({ executor }: Fusable, index: number): CallContext | undefined {
    return executor.takesContext
      ? new CallContext(index, 1, executor.state, this.feedback)
      : undefined;
  }

  private drop(at: number): void {
    const stage = this.stages[at]!;
    this.count(at, 1);
    stage.count(1, 1, 0);
    stage.metrics.count("dropped");
    this.host.sink.countDropped();
    this.host.sink.countCompleted();
  }

  private entryAt(stage: StageNode, value: unknown, index: number): ItemEntry {
    const entry = new ItemEntry(value, index, stage);
    this.host.order.append(entry);
    return entry;
  }

  /** Makes the call an ordinary one. The items after it take the normal path too, behind it. */
  private fallBack(at: number, value: unknown, index: number): ItemEntry {
    const stage = this.stages[at]!;
    const entry = this.entryAt(stage, value, index);
    this.count(at, 1);
    this.length = 0;
    stage.adopt(entry, 1);
    return entry;
  }
}
