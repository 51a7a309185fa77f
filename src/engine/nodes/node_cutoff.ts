/** The inputs that one node starts no more work for, and what becomes of their entries. */
import type { StageMetrics } from "../../metrics/stage_metrics.ts";
import {
  type ChunkItem,
  hasItem,
  inputsIn,
  type Part,
  trimChunk,
} from "../order/chunk_contents.ts";
import type { InputTracker } from "../order/input_tracker.ts";
import type { ItemEntry, JoinContext } from "../order/item_entry.ts";
import type { ResultOrder } from "../order/result_order.ts";
import type { ResultSink } from "../output/result_sink.ts";
import type { RunLoop } from "../run_loop.ts";

/** What a cut-off sees of its run. */
export interface CutoffHost {
  readonly loop: RunLoop;
  readonly order: ResultOrder;
  readonly sink: ResultSink;
  /** The run was stopped before any stage began these inputs, of which `count` are not counted yet. */
  notBegun(tracker: InputTracker | undefined, count: number): void;
  /** Something of this input is not going to be run. With `isAll`, its `submit` can be told so. */
  notRun(tracker: InputTracker, isAll: boolean): void;
}

/** What it sees of a join that waits for its node. */
export interface CutoffJoin {
  /** No branch has failed or been cut off. */
  isIntact(context: JoinContext): boolean;
  /** A branch has not been run. `onComplete` hears, at the end, whether another one has failed. */
  markCutOff(context: JoinContext, onComplete?: (failed: boolean) => void): void;
}

interface CutoffNode {
  readonly metrics: StageMetrics;
  readonly joins: readonly CutoffJoin[];
  drop(entry: ItemEntry): void;
  consume(entry: ItemEntry): void;
}

/** The items that a branch of a join has taken out of a chunk, which its other branches have too. */
const trimmed = new WeakSet<ChunkItem>();

export class NodeCutoff {
  /** The node starts no more work for the inputs after this one. */
  lastIndex = Infinity;
  /** A custom stage further on has returned, so nothing that the node gives is wanted. */
  unneeded = false;
  private readonly node: CutoffNode;
  private readonly host: CutoffHost;
  private beginLimit: { isBegun(part: Part): boolean; counts: boolean } | undefined = undefined;

  constructor(node: CutoffNode, host: CutoffHost) {
    this.node = node;
    this.host = host;
  }

  lowerTo(index: number): void {
    this.lastIndex = Math.min(this.lastIndex, index);
  }

  markUnneeded(): void {
    this.unneeded = true;
    this.lastIndex = -1;
  }

  /** It drops the inputs that no branch has begun. Of several branches, one `counts` them. */
  beginOnly(isBegun: (part: Part) => boolean, counts: boolean): void {
    this.beginLimit = { isBegun, counts };
  }

  /** Whether the run has given up on all that is behind this entry. */
  excludes(entry: ItemEntry): boolean {
    return this.unneeded || entry.earliest > this.lastIndex && !this.host.order.isSpared(entry);
  }

  mayNotBegin(entry: ItemEntry): boolean {
    return this.isUnbegun(entry, this.lastIn(entry));
  }

  /** For a chunk, whether that holds of all its items up to `last`, so that trimming would leave none. */
  private isUnbegun(part: Part, last: number): boolean {
    if (this.beginLimit === undefined) return false;
    const items = part.contents?.items;
    if (items === undefined) return !this.beginLimit.isBegun(part);
    return items.every((item) => item.earliest > last || this.isUnbegun(item, last));
  }

  private lastIn(entry: ItemEntry): number {
    return this.host.order.isSpared(entry) ? Infinity : this.lastIndex;
  }

  /** Whether it is a chunk with some items that the run has given up on, or that may not begin. */
  needsTrimming(entry: ItemEntry): boolean {
    return entry.contents !== undefined && hasItem(entry.contents, this.unwantedIn(entry));
  }

  /** Takes any such items out. A store no longer knows the chunk, so it runs all of them next time. */
  trim(entry: ItemEntry): void {
    if (!this.needsTrimming(entry)) return;
    if (entry.tracker) this.host.notRun(entry.tracker, false);
    const rest = trimChunk(entry, this.unwantedIn(entry), (item) => this.dropItem(item));
    entry.become(rest.value, rest.index, rest.tracker, rest.contents);
  }

  /** Gives the test for the items of this chunk that are not to run. */
  private unwantedIn(entry: ItemEntry): (item: Part) => boolean {
    const last = this.lastIn(entry);
    // A store would run the rest of a trimmed chunk again, and it lets the other branches catch up later.
    const isStored = entry.tracker?.record !== undefined;
    return (item) => item.earliest > last || !isStored && this.isUnbegun(item, last);
  }

  /** Drops an entry that it excludes, and with it any join that waits for it. */
  drop(entry: ItemEntry): void {
    const inputs = inputsIn(entry.contents);
    this.giveUp(entry, inputs);
    // The node counts the entry itself.
    if (this.node.joins.length === 0) this.host.sink.countDropped(inputs - 1);
    this.node.drop(entry);
  }

  dropUnbegun(entry: ItemEntry): void {
    this.reportUnbegun(entry);
    this.drop(entry);
  }

  private reportUnbegun({ tracker, contents }: Pick<ChunkItem, "tracker" | "contents">): void {
    this.host.notBegun(tracker, this.beginLimit!.counts ? inputsIn(contents) : 0);
  }

  /** Gives up the place of a generator's next value. The item has given values, so it is not dropped. */
  endGenerator(place: ItemEntry): void {
    this.giveUp(place, 1);
    this.node.consume(place);
  }

  private giveUp(entry: ItemEntry, inputs: number): void {
    const { host, node: { joins } } = this;
    host.loop.wake();
    if (entry.tracker) host.notRun(entry.tracker, joins.length === 0);
    if (joins.length > 0) this.cutOffJoins(entry, inputs);
  }

  private dropItem(item: ChunkItem): void {
    const { host, node } = this;
    if (this.isUnbegun(item, Infinity)) this.reportUnbegun(item);
    if (item.tracker) host.notRun(item.tracker, true);
    node.metrics.count("dropped");
    if (node.joins.length > 0 && trimmed.has(item)) return;
    if (node.joins.length > 0) trimmed.add(item);
    host.sink.countDropped(inputsIn(item.contents));
  }

  /** The item counts as dropped once, and only when no other branch can still fail and be its result. */
  private cutOffJoins({ joinContext, tracker }: ItemEntry, inputs: number): void {
    const { host, node: { joins } } = this;
    const first = joins.every((join) => join.isIntact(joinContext!));
    let unfailed = 0;
    const onComplete = (failed: boolean): void => {
      if (failed || ++unfailed < joins.length) return;
      host.sink.countDropped(inputs);
      if (tracker) host.notRun(tracker, true);
    };
    for (const join of joins) join.markCutOff(joinContext!, first ? onComplete : undefined);
  }
}
