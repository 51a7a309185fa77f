/**
 * A fast path for the cheap synchronous stages at the head of a pipeline. While they are empty, an item
 * from the source goes through them in one loop, and gets an entry only where it has to wait.
 */
import { classify, GENERATOR, PROMISE, VALUE } from "../../call/classify.ts";
import { CallContext, type Feedback } from "../../call/context.ts";
import { toError } from "../../errors.ts";
import { LocalExecutor } from "../../executors/local.ts";
import { CHEAP_MS, Sample } from "../../metrics/stage_metrics.ts";
import type { StageFunction } from "../../plan/plan.ts";
import type { Admission, FastPath } from "../input/admission.ts";
import type { SourceReader, SourceSink } from "../input/source_reader.ts";
import type { Node, NodeHost } from "../nodes/node.ts";
import { StageNode } from "../nodes/stage.ts";
import { ItemEntry } from "../order/item_entry.ts";
import { slicer } from "../time_slicer.ts";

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
  private readonly bare: number;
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
    host: NodeHost,
    admission: Admission,
    forced: boolean,
    onUse: () => void,
  ): FusedStages | undefined {
    const stages: Fusable[] = [];
    for (let node = first; isFusable(node); node = node.onlyOutput) stages.push(node);
    return stages.length > 0 ? new FusedStages(stages, host, admission, forced, onUse) : undefined;
  }

  private constructor(
    stages: Fusable[],
    host: NodeHost,
    admission: Admission,
    forced: boolean,
    onUse: () => void,
  ) {
    this.stages = stages;
    this.host = host;
    this.admission = admission;
    this.forced = forced;
    this.onUse = onUse;
    this.feedback = { push: (item) => host.feedBack(item, undefined) };
    this.fns = stages.map(({ executor }) => executor.fn);
    const other = stages.findIndex(({ spec, executor }) => spec.filter || executor.takesContext);
    this.bare = other < 0 ? Infinity : other;
  }

  pull(source: SourceReader, space: number): boolean {
    const { stages, forced, host: { order, loop } } = this;
    let length = 0;
    if (this.penalty > 0 && !forced) this.penalty--;
    else while (length < stages.length && stages[length]!.isFusable(forced)) length++;
    const last = stages[length - 1];
    const room = last?.spaceAfter() ?? 0;
    // A slow source is timed on the normal path, or the stages would be blamed for it.
    if (room <= 0 || !(forced || source.left !== undefined || this.admission.burst.cheap)) {
      return false;
    }
    // The items that are still in the queues go first, which takes a few rounds.
    for (let i = 0; i < length; i++) if (!stages[i]!.idle) return true;

    // Items that go all the way, to a sink without a limit, take up no space.
    const unlimited = room === Infinity && order.empty && last!.outputs.length === 0;
    const began = slicer.read();
    this.length = length;
    this.ends = began + BURST_MS;
    const items = source.pull(unlimited ? Infinity : Math.min(space, room), this);
    this.count(length, this.completed);
    this.completed = 0;
    this.judge(slicer.read() - began, items, length);
    if (items > 0) {
      this.onUse();
      loop.wake();
    }
    return true;
  }

  /** The time of a quick burst is shared out. That of a slow one is found out on the normal path. */
  private judge(time: number, items: number, length: number): void {
    if (time <= Math.min(items * CHEAP_MS, 3 * BURST_MS)) {
      for (let i = 0; i < length; i++) this.stages[i]!.metrics.countBurst(time / length, items, 0);
      this.slack = Math.min(this.slack + time / 2, MAX_SLACK_MS);
    } else if (time <= this.slack) this.slack -= time;
    else this.penalty = Math.min(time / PENALTY_MS, MAX_PENALTY);
  }

  /** Notes that this many items have passed the first stages. */
  private count(stages: number, items: number): void {
    for (let i = 0; i < stages; i++) {
      this.stages[i]!.metrics.countCalls(items);
      this.stages[i]!.metrics.countEmitted(items);
    }
  }

  offer(value: unknown): boolean {
    const { admission } = this;
    this.runItem(value, admission.reserve(1));
    return slicer.tick() && slicer.now < this.ends && this.length > 0 && admission.pending === 0;
  }

  /** Takes an item as far as it can go. */
  private runItem(value: unknown, index: number): void {
    const { stages, fns, length, host: { loop, order, sink } } = this;
    const timed = --this.untilSample === 0;
    if (timed) this.untilSample = SAMPLE_STRIDE;
    const bare = !timed && length <= this.bare;
    for (let i = 0; i < length; i++) {
      const fn = fns[i]!;
      const filter = !bare && stages[i]!.spec.filter;
      const context = bare ? undefined : this.contextFor(stages[i]!, index);
      const sample = timed ? new Sample(SAMPLE_STRIDE) : undefined;
      let output: unknown;
      let kind;
      try {
        output = fn(value, context!);
        kind = classify(output, filter);
      } catch (thrown) {
        return this.fallBack(i, value, index).reject(toError(thrown));
      }
      if (kind !== VALUE) {
        const call = this.fallBack(i, value, index);
        if (kind !== PROMISE && kind !== GENERATOR) return call.resolve(output);
        return stages[i]!.executor.adopt(call, context, output, Infinity);
      }
      if (loop.over) return;
      if (sample !== undefined) stages[i]!.metrics.record(sample, undefined);
      if (!filter) value = output;
      else if (!output) return this.drop(i);
    }

    const last = stages[length - 1]!;
    if (last.outputs.length === 0 && order.empty) {
      this.completed++;
      return sink.complete(value, index, last);
    }
    this.count(length - 1, 1);
    last.metrics.countCalls(1);
    last.send(this.entryAt(last, value, index), value);
  }

  private contextFor({ executor }: Fusable, index: number): CallContext | undefined {
    return executor.takesContext
      ? new CallContext(index, 1, executor.state, this.feedback)
      : undefined;
  }

  private drop(at: number): void {
    const { metrics } = this.stages[at]!;
    this.count(at, 1);
    metrics.countCalls(1);
    metrics.countDropped();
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
