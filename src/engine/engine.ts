/** One run, from its start to its end. It makes the parts, and each sees it only through its own interface. */
import { messageOf, type Result, RunError } from "../errors.ts";
import { warnOfFailedTeardown } from "../executors/teardown_warning.ts";
import { ErrorGroups } from "../metrics/error_groups.ts";
import { snapshot } from "../metrics/snapshot.ts";
import { TimeAttribution } from "../metrics/time_attribution.ts";
import { mayFeedBack } from "../plan/analysis.ts";
import { clockOf, overridesOf } from "../plan/overrides.ts";
import type { Plan } from "../plan/plan.ts";
import type { Clock } from "../runtime/clock.ts";
import { realTime } from "../runtime/host.ts";
import type { RunOptions } from "../types/run.ts";
import type { Stats } from "../types/stats.ts";
import { within } from "../util/within.ts";
import { BranchRotation, isFork } from "./branch_rotation.ts";
import { cutOffAfter, cutOffBefore } from "./cutoff.ts";
import { Drain } from "./drain.ts";
import { Events } from "./events.ts";
import { BulkDispatch } from "./fast/bulk_dispatch.ts";
import { FusedStages } from "./fast/fused_stages.ts";
import { Admission, type AdmissionHost } from "./input/admission.ts";
import type { FastPath } from "./input/sources.ts";
import type { JournalLink } from "./journal_link.ts";
import { MemoryBudget } from "./memory/budget.ts";
import { buildGraph } from "./nodes/graph.ts";
import type { Node, NodeHost } from "./nodes/node.ts";
import { StageNode } from "./nodes/stage.ts";
import { openStage, type StageHost } from "./open_stage.ts";
import type { InputTracker } from "./order/input_tracker.ts";
import { FAILED, type ItemEntry, type Position } from "./order/item_entry.ts";
import { ResultOrder } from "./order/result_order.ts";
import { DeadLetterQueue } from "./output/dead_letters.ts";
import { type Keeping, ResultSink } from "./output/result_sink.ts";
import { RunLoop } from "./run_loop.ts";

/** When one `setup` throws, the others get this long, so that their `teardown` precedes the end. */
const SETUP_GRACE_MS = 1000;

export interface Mode {
  /** Items are pushed, as opposed to read from the one source of `run` and its siblings. */
  readonly live: boolean;
  /** With `"values"`, the first failure fails the run. */
  readonly keeping: Keeping;
}

export class Engine implements NodeHost, AdmissionHost, StageHost {
  readonly id = Math.random().toString(36).slice(2, 10).padEnd(8, "0");
  readonly name: string;
  readonly plan: Plan;
  readonly options: RunOptions;
  readonly live: boolean;
  readonly maxFailures: number | undefined;
  readonly clock: Clock;
  readonly ranksInputs: boolean;
  readonly ranksItems: boolean;
  readonly loop = new RunLoop();
  readonly events = new Events();
  readonly errors = new ErrorGroups();
  readonly deadLetters: DeadLetterQueue;
  readonly order: ResultOrder;
  readonly memory: MemoryBudget;
  readonly sink: ResultSink;
  readonly nodes: Node[];
  readonly stages: StageNode[];
  readonly admission: Admission;
  readonly times: TimeAttribution;
  /** Settles once nothing of the run is left. */
  readonly done: Promise<void>;

  window = 0;
  recorder: JournalLink | undefined = undefined;
  /** What the run rejects with. */
  failure: { error: unknown } | undefined = undefined;
  /** The user ended it. */
  cancelled = false;
  /** The inputs that a `stop` without draining has dropped. */
  unbegun = 0;
  /** The stages are open. */
  started = false;
  /** Resolves once the store, if there is one, is open or the run has failed. */
  prepared: Promise<unknown> = Promise.resolve();

  private readonly keeping: Keeping;
  private readonly drain: Drain;
  private readonly began = realTime();
  private ended: number | undefined;
  private readonly overListeners: ((failure: { error: unknown } | undefined) => void)[] = [];
  /** The custom stages that have returned early. */
  private readonly returned = new Set<Position>();
  private failures = 0;
  private exceeded: RunError | undefined;
  private beginCleanUp!: () => void;

  constructor(plan: Plan, options: RunOptions, { live, keeping }: Mode) {
    this.name = options.name ?? "batch";
    this.plan = plan;
    this.options = options;
    this.live = live;
    this.keeping = keeping;
    this.maxFailures = keeping === "values"
      ? 1
      : Number.isFinite(options.maxFailures)
      ? options.maxFailures
      : undefined;
    this.clock = clockOf(options);
    this.deadLetters = new DeadLetterQueue(options.deadLetters);
    this.order = new ResultOrder(options.ordered ?? true);
    this.memory = new MemoryBudget(plan, options, () => this.window);
    this.ranksInputs = live && !overridesOf(options).unranked;
    this.ranksItems = live && !this.order.ordered || plan.nodes.some(({ queues }) => queues?.[1]);
    this.sink = new ResultSink(this, keeping);
    this.nodes = buildGraph(plan, this);
    this.stages = this.nodes.filter((node) => node instanceof StageNode);
    const leaves = this.nodes.filter((node) => node.outputs.length === 0);
    this.sink.limitUnread(Math.min(...leaves.map((leaf) => leaf.plan.queueSize)));
    this.admission = new Admission(this, !!(options.deadLetters || options.store));
    this.times = new TimeAttribution(this);
    this.drain = new Drain(this.nodes, this.order, (stage) => this.stageEnds(stage));
    this.measureWindow();
    // Added here, the clean-up runs in the async context of the run, whoever ends it.
    this.done = new Promise<void>((resolve) => this.beginCleanUp = resolve).then(() =>
      this.cleanUp()
    );
    // A live run may fail with nobody waiting. Its next push, or its results, will tell.
    this.done.catch(() => {});
  }

  get elapsed(): number {
    return (this.ended ?? realTime()) - this.began;
  }

  get over(): boolean {
    return this.loop.over;
  }

  get feedsBack(): boolean {
    return this.plan.nodes.some(mayFeedBack);
  }

  get hasFreeBranches(): boolean {
    return !this.order.ordered && this.nodes.some(isFork);
  }

  stats(): Stats {
    return snapshot(this);
  }

  /** Calls `listener` when the run is over, before it is cleaned up, with what it fails with. */
  onOver(listener: (failure: { error: unknown } | undefined) => void): void {
    this.overListeners.push(listener);
  }

  /** The program holds all of the inputs, so those that wait for the first stage take no memory from others. */
  exemptInputs(): void {
    const first = this.nodes[0]!.onlyOutput;
    if (first instanceof StageNode) this.memory.exempt(first.gauge);
  }

  recordWith(link: JournalLink): void {
    this.recorder = link;
    this.admission.recordWith(link);
  }

  /** Starts the run after `prepare`, whose rejection fails it. */
  start(prepare: () => Promise<void>): void {
    const { signal } = this.options;
    if (signal?.aborted) return this.cancel(signal.reason);
    if (signal) {
      const abort = (): void => this.cancel(signal.reason);
      signal.addEventListener("abort", abort);
      this.onOver(() => signal.removeEventListener("abort", abort));
    }
    this.prepared = prepare().catch((error) => this.fail(error));
    this.open().catch((error) => this.fail(error));
  }

  private async open(): Promise<void> {
    await this.prepared;
    if (this.over) return;
    await this.events.hook("start", { id: this.id, name: this.name });
    const mutex = this.options.inline
      ? new (await import("../policy/mutex.ts")).Mutex(this)
      : undefined;
    const opening = this.stages.map((node) => openStage(node, this, mutex));
    await Promise.all(opening).catch(async (error) => {
      await within(SETUP_GRACE_MS, Promise.allSettled(opening));
      throw error;
    });
    if (this.over) return;

    const { admission, nodes, stages, sink, times } = this;
    this.measureWindow();
    admission.useFastPath(() => this.fastPath());
    this.started = true;
    times.start();
    const rotation = this.hasFreeBranches ? [new BranchRotation(nodes, this.loop)] : [];
    this.loop.start({
      admission,
      nodes: [...rotation, ...nodes.slice(1)],
      sink,
      timePassed: (seen, now) => times.spend(seen, now),
      flush: () => stages.forEach(({ executor }) => executor!.flush()),
      idle: () => admission.exhausted && this.drain.step() && this.end(),
      sliceEnded: () => admission.exhausted && this.drain.announce(),
      fail: (error) => this.fail(error),
    });
  }

  private measureWindow(): void {
    this.window = this.nodes.reduce((sum, node) => sum + node.capacity, 0);
  }

  private fastPath(): FastPath | undefined {
    const { fastPaths, onFastPath } = overridesOf(this.options);
    const first = this.nodes[0]!.onlyOutput;
    const name = first instanceof StageNode && first.local ? "fusedStages" : "bulkDispatch";
    // Fused stages would fill later queues with items that a higher priority should get ahead of.
    if (fastPaths?.[name] === false || this.ranksInputs && name === "fusedStages") return undefined;
    const kind = name === "fusedStages" ? FusedStages : BulkDispatch;
    return kind.from(first, {
      host: this,
      admission: this.admission,
      forced: fastPaths?.[name] === true,
      cutsOff: Number.isFinite(this.options.maxFailures),
      live: this.live,
      onUse: () => onFastPath?.(name),
    });
  }

  private stageEnds(stage: string): void {
    if (!this.events.has("stageEnd")) return;
    const stats = this.stats().stages.find(({ name }) => name === stage)!;
    this.events.emit("stageEnd", { stage, stats });
  }

  stageBegins(stage: string): void {
    this.events.emit("stageStart", { stage });
  }

  failed(entry: ItemEntry, error: Error, counts: boolean): void {
    if (this.over) return;
    const { node, index, tracker } = entry;
    this.errors.add(node.name, index, error);
    if (this.keeping === "values") {
      // Its turn will not come, and listeners and the store should hear of it.
      entry.moveTo(node, entry.value, FAILED);
      this.sink.retire(entry);
      return this.fail(error);
    }
    if (!counts || tracker?.cancelled || ++this.failures !== this.maxFailures) return;

    const message =
      `The run gave up: it reached maxFailures (${this.maxFailures}) at item ${index} ` +
      `in stage ${JSON.stringify(node.name)}: ${messageOf(error)}`;
    this.failLater(this.exceeded = new RunError(message, { cause: error }));
    this.order.spareBefore(entry);
    this.admission.stop();
    cutOffAfter(this.nodes, index, node);
  }

  notRun(tracker: InputTracker, isAll: boolean): void {
    if (isAll && this.failure) tracker.reject(this.failure.error);
    this.recorder?.markFailed(tracker, undefined);
  }

  notBegun(tracker: InputTracker | undefined, count: number): void {
    this.unbegun += count;
    tracker?.reject(new RunError("Cannot run the item: the run was stopped before it began"));
  }

  /** Starts no more calls, or goes on. */
  setPaused(paused: boolean): void {
    if (this.over) return;
    this.loop.setPaused(paused);
    // A stage's function may pause the run again as soon as it is resumed.
    for (const stage of this.started ? this.stages : []) stage.setPaused(this.loop.halted);
  }

  get paused(): boolean {
    return this.loop.halted && !this.over;
  }

  feedBack(item: unknown, parent: InputTracker | undefined): void {
    this.admission.feedBack(item, parent, "feedback");
  }

  feedBackLate(item: unknown): void {
    this.admission.feedBack(item, undefined, "late");
  }

  stopBefore(node: Position): void {
    if (cutOffBefore(this.nodes, this.returned.add(node))) this.admission.sources.close();
  }

  /** The run goes on to its end, and then rejects with this. */
  failLater(error: unknown): void {
    this.failure ??= { error };
  }

  /** Ends the run now. */
  fail(error: unknown): void {
    if (this.over) return;
    this.failure = { error };
    this.end();
  }

  /** Ends the run now, at the user's wish. */
  cancel(reason: unknown): void {
    if (this.over) return;
    this.cancelled = true;
    this.fail(reason);
  }

  private end(): void {
    this.times.stop();
    this.loop.stop();
    this.admission.stop(this.failure);
    for (const listener of this.overListeners) listener(this.failure);
    this.beginCleanUp();
    this.sink.close();
  }

  private async cleanUp(): Promise<void> {
    const closed = await Promise.allSettled([
      ...this.nodes.map(async (node) => await node.close(this.failure?.error)),
      ...this.admission.sources.closing,
      Promise.resolve().then(() => this.recorder?.close()),
    ]);
    for (const [at, outcome] of closed.entries()) {
      if (outcome.status === "fulfilled") continue;
      const node = this.nodes[at];
      const isNews = this.failure && messageOf(outcome.reason) !== messageOf(this.failure.error);
      if (isNews && node) warnOfFailedTeardown(node.name, outcome.reason);
      this.failLater(outcome.reason);
    }
    this.ended = realTime();

    if (this.exceeded) this.exceeded.results = this.sink.kept.all() as Result<unknown>[];
    if (this.events.has("end")) {
      await this.events.hook("end", { stats: this.stats(), ...this.failure });
    }
    if (!this.failure) return;
    // The program may keep the run or its error for long.
    for (const part of [this.admission, ...this.nodes, this.order]) part.forgetItems();
    throw this.failure.error;
  }
}
