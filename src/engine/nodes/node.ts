/** What all nodes of a running graph share: taking an entry in, and sending it on. */
import { Tagged } from "../../call/context.ts";
import { Encoded } from "../../codec/encoded.ts";
import { StageMetrics } from "../../metrics/stage_metrics.ts";
import type { PlanNode } from "../../plan/plan.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { MemoryBudget } from "../memory/budget.ts";
import type { Gauge } from "../memory/gauge.ts";
import { BegunInputs } from "../order/begun_inputs.ts";
import type { InputTracker } from "../order/input_tracker.ts";
import {
  ACTIVE,
  CONSUMED,
  DROPPED,
  FAILED,
  GROUP,
  ItemEntry,
  type JoinContext,
  type Position,
  SUCCEEDED,
  WAITING_FOR_ORDER,
} from "../order/item_entry.ts";
import { ReorderBuffer } from "../order/reorder_buffer.ts";
import type { RunLoop } from "../run_loop.ts";
import { type CutoffHost, type CutoffJoin, NodeCutoff } from "./node_cutoff.ts";

/** What a node sees of its run. */
export interface NodeHost extends CutoffHost {
  readonly clock: Clock;
  readonly memory: MemoryBudget;
  readonly nodes: readonly Node[];
  /** Items may have a priority, or come by one of several queues, so that a ring buffer will not do. */
  readonly ranksItems: boolean;
  /** What the run is going to fail with, if that is known. */
  readonly failure: { error: unknown } | undefined;
  stageBegins(name: string): void;
  /** `counts` is false for a second failure in the branches of one join. */
  failed(entry: ItemEntry, error: Error, counts: boolean): void;
  feedBack(item: unknown, parent: InputTracker | undefined): void;
  /** Feeds back an item whose parent is no longer known. */
  feedBackLate(item: unknown): void;
  /** This node wants no more, so whatever feeds only it may stop. */
  stopBefore(node: Position): void;
}

/** A join, as the nodes in its branches see it. */
export interface Join extends Node, CutoffJoin {
  /** A value leaves the fork. `result` keeps the place of what the join will make of it. */
  open(result: ItemEntry): unknown;
  /** One more entry is in the branches. */
  expect(context: JoinContext): void;
  /** One entry has left the branches, in whatever way. */
  account(context: JoinContext): void;
  receive(entry: ItemEntry, value: unknown, from: Node): void;
  /** A branch has failed. Tells whether it is the first. */
  markFailed(context: JoinContext): boolean;
  /** A failure's turn has come. Tells whether it is the one to deliver. */
  claimReport(context: JoinContext): boolean;
}

export interface Wiring {
  readonly outputs: readonly Node[];
  /** The one reader, where a value goes to it with no decision to make. */
  readonly onlyOutput: Node | undefined;
  readonly joins: readonly Join[];
  readonly upstream: Uint8Array;
  readonly rank: number;
  /** Sends a value on wherever there is something to decide. */
  readonly router: {
    route(entry: ItemEntry, value: unknown): void;
    readonly next: Node | undefined;
    readonly lastRank: number;
  };
  /** The sum of the capacities of the nodes that its values can reach. */
  downstreamCapacity(): number;
}

/** As it stands, a node passes its entries straight on, as the input and the plumbing of a plan do. */
export class Node implements Position {
  readonly id: number;
  readonly name: string;
  readonly plan: PlanNode;
  readonly metrics = new StageMetrics();
  readonly gauge: Gauge;
  outputs: readonly Node[] = [];
  onlyOutput: Node | undefined = undefined;
  /** The joins that wait for the entries at this node. */
  joins: readonly Join[] = [];
  upstream!: Uint8Array;
  rank = 0;
  /** Entries get here in the order of results, with or without a reorder buffer. */
  inOrder = false;
  /** Entries in the reorder buffer. They count against the window, never against the queue. */
  early = 0;
  /** Calls that it can run at once. */
  slots = 1;
  /** Set once the run has given up on some inputs. */
  cutoff: NodeCutoff | undefined = undefined;
  /** The inputs that it has taken from its queue. */
  readonly taken = new BegunInputs();
  /** The statistics that every item changes. They are here to save each item three calls (bench: async). */
  received = 0;
  finished = 0;
  emitted = 0;
  wiring!: Wiring;
  protected readonly host: NodeHost;
  protected readonly loop: RunLoop;
  protected reorderBuffer: ReorderBuffer | undefined = undefined;
  private begun = false;

  constructor(plan: PlanNode, host: NodeHost) {
    this.id = plan.id;
    this.name = plan.name;
    this.plan = plan;
    this.host = host;
    this.loop = host.loop;
    this.gauge = host.memory.gaugeFor({
      count: () => this.queued + this.early,
      idle: () => this.idleSlots,
    });
  }

  connect(wiring: Wiring): void {
    this.wiring = wiring;
    ({
      outputs: this.outputs,
      onlyOutput: this.onlyOutput,
      joins: this.joins,
      upstream: this.upstream,
      rank: this.rank,
    } = wiring);
  }

  /** A stage is about to work on its first item, or to end without one. */
  begin(): void {
    if (this.begun) return;
    this.begun = true;
    this.host.stageBegins(this.name);
  }

  /** Its entries come in order by themselves. */
  markInOrder(): void {
    this.inOrder = true;
  }

  /** Takes its entries in order from now on. */
  addReorderBuffer(): void {
    this.inOrder = true;
    this.reorderBuffer = new ReorderBuffer(this, this.host.order);
  }

  /** Its share of the window. */
  get capacity(): number {
    return 0;
  }

  /** Items waiting before it. */
  get queued(): number {
    return 0;
  }

  /** Calls in flight. */
  get busy(): number {
    return 0;
  }

  /** The entries that it could start on now, which it therefore takes whatever they weigh. */
  protected get idleSlots(): number {
    return this.slots - this.busy - this.queued - this.early;
  }

  /** No entry is here. An open chunk, or a custom stage's state, may still hold values. */
  get idle(): boolean {
    return this.early === 0;
  }

  /** That of the item which it would start next, as far as it can tell. */
  get nextPriority(): number {
    return 0;
  }

  /** Whatever is queued waits for its own key, so an item of another key could pass it. */
  get waitsOnlyForKeys(): boolean {
    return false;
  }

  /** Whether the entry is in its queue of keys. */
  holdsForKey(_entry: ItemEntry): boolean {
    return false;
  }

  /** It may give values with no more coming in. */
  get holding(): boolean {
    return false;
  }

  /** How many more entries it has room for; zero or less when it is full. */
  freeQueueSpace(): number {
    return this.spaceAfter();
  }

  /** How many more entries it could start on at once. */
  startableNow(): number {
    return this.outputs.reduce((most, output) => Math.max(most, output.startableNow()), 0);
  }

  /** The free space of the fullest reader. */
  spaceAfter(): number {
    const { onlyOutput, outputs, host: { memory, sink } } = this;
    if (outputs.length === 0) return sink.freeSpace();
    if (onlyOutput !== undefined && !memory.binds) return onlyOutput.freeQueueSpace();
    let least = Infinity;
    for (const output of outputs) least = Math.min(least, output.freeQueueSpace());
    return memory.binds ? Math.min(least, this.memoryAfter()) : least;
  }

  /** The same by `queueMemory` alone, which must bind. */
  protected memoryAfter(): number {
    if (this.outputs.length === 0) return this.host.sink.freeMemory();
    return this.outputs.reduce((least, next) => Math.min(least, next.memoryFor(this)), Infinity);
  }

  /** How many more values of that node `queueMemory` lets it take. */
  protected memoryFor(_giver: Node): number {
    return this.host.memory.spaceAt(this.gauge);
  }

  /** The run's oldest entry, if it is here and later ones may have used up the memory that it needs. */
  get oldestHere(): ItemEntry | undefined {
    const { memory, order, sink } = this.host;
    const oldest = memory.binds && sink.unread === 0 ? order.passed.next : undefined;
    return oldest?.node === this && oldest.state === ACTIVE ? oldest : undefined;
  }

  /** `queueRank` is the position, in this node's `queues`, of the queue that the value came by. */
  accept(entry: ItemEntry, value: unknown, queueRank: number): void {
    this.received++;
    this.gauge.note(value);
    if (this.reorderBuffer === undefined) {
      entry.moveTo(this, value, ACTIVE);
      this.take(entry, queueRank);
    } else this.holdBack(entry, value);
  }

  protected holdBack(entry: ItemEntry, value: unknown): void {
    entry.moveTo(this, value, WAITING_FOR_ORDER);
    this.early++;
  }

  /** The reorder buffer lets the entry through. */
  release(entry: ItemEntry): void {
    entry.moveTo(this, entry.value, ACTIVE);
    this.early--;
    this.take(entry, 0);
  }

  protected take(entry: ItemEntry, queueRank: number): void {
    if (queueRank > 0 && this.onlyOutput) this.onlyOutput.accept(entry, entry.value, queueRank);
    else this.send(entry, entry.value);
  }

  /** Only an unordered run serves its queues by priority. */
  priorityOf({ tracker }: Pick<ItemEntry, "tracker">): number {
    return tracker === undefined || this.host.order.ordered ? 0 : tracker.priority;
  }

  /** Does what can be done now. The run loop calls it on every node, in order, after any change. */
  pump(): void {
    this.takeInOrder();
  }

  /** Takes the entries whose turn has come out of its reorder buffer. */
  takeInOrder(): void {
    this.reorderBuffer?.advance();
  }

  /** Nothing more is coming for now: give up what is held. */
  flush(): void {}

  /** An item's signal has aborted, and the item may be here. */
  removeCancelled(): void {}

  /** The run is over. */
  close(_reason: unknown): Promise<void> | void {}

  /** The run has failed and is closed, so it lets go of what waits here. */
  forgetItems(): void {}

  /** Sends an entry on with a new value. Until then it holds the value that came in. */
  send(entry: ItemEntry, value: unknown): void {
    const { onlyOutput } = this;
    const routed = typeof value === "object" && Tagged.is(value);
    if (routed || onlyOutput === undefined && this.outputs.length > 0) {
      return this.wiring.router.route(entry, value);
    }
    this.emitted++;
    if (onlyOutput !== undefined) onlyOutput.accept(entry, value, 0);
    else this.host.sink.finish(entry, this, value, SUCCEEDED);
  }

  /** Counts what has not come by `accept` or left by `send`. */
  count(received: number, finished: number, emitted: number): void {
    this.received += received;
    this.finished += finished;
    this.emitted += emitted;
  }

  /** Makes a second entry at this node, right behind the first. */
  split(entry: ItemEntry): ItemEntry {
    for (const join of this.joins) join.expect(entry.joinContext!);
    return this.host.order.split(entry);
  }

  /** An entry for what comes of no single item: behind all that the node has taken, or at the end. */
  protected newEntry(atEnd: boolean): ItemEntry {
    const entry = new ItemEntry(undefined, 0, this, undefined, GROUP);
    if (atEnd || !this.reorderBuffer) this.host.order.append(entry);
    else this.host.order.insert(this.reorderBuffer.cursor, entry);
    return entry;
  }

  fail(entry: ItemEntry, error: Error, attempts: number): void {
    const { index } = entry;
    const input = Encoded.decoded(entry.value);
    const first = this.failJoins(entry);
    const failure = { ok: false, index, stage: this.name, input, error, attempts };
    entry.moveTo(this, failure, ACTIVE);
    this.metrics.count("failed");
    this.host.failed(entry, error, first);
    this.settle(entry, FAILED);
  }

  pushed({ tracker }: ItemEntry, item: unknown): void {
    this.host.feedBack(item, tracker);
  }

  claimFailure({ joinContext }: ItemEntry): boolean {
    return this.joins.reduce((first, join) => join.claimReport(joinContext!) && first, true);
  }

  /** The item goes no further. Inside a join's branches, that is the join's to count. */
  drop(entry: ItemEntry): void {
    this.metrics.count("dropped");
    if (this.joins.length === 0) this.host.sink.countDropped();
    this.settle(entry, DROPPED);
  }

  /** The entry has served its purpose, and takes no more room. */
  consume(entry: ItemEntry): void {
    this.settle(entry, CONSUMED);
  }

  /** Settles an entry of a cancelled item. The first whose failure can be a result fails, and the others vanish. */
  failCancelled(entry: ItemEntry): void {
    const tracker = entry.tracker!;
    const counts = this.joins.every((join) => join.isIntact(entry.joinContext!));
    if (counts && tracker.claimCancellation()) return this.fail(entry, tracker.cancelled!.error, 1);
    this.failJoins(entry);
    this.consume(entry);
  }

  /** Has `change` narrow down the inputs that it starts work for. */
  cutOff(change: (cutoff: NodeCutoff) => void): void {
    change(this.cutoff ??= new NodeCutoff(this, this.host));
    this.loop.wake();
  }

  /** Keeps the entry's joins from running, and tells whether nothing else had. */
  private failJoins({ joinContext }: ItemEntry): boolean {
    return this.joins.reduce((first, join) => join.markFailed(joinContext!) && first, true);
  }

  private settle(entry: ItemEntry, state: number): void {
    const { joinContext } = entry;
    this.host.sink.finish(entry, this, entry.value, state);
    for (const join of this.joins) join.account(joinContext!);
  }
}
