/**
 * One run, from its start to its end. Whatever happens (a call settles, an item is pushed, a result
 * is read) only records the change and wakes the engine, which then pumps every node in order until
 * nothing moves.
 */
import { type Result, RunError } from "../errors.ts";
import { within } from "../util/within.ts";
import type { Plan } from "../plan/plan.ts";
import { realTime } from "../runtime/host.ts";
import { type Cell, FAILED } from "./cell.ts";
import { DeadLetterQueue } from "./dead_letters.ts";
import { ErrorReport } from "../metrics/error_groups.ts";
import { Events } from "./events.ts";
import { buildGraph } from "./graph.ts";
import { Intake } from "./intake.ts";
import type { Node } from "./node.ts";
import { openStage } from "./open_stage.ts";
import { Order } from "./order.ts";
import { type Keeping, Outlet } from "./outlet.ts";
import { Pacer } from "./pacer.ts";
import type { RunOptions } from "../types/run.ts";
import { snapshot } from "./snapshot.ts";
import { StageNode } from "./stage_node.ts";
import { TimeBook } from "./time_book.ts";
import { WindDown } from "./wind_down.ts";

const RESOLVED = Promise.resolve();
/** The milliseconds for which calls may be collected while rounds go on, before they are sent. */
const COLLECTING = 1;

/** When one `setup` throws, the others get this long, so that their `teardown` precedes the end. */
const SETUP_GRACE = 1000;

export interface Mode {
  /** Items are pushed, as opposed to read from the one source of `run` and its siblings. */
  readonly live: boolean;
  /** With `"values"`, the first failure fails the run. */
  readonly keeping: Keeping;
}

export class Engine {
  readonly id = Math.random().toString(36).slice(2, 10).padEnd(8, "0");
  readonly name: string;
  readonly plan: Plan;
  readonly options: RunOptions;
  readonly live: boolean;
  readonly events = new Events();
  readonly errors = new ErrorReport();
  readonly deadLetters: DeadLetterQueue;
  readonly order: Order;
  readonly nodes: Node[];
  readonly stages: StageNode[];
  readonly outlet: Outlet;
  readonly intake: Intake;
  readonly times = new TimeBook(this);
  readonly pacer = new Pacer(
    (from, seen, to) => this.times.spend(from, seen, to),
    () => this.wake(),
  );
  /** Settles once nothing of the run is left. */
  readonly done: Promise<void>;
  /** Called when the run is over, before it is cleaned up, with what it fails with. */
  readonly onOver: ((failure: { error: unknown } | undefined) => void)[] = [];

  /** The most cells, and unread results, that the run holds before it stops admitting. */
  window = 0;
  /** Nothing moves any more. */
  over = false;
  /** What the run rejects with. */
  failure: { error: unknown } | undefined = undefined;
  /** The user ended it. */
  cancelled = false;

  /** An executor has been given calls since the last flush. */
  unsent = false;

  /** The stages are open. */
  started = false;
  /** Resolves once the store, if there is one, is open or the run has failed. */
  prepared: Promise<unknown> = RESOLVED;

  private readonly mode: Mode;
  private readonly began = realTime();
  private ended: number | undefined;

  private dirty = false;
  /** A pump is running or on its way. True until the stages are open. */
  private awake = true;
  private flushed = 0;
  private failures = 0;
  private exceeded: RunError | undefined;
  private windDown: WindDown | undefined;
  private settle!: (end: Promise<void>) => void;

  constructor(plan: Plan, options: RunOptions, mode: Mode) {
    this.name = options.name ?? "batch";
    this.plan = plan;
    this.options = options;
    this.mode = mode;
    this.live = mode.live;
    this.deadLetters = new DeadLetterQueue(options.deadLetters);
    this.order = new Order(options.ordered ?? true);
    this.nodes = buildGraph(plan, this);
    this.stages = this.nodes.filter((node) => node instanceof StageNode);
    this.outlet = new Outlet(this, mode.keeping);
    this.intake = new Intake(this, !!(options.deadLetters || options.store));
    this.measureWindow();
    this.done = new Promise((resolve) => this.settle = resolve);
    // A live run may fail with nobody waiting. Its next push, or its results, will tell.
    this.done.catch(() => {});
  }

  get elapsed(): number {
    return (this.ended ?? realTime()) - this.began;
  }

  private measureWindow(): void {
    this.window = this.nodes.reduce((sum, node) => sum + node.capacity, 0);
  }

  /** Starts the run after `prepare`, whose rejection fails it. */
  start(prepare: () => Promise<void>): void {
    const { signal } = this.options;
    if (signal?.aborted) return this.cancel(signal.reason);
    if (signal) {
      const abort = (): void => this.cancel(signal.reason);
      signal.addEventListener("abort", abort);
      this.onOver.push(() => signal.removeEventListener("abort", abort));
    }
    this.prepared = prepare().catch((error) => this.fail(error));
    this.open().catch((error) => this.fail(error));
  }

  private async open(): Promise<void> {
    await this.prepared;
    if (this.over) return;
    await this.events.hook("start", { id: this.id, name: this.name });
    const turnstile = this.options.inline
      ? new (await import("../policy/turnstile.ts")).Turnstile(this)
      : undefined;

    const opening = this.stages.map((node) => openStage(node, turnstile));
    await Promise.all(opening).catch(async (error) => {
      await within(SETUP_GRACE, Promise.allSettled(opening));
      throw error;
    });
    this.measureWindow();
    this.pacer.read();

    this.started = true;
    this.pump();
  }

  wake(): void {
    this.dirty = true;
    if (this.awake) return;
    this.awake = true;
    RESOLVED.then(this.pump);
  }

  private readonly pump = (): void => {
    const { nodes, intake, outlet, pacer } = this;
    try {
      while (!this.over && pacer.round()) {
        // What has finished since the last round makes room first, so that one round mostly does.
        outlet.pump();
        if (this.over) break;
        this.dirty = false;
        intake.pump();
        for (let i = 1; i < nodes.length && !this.over; i++) nodes[i]!.pump();
        if (this.over) break;
        outlet.pump();
        if (this.unsent && (!this.dirty || pacer.now - this.flushed > COLLECTING)) this.flush();
        if (this.dirty) continue;
        if (intake.exhausted && (this.windDown ??= new WindDown(this)).step()) this.end();
        if (!this.dirty) break;
      }
      if (this.unsent && !this.over) this.flush();
    } catch (error) {
      this.fail(error);
    }
    this.awake = this.over;
  };

  private flush(): void {
    this.unsent = false;
    this.flushed = this.pacer.now;
    for (const stage of this.stages) stage.executor!.flush();
  }

  /** A cell has failed. `counts` is false for a second failure in the branches of one join. */
  failing(cell: Cell, error: Error, counts: boolean): void {
    if (this.over) return;
    const { node, index, ticket } = cell;
    this.errors.add(node.name, index, error);
    if (this.mode.keeping === "values") {
      // Its turn will not come, and listeners and the store should hear of it.
      cell.state = FAILED;
      this.outlet.retire(cell);
      return this.fail(error);
    }
    const { maxFailures } = this.options;
    if (!counts || ticket?.cancelled || ++this.failures !== maxFailures) return;

    const message = `The run gave up: it reached maxFailures (${maxFailures}) at item ${index} ` +
      `in stage ${JSON.stringify(node.name)}: ${error.message}`;
    this.failLater(this.exceeded = new RunError(message, { cause: error }));
    this.order.spareBefore(cell);
    this.giveUpAfter(index, node);
  }

  /**
   * Takes no more, and drops the inputs after this one instead of starting calls for them. Of this
   * input itself, which a generator may have made endless, only what has passed `at` goes on.
   */
  giveUpAfter(index: number, at: Node): void {
    for (const node of this.nodes) {
      const last = node === at || at.upstream[node.id] ? index - 1 : index;
      node.lastIndex = Math.min(node.lastIndex, last);
    }
    this.intake.stop();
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
    this.pacer.read();
    this.over = true;

    this.intake.stop(this.failure);
    for (const listener of this.onOver) listener(this.failure);
    this.settle(this.cleanUp());
    for (const reader of this.outlet.readers.take()) reader(undefined);
  }

  private async cleanUp(): Promise<void> {
    // Lets the call that ended the run return first.
    await undefined;
    const closed = await Promise.allSettled([
      ...this.nodes.map(async (node) => await node.close(this.failure?.error)),
      ...this.intake.closing,
      RESOLVED.then(() => this.intake.journal?.close()),
    ]);
    for (const outcome of closed) if (outcome.status === "rejected") this.failLater(outcome.reason);
    this.ended = realTime();

    const { events, outlet } = this;
    if (this.exceeded) this.exceeded.results = outlet.kept.all() as Result<unknown>[];
    if (events.has("end")) await events.hook("end", { stats: snapshot(this), ...this.failure });

    if (this.failure) throw this.failure.error;
  }
}
