/** A `.chunk()`. Open chunks live outside the order, so they hold nothing else back. */
import { RunError, show, toError } from "../../errors.ts";
import type { PlanNode } from "../../plan/plan.ts";
import { atOnce } from "../../plan/rules.ts";
import { inContext } from "../../runtime/async_context.ts";
import type { ChunkOptions } from "../../types/stage_options.ts";
import { mapKey } from "../../util/fingerprint.ts";
import { LinkedMap } from "../../util/linked_map.ts";
import { markHandled } from "../../util/realm.ts";
import { type ChunkContents, type ChunkItem, contentsOf } from "../order/chunk_contents.ts";
import { InputTracker } from "../order/input_tracker.ts";
import type { ItemEntry } from "../order/item_entry.ts";
import type { CallQuota } from "../order/output_limit.ts";
import { type Candidate, ChunkDemand } from "./chunk_demand.ts";
import { Node, type NodeHost } from "./node.ts";

/** The default for `maxHeld`, unless one chunk is larger: some tens of megabytes of small records. */
const MAX_HELD = 100_000;

interface OpenChunk extends Candidate {
  priority: number;
  items: ChunkItem[];
  weights: number[];
  weight: number;
  /** With `maxWait`, when its first item came. */
  readonly since: number;
  /** The number of its last item. */
  last: number;
  quota: CallQuota | undefined;
}

/** Comes between a chunk stage and its items in a run with a store. */
export interface ChunkRecorder {
  isHolding(): boolean;
  /** `place` gives the item's entry, which changes as others are put before it. */
  take(place: () => ItemEntry, number: number): void;
  closed(chunk: InputTracker, lag: number | null): void;
  sweep(): void;
  flush(before: number): void;
}

export class ChunkNode extends Node {
  private readonly options: ChunkOptions;
  private readonly size: number;
  private readonly maxHeld: number;
  private readonly open = new LinkedMap<unknown, OpenChunk>();
  private readonly demand: ChunkDemand<OpenChunk> | undefined;
  private recorder: ChunkRecorder | undefined;
  /** While the node acts, whatever leaves it goes into the order just before this entry. */
  private place: ItemEntry | undefined;
  /** Numbers its items, from 1. */
  private arrivals = 0;
  private held = 0;
  private flushing = false;
  /** Its readers start nothing for the inputs after this one. */
  private wantedUpTo = Infinity;
  private cancelTimer: (() => void) | undefined;
  /** The timer has fired for the chunks that opened up to this time. */
  private due = -Infinity;

  constructor(plan: PlanNode & { kind: "chunk" }, host: NodeHost) {
    super(plan, host);
    const { size, maxHeld } = this.options = plan.options;
    this.size = size ?? Infinity;
    this.maxHeld = maxHeld ?? Math.max(MAX_HELD, size ?? 0);
    if (plan.options.maxWait === 0) {
      this.demand = new ChunkDemand(this, this.open, (chunk) => this.closeEarly(chunk));
    }
  }

  recordWith(recorder: ChunkRecorder): void {
    this.recorder = recorder;
  }

  override get capacity(): number {
    return this.plan.queueSize;
  }

  override get queued(): number {
    return this.held;
  }

  /** A chunk closes only by its own options, so it takes items for as long as it can pass chunks on. */
  protected override get idleSlots(): number {
    return this.early === 0 ? Infinity : 0;
  }

  override get holding(): boolean {
    return this.held > 0 || !!this.recorder?.isHolding();
  }

  override freeQueueSpace(): number {
    const { size, plan: { queueSize } } = this;
    const chunks = this.spaceAfter();
    if (chunks <= 0) return 0;
    if (this.options.maxWait === 0) return queueSize - this.held;
    return size === Infinity ? queueSize : chunks * size;
  }

  override startableNow(): number {
    const wanted = this.outputs.length === 0 || super.startableNow() > 0 ||
      this.options.maxWait === 0;
    return wanted ? this.freeQueueSpace() : 0;
  }

  protected override take(entry: ItemEntry): void {
    this.begin();
    this.arrivals++;
    this.place = entry;
    if (this.recorder) this.recorder.take(this.currentPlace, this.arrivals);
    else this.gather(this.itemOf(entry));
    this.leavePlace();
  }

  itemOf(entry: ItemEntry): ChunkItem {
    const { value, index, tracker, contents } = entry;
    tracker?.hold();
    return {
      value,
      index,
      tracker,
      contents,
      earliest: this.host.order.isSpared(entry) ? -1 : entry.earliest,
    };
  }

  /** Lets what `action` sends on go behind all that the node has taken, unless it has a place. */
  atCursor(action: () => void): void {
    if (this.place !== undefined) return action();
    this.place = this.newEntry(this.flushing);
    action();
    this.leavePlace();
    // What comes next goes behind these entries and their copies.
    if (!this.flushing) this.reorderBuffer?.advance();
  }

  private readonly currentPlace = (): ItemEntry => this.place!;

  private leavePlace(): void {
    const place = this.place!;
    this.place = undefined;
    this.consume(place);
  }

  /** An entry for something that leaves the node now. It takes over a hold on `tracker`. */
  entryFor(
    value: unknown,
    index: number,
    tracker: InputTracker | undefined,
    contents?: ChunkContents,
  ): ItemEntry {
    const entry = this.place!;
    this.place = this.split(entry);
    entry.tracker?.release();
    entry.become(value, index, tracker, contents);
    return entry;
  }

  /** Throws what the user's `by` throws. */
  keyOf({ value, tracker }: ChunkItem): unknown {
    const { by } = this.options;
    return by && mapKey(atOnce("by", inContext(tracker?.asyncContext, () => by(value))));
  }

  private weightOf({ value, tracker }: ChunkItem): number {
    const { weight: weigh } = this.options;
    const weight = inContext(tracker?.asyncContext, () => weigh!(value));
    markHandled(weight);
    if (typeof weight === "number" && weight >= 0) return weight;
    const rule = `weight must return a number that is not negative, got ${show(weight)}`;
    throw new RunError(`Cannot add an item to a chunk of stage ${show(this.name)}: ${rule}`);
  }

  /** Adds the item to its open chunk. */
  gather(item: ChunkItem): void {
    if (this.cutoff !== undefined) this.noticeCutoff();
    if (!this.isWanted(item)) return this.reject(item);
    const { by, weight: weighs, maxWeight = Infinity, maxWait } = this.options;
    let key: unknown;
    let weight = 0;
    try {
      if (by) key = this.keyOf(item);
      if (weighs) weight = this.weightOf(item);
    } catch (thrown) {
      return this.fail(this.entryFor(item.value, item.index, item.tracker), toError(thrown), 1);
    }

    let chunk = this.open.get(key);
    if (chunk && chunk.weight + weight > maxWeight) chunk = void this.closeChunk(key);
    if (chunk === undefined) {
      const since = maxWait ? this.host.clock.now() : 0;
      chunk = {
        key,
        priority: -Infinity,
        passesBefore: this.demand?.passes ?? 0,
        items: [],
        weights: [],
        weight: 0,
        since,
        first: this.arrivals,
        last: 0,
        quota: undefined,
      };
      this.open.set(key, chunk);
    }
    chunk.items.push(item);
    chunk.weights.push(weight);
    chunk.weight += weight;
    chunk.last = this.arrivals;
    if (this.demand !== undefined && this.priorityOf(item) > chunk.priority) {
      chunk.priority = this.priorityOf(item);
      this.demand.notePriority(chunk);
    }
    chunk.quota = this.place!.quota;
    this.metrics.countQueued(++this.held);
    this.finished++;
    if (chunk.items.length >= this.size || chunk.weight >= maxWeight) this.closeChunk(key);
    else if (this.held >= this.maxHeld) this.closeChunk(this.open.oldest!.key);
  }

  /** Closes the open chunk with this key, if there is one, because of the item that has just come. */
  closeChunk(key: unknown): void {
    const chunk = this.open.get(key);
    if (chunk) this.sendChunk(chunk, this.arrivals - chunk.last);
  }

  /** Closes a chunk that no item has filled. */
  private closeEarly(chunk: OpenChunk): void {
    this.atCursor(() => {
      if (chunk.quota) this.place!.chargeTo(chunk.quota);
      this.sendChunk(chunk, this.options.maxWait === undefined ? null : 0);
    });
  }

  private sendChunk(chunk: OpenChunk, lag: number | null): void {
    const { key, items } = chunk;
    const passes = chunk !== this.open.oldest;
    this.open.delete(key);
    this.held -= items.length;
    const values = items.map(({ value }) => value);
    const { index } = items[0]!;
    const tracker = InputTracker.ofChunk(items, values, index);
    if (tracker) this.recorder?.closed(tracker, lag);
    const entry = this.entryFor(values, index, tracker, contentsOf(items));
    this.demand?.noteSent(key, entry, passes);
    this.send(entry, values);
  }

  private isWanted({ tracker, earliest }: ChunkItem): boolean {
    return !tracker?.cancelled && earliest <= this.wantedUpTo;
  }

  private reject({ value, index, tracker, contents }: ChunkItem): void {
    const entry = this.entryFor(value, index, tracker, contents);
    if (tracker?.cancelled) this.failCancelled(entry);
    else this.cutoff!.drop(entry);
  }

  /** A chunk that is a result starts no call, so it keeps whatever has reached it. */
  private noticeCutoff(): void {
    if (this.outputs.length === 0) return;
    const wantedUpTo = Math.max(...this.outputs.map(({ cutoff }) => cutoff?.lastIndex ?? Infinity));
    if (wantedUpTo === this.wantedUpTo) return;
    this.wantedUpTo = wantedUpTo;
    this.removeCancelled();
  }

  /** Takes the items that are cancelled or cut off out of the open chunks. */
  override removeCancelled(): void {
    const unwanted: ChunkItem[] = [];
    for (const chunk of this.open.values()) {
      const { items, weights } = chunk;
      if (items.every((item) => this.isWanted(item))) continue;
      for (const item of items) if (!this.isWanted(item)) unwanted.push(item);
      chunk.items = items.filter((item) => this.isWanted(item));
      chunk.weights = weights.filter((_, at) => this.isWanted(items[at]!));
      chunk.weight = chunk.weights.reduce((sum, weight) => sum + weight, 0);
      if (chunk.items.length === 0) this.open.delete(chunk.key);
    }
    this.held -= unwanted.length;
    if (unwanted.length > 0) this.atCursor(() => unwanted.forEach((item) => this.reject(item)));
  }

  override pump(): void {
    super.pump();
    if (this.cutoff !== undefined) this.noticeCutoff();
    this.recorder?.sweep();
    const { maxWait } = this.options;
    if (this.held === 0) return;
    if (maxWait === 0) this.closeIfFree();
    else if (maxWait !== undefined) this.closeOverdue(maxWait);
  }

  private closeIfFree(): void {
    const { outputs, held, open, host: { sink } } = this;
    if (outputs.length > 0) this.demand!.serve(held >= this.plan.queueSize);
    else if (sink.unread === 0) this.closeEarly(open.oldest!);
  }

  private closeOverdue(maxWait: number): void {
    const { open, host: { clock } } = this;
    while (open.oldest && open.oldest.since <= this.due) {
      // While the readers are full, an overdue chunk stays open rather than join a queue.
      if (this.spaceAfter() <= 0) return;
      this.closeEarly(open.oldest);
    }
    if (open.oldest === undefined) return;
    const { since } = open.oldest;
    this.cancelTimer ??= clock.after(since + maxWait - clock.now(), () => {
      this.cancelTimer = undefined;
      this.due = Math.max(since, clock.now() - maxWait);
      this.loop.wake();
    });
  }

  override flush(): void {
    const { open, recorder } = this;
    this.flushing = true;
    recorder?.flush(0);
    while (open.oldest) {
      recorder?.flush(open.oldest.first);
      if (open.oldest) this.closeEarly(open.oldest);
    }
    recorder?.flush(Infinity);
    this.flushing = false;
  }

  /** An entry here may have come to stand for another item. */
  override pushed(_entry: ItemEntry, item: unknown): void {
    this.host.feedBackLate(item);
  }

  override forgetItems(): void {
    for (const chunk of this.open.values()) chunk.items = [];
  }

  override close(): void {
    this.cancelTimer?.();
  }
}
