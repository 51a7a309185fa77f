/** A `.stage()` or a `.filter()`: a queue in front of an executor. It owns an item until it is a call. */
import { toError } from "../../errors.ts";
import { ANY_WORKER, type Executor, type Pausable } from "../../executors/executor.ts";
import type { PlanNode, StageSpec } from "../../plan/plan.ts";
import { PriorityQueue } from "../../util/priority_queue.ts";
import { Ring } from "../../util/ring.ts";
import { ACTIVE, type CallListener, type ItemEntry, RESULT_RANGE } from "../order/item_entry.ts";
import { slicer } from "../time_slicer.ts";
import { CallStarter } from "./call_starter.ts";
import { KeyedQueue } from "./keyed_queue.ts";
import { Node, type NodeHost } from "./node.ts";
import type { NodeCutoff } from "./node_cutoff.ts";
import { RunningGenerators } from "./running_generators.ts";
import { UnwantedCalls } from "./unwanted_calls.ts";

/** Items beyond its slots that keep a cheap stage busy until the source has its next turn. */
const SHORT_QUEUE = 32;

export class StageNode extends Node implements CallListener {
  readonly spec: StageSpec;
  readonly timeout: number;
  readonly local: boolean;
  readonly queue: Ring<ItemEntry> | PriorityQueue<ItemEntry>;
  /** Takes the place of `queue` in a stage with a `key`. */
  readonly keys: KeyedQueue | undefined;
  executor: Executor | undefined = undefined;
  generators: RunningGenerators | undefined = undefined;
  /** Calls that wait for a limit now. */
  limited = 0;
  /** Calls that the executor has and has not given back. */
  inFlight = 0;
  /** The index of the item that it handed over last. */
  lastStarted = -1;
  /** The calls that wait for their key's limit or worker, and hold no slot. */
  parked = 0;
  /** The calls that wait for an equal one, which may be a paused generator that needs their slot. */
  private following = 0;
  private heldByPause = 0;
  private readonly starter: CallStarter;
  /** `slots` changes with an adaptive concurrency, and never exceeds this. */
  private mostSlots: number;
  private readonly queueSize: number;
  private readonly prefetchLimit: number;
  private readonly unwanted: UnwantedCalls;
  private pausable: Pausable | undefined = undefined;
  private nextSequence = 0;
  /** Items wait for it in the source, in place of its queue. */
  private readsSourceDirectly = false;
  /** Its executor keeps a call back until there is memory for its value. */
  private lacksRoom = false;

  constructor(plan: PlanNode & { kind: "stage" }, host: NodeHost) {
    super(plan, host);
    const { spec } = plan;
    this.spec = spec;
    this.unwanted = new UnwantedCalls(this, host);
    this.starter = new CallStarter(this, host);
    this.queue = host.ranksItems ? new PriorityQueue() : new Ring();
    this.timeout = spec.timeout ?? Infinity;
    this.keys = spec.key &&
      new KeyedQueue(spec, () => this.loop.wake());
    this.local = spec.workers === 0 && !spec.executor;
    this.slots = this.mostSlots = spec.concurrency * (spec.workers || 1);
    this.queueSize = plan.queueSize;
    this.prefetchLimit = plan.prefetchLimit;
  }

  async open(executor: Executor, pausable: Pausable | undefined): Promise<void> {
    this.executor = executor;
    this.pausable = pausable;
    await executor.open();
    this.slots = executor.slots;
    if (!this.spec.adaptive) this.mostSlots = this.slots;
    if (executor.generates) this.requireOrder();
  }

  /** Goes on with an executor that wraps the one that it had. */
  wrapExecutor(wrapper: Executor): void {
    this.executor = wrapper;
    this.unwanted.recall();
  }

  setPaused(paused: boolean): void {
    this.pausable?.setPaused(paused);
  }

  setSlots(slots: number): void {
    this.slots = slots;
  }

  /** Takes its items in order from now on, if the run is ordered. */
  requireOrder(): void {
    if (!this.host.order.ordered || this.inOrder) return;
    this.addReorderBuffer();
    for (const entry of this.queue.remove(() => true)) this.holdBack(entry, entry.value);
  }

  override get capacity(): number {
    return this.queueSize + this.mostSlots + this.prefetchLimit;
  }

  /** Items sent ahead to a worker are still waiting. */
  override get queued(): number {
    return this.waiting + this.inFlight - this.busy;
  }

  override get busy(): number {
    return Math.min(this.inFlight - this.parked, this.slots);
  }

  /** How many of its `busy` slots only wait for a pause to end. */
  get pausedSlots(): number {
    if (this.heldByPause === 0) return 0;
    const running = this.inFlight - this.heldByPause - this.following;
    return this.busy - Math.min(running, this.slots);
  }

  override get idle(): boolean {
    return this.early + this.waiting + this.inFlight === 0;
  }

  override get nextPriority(): number {
    const { keys, queue } = this;
    return keys?.nextPriority ?? (queue instanceof PriorityQueue ? queue.nextPriority : 0);
  }

  override get waitsOnlyForKeys(): boolean {
    return this.keys === undefined ? this.queue.size === 0 : !this.keys.hasReady;
  }

  override holdsForKey(entry: ItemEntry): boolean {
    return entry.node === this && this.keys?.hasStarted(entry) === false;
  }

  /** Items in its queue. */
  get waiting(): number {
    return this.keys === undefined ? this.queue.size : this.keys.size;
  }

  /** It is cheap and moving, and has the items for its next rounds. */
  get hasQueuedWork(): boolean {
    return this.queue.size > this.slots + SHORT_QUEUE && this.local && this.starter.burst.flowing &&
      this.spaceAfter() > 0;
  }

  /** Its calls are over at once and, unless the path is `forced`, cheap. */
  isFusable(forced: boolean): boolean {
    const { synchronous, burst } = this.starter;
    return (forced || synchronous && burst.cheap) && this.inFlight === 0 &&
      this.cutoff === undefined;
  }

  override freeQueueSpace(): number {
    const { prefetchLimit, slots, inFlight } = this;
    const sent = prefetchLimit === 0 ? 0 : Math.min(prefetchLimit, Math.max(0, inFlight - slots));
    return this.queueSize + slots + sent - this.waiting - inFlight;
  }

  override startableNow(): number {
    if (this.executor === undefined) return 0;
    const { synchronous, burst } = this.starter;
    const wanted = Math.max(this.executor.capacity, synchronous ? burst.size : 0);
    return wanted - this.inFlight - this.queue.size - this.early;
  }

  /** What is in flight will land in the next queue, so it may outnumber its `space` by the slots only. */
  maxInFlight(space: number): number {
    if (space <= 0 || this.loop.halted) return 0;
    const calls = this.generators === undefined ? space : this.generatorsFor(space);
    return calls + this.slots + this.parked - 1;
  }

  /** An urgent item cannot pass calls that wait in a worker, so their values must fit with no pause. */
  private generatorsFor(space: number): number {
    const valuesEach = this.host.ranksItems ? this.emitted / Math.max(this.finished, 1) : 1;
    return Math.ceil(space / Math.max(valuesEach, 1));
  }

  override accept(entry: ItemEntry, value: unknown, queueRank: number): void {
    if (this.metrics.isSampleDue()) entry.setSample(this.metrics.sample());
    const plain = queueRank === 0 && entry.tracker === undefined;
    if (!plain || this.reorderBuffer !== undefined || this.keys !== undefined) {
      return super.accept(entry, value, queueRank);
    }
    // Most entries need none of that, and this is much quicker to compile (bench: async).
    this.received++;
    this.gauge.note(value);
    entry.moveTo(this, value, ACTIVE);
    this.queue.push(entry, 0, 0);
  }

  protected override take(entry: ItemEntry, queueRank: number): void {
    const priority = this.priorityOf(entry);
    const rank = this.inOrder ? 0 : queueRank;
    if (this.keys === undefined) return this.queue.push(entry, priority, rank);
    entry.setSequence(this.nextSequence++);
    try {
      this.keys.push(entry, priority, rank);
    } catch (thrown) {
      entry.setSample(undefined);
      this.fail(entry, toError(thrown), 1);
    }
  }

  override pump(): void {
    if (this.reorderBuffer !== undefined) this.reorderBuffer.advance();
    if (this.cutoff !== undefined && this.generators) this.unwanted.closeCutOff(this.generators);
    if (this.unwanted.queueMayHaveCancelled) this.unwanted.makeRoom();
    if (this.lacksRoom) {
      this.lacksRoom = false;
      this.loop.flushSoon();
    }
    const { metrics, waiting } = this;
    if (waiting + this.paused === 0 && !this.readsSourceDirectly) {
      return metrics.setState(this.busy, false, this.inFlight > this.slots);
    }
    const space = this.spaceAfter();
    const hasSlot = this.inFlight < this.executor!.capacity || this.keys !== undefined;
    if (space > 0 && (this.paused > 0 || waiting > 0 && hasSlot) && !slicer.stalled) {
      this.starter.work(space);
    } else if (space <= 0 && !slicer.stalled) this.starter.serveOldest();

    const { queued, paused } = this;
    const busy = Math.min(this.inFlight - this.parked - paused, this.slots);
    metrics.countQueued(queued);
    metrics.setState(busy, busy < this.slots && (paused > 0 || space <= 0), queued > 0);
  }

  /** Calls are handed over by the size of earlier values, so a pool asks again before it sends one. */
  hasRoomFor(sequence: number): boolean {
    if (!this.host.memory.binds || this.memoryAfter() > 0) return true;
    const { oldestHere: oldest } = this;
    // With a key or a generator, the oldest item may be waiting for a later call.
    if (oldest && (sequence <= oldest.sequence || this.keys || this.generators)) return true;
    this.lacksRoom = true;
    return false;
  }

  /** Its generators that wait for room. */
  get paused(): number {
    return this.generators === undefined ? 0 : this.generators.paused;
  }

  get active(): number {
    return this.inFlight - this.parked - this.following - this.paused;
  }

  handOver(entry: ItemEntry): void {
    if (this.keys === undefined) entry.setSequence(this.nextSequence++);
    this.inFlight++;
    if ((entry.tracker !== undefined || this.cutoff !== undefined) && !this.unwanted.admit(entry)) {
      return;
    }
    entry.sample?.start();
    this.lastStarted = entry.index;
    this.taken.add(entry);
    this.executor!.run(entry);
  }

  override cutOff(change: (cutoff: NodeCutoff) => void): void {
    super.cutOff(change);
    this.unwanted.recall();
  }

  override removeCancelled(): void {
    this.unwanted.cancelInFlight();
  }

  removeWaiting(match: (entry: ItemEntry) => boolean): ItemEntry[] {
    const removed = (this.keys ?? this.queue).remove(match);
    this.finished += removed.length;
    return removed;
  }

  setLimited(limited: number, parked: number): void {
    if (parked !== this.parked) this.loop.wake();
    this.limited = limited;
    this.parked = parked;
  }

  setHeldByPause(count: number): void {
    this.heldByPause = count;
  }

  countFollowing(change: number): void {
    this.following += change;
    if (this.paused > 0) this.loop.wake();
  }

  /** A fast path has made this many calls, from the entry's on, that were never in the queue. */
  adopt(entry: ItemEntry, calls: number): void {
    this.received += calls;
    entry.setSequence(this.nextSequence);
    this.nextSequence += calls;
    this.inFlight += calls;
    this.lastStarted = entry.index + calls - 1;
    this.starter.markAsynchronous();
  }

  /** Those calls, from the entry's on, gave these values, which are results of the stage `last`. */
  resolvedRange(entry: ItemEntry, values: unknown[], last: Node = this): void {
    this.inFlight -= values.length;
    this.finished += values.length;
    this.emitted += values.length;
    this.loop.wake();
    this.host.sink.finish(entry, last, values, RESULT_RANGE);
  }

  setReadsSourceDirectly(directly: boolean): void {
    this.readsSourceDirectly = directly;
  }

  workerOf(call: ItemEntry): number {
    return this.keys === undefined ? ANY_WORKER : this.keys.workerOf(call);
  }

  resolved(call: ItemEntry, value: unknown, ran: number | undefined): void {
    const entry = this.settled(call, ran);
    if (!this.spec.filter) {
      if (entry.contents !== undefined) entry.forgetItems();
      this.send(entry, value);
    } else if (value) this.send(entry, entry.value);
    else this.drop(entry);
  }

  yielded(call: ItemEntry, value: unknown): boolean {
    return this.expectGenerators().emit(call, value);
  }

  expectGenerators(): RunningGenerators {
    if (this.generators === undefined) {
      // Pausing a generator for an earlier item is safe only if that item has been handed over, so that
      // it can borrow the slot. A plain function that returns a generator may have calls out of order.
      const firstLimited = this.inOrder ? 0 : this.nextSequence;
      this.generators = new RunningGenerators(this, this.host, this.local, firstLimited);
      this.requireOrder();
    }
    return this.generators;
  }

  ended(call: ItemEntry, ran: number | undefined): void {
    const entry = this.settled(call, ran);
    if (entry === call) this.drop(entry);
    else this.consume(entry);
  }

  rejected(call: ItemEntry, error: Error, ran: number | undefined, attempts: number): void {
    this.fail(this.settled(call, ran), error, attempts);
  }

  interrupted(call: ItemEntry): void {
    this.unwanted.markBegun(call);
  }

  recalled(call: ItemEntry): void {
    if (!this.executor!.takeBack?.(call)) {
      if (!this.unwanted.admit(call)) return;
      this.executor!.run(call);
    }
    this.loop.flushSoon();
    this.loop.wake();
  }

  stillRunning(call: ItemEntry, stopped: Promise<void>): void {
    this.keys!.holdUntil(call, stopped);
  }

  /** As `settled`, for a call whose times would say nothing about the stage. */
  withdraw(call: ItemEntry): ItemEntry {
    call.setSample(undefined);
    return this.settled(call, undefined);
  }

  /** Frees the call's slot, and gives the entry that holds its place in the order. */
  private settled(call: ItemEntry, ran: number | undefined): ItemEntry {
    this.inFlight--;
    this.finished++;
    this.loop.wakeFromInside();
    if (call.sample !== undefined) {
      this.metrics.record(call.sample, ran);
      call.setSample(undefined);
    }
    if (call.tracker !== undefined) this.unwanted.forget(call);
    if (this.keys !== undefined) this.keys.settled(call);
    return this.generators === undefined ? call : this.generators.close(call);
  }

  override forgetItems(): void {
    (this.keys ?? this.queue).remove(() => true);
  }

  override close(reason: unknown): Promise<void> | undefined {
    return this.executor?.close(reason);
  }
}
