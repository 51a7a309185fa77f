/** The way in: sources, pushed items and fed-back items, admitted as the window allows. */
import { RunError } from "../../errors.ts";
import { realTime } from "../../runtime/host.ts";
import { markHandled } from "../../util/realm.ts";
import { Ring } from "../../util/ring.ts";
import type { Gauge } from "../memory/gauge.ts";
import type { Node, NodeHost } from "../nodes/node.ts";
import { type Arrival, InputTracker, type Resolvers } from "../order/input_tracker.ts";
import { ItemEntry, NOTHING } from "../order/item_entry.ts";
import { slicer } from "../time_slicer.ts";
import { type PendingInput, PendingInputs } from "./pending_inputs.ts";
import type { SourceListener } from "./source_reader.ts";
import { type FastPath, MAX_ADMITTED, Sources, type SourcesHost } from "./sources.ts";

/** A store's view of the inputs. */
export interface InputRecorder {
  /** It is adding one input's stored results to the order, so nothing else may be admitted. */
  readonly restoring: boolean;
  /** It has stored inputs that it may yet enqueue. */
  readonly hasUnfinished: boolean;
  /** Gives the input its index, and tells whether the run is to take it. */
  enter(tracker: InputTracker, parent: InputTracker | undefined): boolean;
  /** An input's turn has come. Tells whether the store has answered for it. */
  admit(tracker: InputTracker): boolean;
  pump(space: number, inputEnded: boolean): void;
}

export interface AdmissionHost extends SourcesHost, Pick<NodeHost, "sink" | "failure" | "memory"> {
  /** An input may have a priority. */
  readonly ranksInputs: boolean;
  /** The most entries, and unread results, that the run holds before it stops admitting. */
  readonly window: number;
}

const hasEarlyItems = ({ early }: Node): boolean => early > 0;

export class Admission implements SourceListener {
  readonly sources: Sources;
  readonly gauge: Gauge;
  /** The index of the next input. */
  received = 0;
  /** No more `push` or `feed`. */
  closed = false;
  /** No more of anything. */
  stopped = false;
  /** Some input has come with a timeout or a signal of its own. */
  hasStoppableInputs = false;
  /** Some input has come with a priority. */
  hasPriorities = false;
  /** The items that were fed back after the stop. */
  refused = 0;
  private readonly host: AdmissionHost;
  private readonly input: Node;
  /** Every input gets a tracker. */
  private readonly tracked: boolean;
  private readonly inputs = new PendingInputs();
  /** The calls of `push` that wait for room. */
  private readonly pushers = new Ring<Resolvers>();
  /** The inputs whose signals have aborted since the last round. */
  private readonly cancelled: InputTracker[] = [];
  private recorder: InputRecorder | undefined = undefined;
  /** The lowest priority that has been admitted since the run was last empty. */
  private lowestPriority = 0;

  constructor(host: AdmissionHost, tracked: boolean) {
    this.host = host;
    this.input = host.nodes[0]!;
    this.tracked = tracked;
    this.sources = new Sources(host, this);
    this.gauge = host.memory.gaugeFor({ count: () => this.pending, idle: () => 1 - this.pending });
  }

  get metrics(): Sources["metrics"] {
    return this.sources.metrics;
  }

  /** The inputs that wait to be admitted. */
  get pending(): number {
    return this.inputs.size;
  }

  /** Those of them that were pushed or fed back. */
  get pendingPushes(): number {
    return this.inputs.size - this.inputs.fromSources;
  }

  /** Nothing more will come, unless a stage feeds it back. */
  get exhausted(): boolean {
    const { recorder } = this;
    return this.closed && this.sources.size + this.pending === 0 && !recorder?.restoring &&
      !recorder?.hasUnfinished;
  }

  /** The number of inputs, as far as it is known. */
  get total(): number | null {
    const { size, left } = this.sources;
    return left === undefined || !this.closed && size === 0 ? null : this.received + left;
  }

  /** Whether all that has been pushed is within the limits. */
  get hasRoom(): boolean {
    return this.pushers.size === 0 && this.pending <= this.space() && this.fitsMemory;
  }

  /** The inputs that wait are within `queueMemory`. The stages know only the size of earlier ones. */
  private get fitsMemory(): boolean {
    const { memory } = this.host;
    return !memory.binds || memory.spaceAt(this.gauge) > 0;
  }

  /** From now on every input passes the store, those pushed so far first. */
  recordWith(recorder: InputRecorder): void {
    this.recorder = recorder;
    this.received = 0;
    for (const { value, tracker } of this.inputs.take()) this.enqueue(value, tracker);
  }

  /** The fast paths do not track inputs, so they are off for a run with dead letters or a store. */
  useFastPath(make: () => FastPath | undefined): void {
    if (!this.tracked) this.sources.useFastPath(make());
  }

  /** Gives out this many indexes, and gives the first. */
  reserve(count: number): number {
    return (this.received += count) - count;
  }

  /** A tracker for the input that comes next. */
  track(value: unknown, arrival?: Arrival): InputTracker {
    this.sources.giveBack();
    if (arrival?.cancellable || arrival?.timeout !== undefined) this.hasStoppableInputs = true;
    if (arrival?.priority) this.hasPriorities = true;
    return new InputTracker(value, this.received, arrival);
  }

  /** Adds an input to those that wait, whether or not there is room. */
  enqueue(
    value: unknown,
    tracker: InputTracker | undefined,
    parent?: InputTracker,
    fromSource = false,
    since: number = realTime(),
  ): void {
    markHandled(value);
    if (this.tracked) tracker ??= this.track(value);
    if (this.recorder?.enter(tracker!, parent) === false) return tracker!.release();
    const next = this.reserve(1);
    const index = tracker?.index ?? next;
    this.gauge.note(value);
    this.inputs.push({ value, index, tracker, fromSource, since });
    this.host.loop.wake();
  }

  waitForRoom(pusher: Resolvers): void {
    this.pushers.push(pusher);
  }

  /** `ctx.push`. The item runs in the async context of its parent. */
  feedBack(value: unknown, parent: InputTracker | undefined, origin: "feedback" | "late"): void {
    if (this.host.loop.over) {
      if (this.host.failure) return;
      throw new RunError(
        "Cannot feed an item back: the run is over. Call ctx.push before the stage's call ends",
      );
    }
    const asyncContext = parent?.asyncContext;
    const tracker = this.stopped || this.tracked || asyncContext
      ? this.track(value, { origin, asyncContext })
      : undefined;
    if (this.stopped) {
      this.refused++;
      tracker!.refuse(new RunError("Cannot take a fed-back item: the run is stopping"));
    }
    this.enqueue(value, tracker, parent);
  }

  /** The signal may have been aborted from inside one of the item's own calls, so the next round acts. */
  cancel(tracker: InputTracker, reason: unknown): void {
    tracker.cancel(reason);
    this.cancelled.push(tracker);
    this.host.loop.wake();
  }

  /** Only a live run has priorities, for which a source's item must wait with the rest. */
  private get queuesInputs(): boolean {
    return this.host.ranksInputs || this.recorder !== undefined || this.pending > 0;
  }

  offer(value: unknown): boolean {
    if (this.queuesInputs) {
      // While the loop runs quickly, its last reading of the clock will do (bench: store).
      this.enqueue(value, undefined, undefined, true, slicer.slow ? realTime() : slicer.now);
    } else {
      const tracker = this.tracked ? this.track(value) : undefined;
      this.admit(new ItemEntry(value, this.received++, this.input, tracker));
    }
    return true;
  }

  offerAll(array: readonly unknown[], from: number, end: number): number {
    const { input, host: { order, ranksInputs } } = this;
    const first = ranksInputs || this.tracked || this.pending > 0 ? undefined : input.onlyOutput;
    let at = from;
    while (at < end && !this.stopped) {
      const value = array[at++];
      if (first === undefined) this.offer(value);
      else {
        const entry = new ItemEntry(value, this.received++, input);
        order.append(entry);
        first.accept(entry, value, 0);
      }
    }
    return at - from;
  }

  arrived(value: unknown, isBehind: boolean): boolean {
    const { loop } = this.host;
    if (loop.over) return false;
    const more = this.sources.collect(value);
    if (more !== undefined) return more;
    this.metrics.noteSettled();
    if (this.queuesInputs) this.enqueue(value, undefined, undefined, true);
    else {
      this.offer(value);
      // A chunk that takes the item now saves the run a round for it (bench: flush).
      this.input.onlyOutput?.takeInOrder();
    }
    loop.wake();
    return !slicer.stalled && (this.space() > this.pending || isBehind && this.fitsMemory);
  }

  pump(): void {
    const { inputs, pushers, metrics } = this;
    if (this.cancelled.length > 0) this.removeCancelled();
    this.recorder?.pump(this.space(), this.closed && this.sources.size === 0);
    let space = this.space();

    if (space > inputs.size) {
      const { received, host: { memory: { binds }, loop } } = this;
      this.sources.pull(space - inputs.size);
      // What came may have been smaller than expected, and left room for more.
      if (binds && this.received > received) loop.wake();
      if (inputs.size > 0) space = this.space();
    }
    if (inputs.size > 0 && space > 0) {
      this.admitPending(Math.min(space, MAX_ADMITTED));
      space = this.space();
    }
    if (pushers.size > 0) this.releasePushers(space);
    const reads = this.sources.size > 0;
    const awaited = reads ? this.sources.awaited : this.waitsForPushes;
    const isFull = reads && inputs.size === 0 && this.host.order.size >= this.host.window;
    metrics.countQueued(inputs.size);
    metrics.setState(awaited && inputs.size === 0 ? 1 : 0, isFull, inputs.size > 0);
  }

  private releasePushers(space: number): void {
    const { inputs, pushers, sources } = this;
    const waiting = pushers.size;
    while (pushers.size > 0 && inputs.size - pushers.size < space && this.fitsMemory) {
      pushers.shift().resolve(undefined);
    }
    // They take the room before a source sees it, so the sources get as many items as they do.
    const owed = Math.min(waiting - pushers.size, space - inputs.fromSources);
    if (owed > 0) sources.pull(owed);
  }

  /** While items wait for an earlier one, more of them would give no result any sooner. */
  private get waitsForPushes(): boolean {
    const { sink, nodes } = this.host;
    return !this.closed && sink.early === 0 && !nodes.some(hasEarlyItems);
  }

  /** Takes no more `push` or `feed`. */
  close(): void {
    this.closed = true;
    this.host.loop.wake();
  }

  /** Takes no more, from anywhere. `failure` is why what waits will never be admitted. */
  stop(failure?: { error: unknown }): void {
    this.stopped = true;
    this.close();
    this.sources.close(failure);
    for (const pusher of failure ? this.pushers.take() : []) pusher.reject(failure!.error);
  }

  forgetItems(): void {
    while (this.inputs.size > 0) this.inputs.shift();
  }

  /** How many inputs the window and the first stages have room for, pending ones or not. */
  private space(): number {
    const { window, order, sink, memory } = this.host;
    const space = Math.min(window - order.size - sink.unread, this.input.spaceAfter());
    return memory.binds ? Math.min(space, this.pending + memory.spaceAt(this.gauge)) : space;
  }

  private admit(entry: ItemEntry): void {
    const { input } = this;
    this.host.order.append(entry);
    if (input.onlyOutput !== undefined) input.onlyOutput.accept(entry, entry.value, 0);
    else input.send(entry, entry.value);
  }

  /**
   * Admits only what can start at once, so that a higher priority can still get ahead. In an unordered
   * run it also admits an input that outranks one inside, which it can pass in the stages' queues.
   */
  private admitPending(most: number): void {
    const { inputs, recorder, host: { order, loop } } = this;
    let startable = Math.max(this.input.startableNow(), order.size === 0 ? 1 : 0);
    if (order.size === 0) this.lowestPriority = inputs.nextPriority;
    for (; most > 0 && inputs.size > 0 && !recorder?.restoring; most--) {
      if (startable <= 0 && (order.ordered || inputs.nextPriority <= this.lowestPriority)) return;
      this.lowestPriority = Math.min(this.lowestPriority, inputs.nextPriority);
      if (this.admitOne(inputs.shift())) startable--;
      if (inputs.size > 0 || this.sources.size > 0) loop.wake();
    }
  }

  /** Puts a pending input into the order. Tells whether it went to a stage. */
  private admitOne({ value, index, tracker, since }: PendingInput): boolean {
    if (this.recorder?.admit(tracker!)) return false;
    const entry = new ItemEntry(value, index, this.input, tracker);
    const error = tracker?.cancelled?.error ?? tracker?.refusal;
    if (error === undefined) {
      this.admit(entry);
      entry.sample?.arrivedAt(since);
    } else {
      this.host.order.append(entry);
      this.input.fail(entry, error, 0);
    }
    return error === undefined;
  }

  /** Stops what is being done for cancelled items. One that waits in a stage's queue fails in its turn. */
  private removeCancelled(): void {
    const { order, sink, nodes } = this.host;
    for (const tracker of this.cancelled.splice(0)) {
      // In an ordered run its result must not pass those of the items pushed before it.
      const pending = tracker.submitted || !order.ordered ? this.inputs.remove(tracker) : undefined;
      if (pending === undefined) continue;
      this.recorder?.admit(tracker);
      const entry = new ItemEntry(pending.value, pending.index, this.input, tracker, NOTHING);
      order.addUnlisted();
      sink.countCompleted();
      this.input.fail(entry, tracker.cancelled!.error, 0);
      if (order.ordered) sink.retire(entry);
    }
    for (const node of nodes) node.removeCancelled();
  }
}
