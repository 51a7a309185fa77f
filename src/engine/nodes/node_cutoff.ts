/** The inputs that one node starts no more work for, and what becomes of their entries. */
import type { StageMetrics } from "../../metrics/stage_metrics.ts";
import { type ChunkItem, hasItemsAfter, trimChunk } from "../order/chunk_contents.ts";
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
  /** The entry is about to be dropped, since the run was stopped before any stage began it. */
  notBegun(entry: ItemEntry, counts: boolean): void;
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

export class NodeCutoff {
  /** The node starts no more work for the inputs after this one. */
  lastIndex = Infinity;
  private readonly node: CutoffNode;
  private readonly host: CutoffHost;
  private beginLimit: { last: number; counts: boolean } | undefined = undefined;

  constructor(node: CutoffNode, host: CutoffHost) {
    this.node = node;
    this.host = host;
  }

  lowerTo(index: number): void {
    this.lastIndex = Math.min(this.lastIndex, index);
  }

  /** No input after `last` begins, but those that have begun finish. Of several branches, one `counts` them. */
  beginNoneAfter(last: number, counts: boolean): void {
    this.beginLimit = { last, counts };
  }

  /** Whether the run has given up on all that is behind this entry. */
  excludes(entry: ItemEntry): boolean {
    return entry.earliest > this.lastIndex && !this.host.order.isSpared(entry);
  }

  mayNotBegin(entry: ItemEntry): boolean {
    return this.beginLimit !== undefined && entry.earliest > this.beginLimit.last;
  }

  /** Whether it is a chunk with some items that the run has given up on. */
  needsTrimming(entry: ItemEntry): boolean {
    return hasItemsAfter(entry.contents, this.lastIndex) && !this.host.order.isSpared(entry);
  }

  /** Takes any such items out. A store no longer knows the chunk, so it runs all of them next time. */
  trim(entry: ItemEntry): void {
    if (!this.needsTrimming(entry)) return;
    if (entry.tracker) this.host.notRun(entry.tracker, false);
    const rest = trimChunk(entry, this.lastIndex, (item) => this.dropItem(item));
    entry.become(rest.value, rest.index, rest.tracker, rest.contents);
  }

  /** Drops an entry that it excludes, and with it any join that waits for it. */
  drop(entry: ItemEntry): void {
    this.giveUp(entry);
    this.node.drop(entry);
  }

  dropUnbegun(entry: ItemEntry): void {
    this.host.notBegun(entry, this.beginLimit!.counts);
    this.drop(entry);
  }

  /** Gives up the place of a generator's next value. The item has given values, so it is not dropped. */
  endGenerator(place: ItemEntry): void {
    this.giveUp(place);
    this.node.consume(place);
  }

  private giveUp(entry: ItemEntry): void {
    const { host, node: { joins } } = this;
    host.loop.wake();
    if (entry.tracker) host.notRun(entry.tracker, joins.length === 0);
    if (joins.length > 0) this.cutOffJoins(entry);
  }

  private dropItem({ tracker }: ChunkItem): void {
    if (tracker) this.host.notRun(tracker, true);
    this.node.metrics.count("dropped");
    this.host.sink.countDropped();
  }

  /** The item counts as dropped once, and only when no other branch can still fail and be its result. */
  private cutOffJoins({ joinContext, tracker }: ItemEntry): void {
    const { host, node: { joins } } = this;
    const first = joins.every((join) => join.isIntact(joinContext!));
    let unfailed = 0;
    const onComplete = (failed: boolean): void => {
      if (failed || ++unfailed < joins.length) return;
      host.sink.countDropped();
      if (tracker) host.notRun(tracker, true);
    };
    for (const join of joins) join.markCutOff(joinContext!, first ? onComplete : undefined);
  }
}
