/** Joins a run to its journal: turns trackers into data, and stored outputs back into entries. */
import { inContext } from "../runtime/async_context.ts";
import type { Failure } from "../types/run.ts";
import type { InputRecorder } from "./input/admission.ts";
import type { Journal, JournalRecord, StoredOutput } from "./journal.ts";
import { ChunkNode } from "./nodes/chunk.ts";
import type { Node, NodeHost } from "./nodes/node.ts";
import type { ChunkItem } from "./order/chunk_contents.ts";
import { InputTracker } from "./order/input_tracker.ts";
import { CONSUMED, FAILED, INPUT, ItemEntry, NOTHING, SUCCEEDED } from "./order/item_entry.ts";
import type { ResultRecorder } from "./output/result_sink.ts";
import { ProvisionalInputs } from "./provisional_inputs.ts";

/** The most outputs of one input that are read at a time, so that a generator's millions never are. */
const PAGE = 256;

const NO_PARENTS: readonly JournalRecord[] = [];

export class JournalLink implements InputRecorder, ResultRecorder {
  /** Inputs whose results came from the store. */
  restored = 0;
  private readonly journal: Journal;
  private readonly host: NodeHost;
  private readonly nodes: readonly Node[];
  private readonly provisional = new ProvisionalInputs((record) => this.journal.confirm(record));
  /** A finished input with more outputs than there was room for. Nothing is admitted meanwhile. */
  private partial: { tracker: InputTracker; next: number; end: number } | undefined;

  constructor(journal: Journal, host: NodeHost, nodes: readonly Node[]) {
    this.journal = journal;
    this.host = host;
    this.nodes = nodes;
    for (const node of nodes) if (node instanceof ChunkNode) this.recordChunks(node);
  }

  get restoring(): boolean {
    return this.partial !== undefined;
  }

  get hasUnfinished(): boolean {
    return this.journal.hasUnfinished;
  }

  enter(tracker: InputTracker, parent: InputTracker | undefined): boolean {
    const { input: value, priority, cancelled, arrival: { origin, timeout, id, key } } = tracker;
    const lineage = parent?.lineage();
    const parents = lineage?.flatMap(({ record }) => record ?? []) ?? NO_PARENTS;
    const unconfirmed = lineage && this.provisional.listFor(tracker, lineage);
    const input = {
      value,
      priority,
      timeout,
      id,
      key,
      origin,
      parents,
      cancelled: !!cancelled,
      provisional: unconfirmed !== undefined,
    };
    const { journal } = this;
    const entered = tracker.asyncContext
      ? inContext(tracker.asyncContext, journal.enter.bind(journal, input))
      : journal.enter(input);
    if (entered === undefined) return false;
    if (entered.record) unconfirmed?.push(entered.record);
    tracker.refuse(entered.refusal);
    this.follow(tracker, entered.record, entered.index);
    return true;
  }

  admit(tracker: InputTracker): boolean {
    const end = tracker.record && this.journal.lookUp(tracker.record);
    if (end === undefined || tracker.cancelled || tracker.refusal) return false;
    this.restored++;
    if (end === 0) this.nodes[0]!.drop(this.append(tracker, true));
    else {
      this.partial = { tracker, next: 0, end };
      this.restoreNext(1);
    }
    return true;
  }

  pump(space: number, inputEnded: boolean): void {
    if (inputEnded) this.journal.takeUpUnfinished();
    if (this.partial === undefined || space <= 0) return;
    this.restoreNext(Math.min(space, PAGE));
  }

  /** An item that is whole but waits behind a slow one is recorded now, not at its turn. */
  finished(entry: ItemEntry): void {
    const { journal } = this;
    const { record, alone } = entry.tracker!;
    if (!alone || !record || !journal.isOpen(record) || entry.state === FAILED) return;
    this.delivering(entry);
    if (journal.isOpen(record)) journal.finish(record, !!entry.tracker!.cancelled);
  }

  delivering(entry: ItemEntry): void {
    const { index, value, state, node: { id } } = entry;
    const tracker = entry.tracker!;
    try {
      const result = state === SUCCEEDED ? { node: id, value } : undefined;
      if (tracker.record) this.journal.passed(tracker.record, result);
    } catch (error) {
      const node = this.nodes[id]!;
      entry.moveTo(
        node,
        { ok: false, index, stage: node.name, input: value, error, attempts: 1 },
        FAILED,
      );
      node.metrics.count("failed");
      this.host.failed(entry, error as Error, true);
    }
    if (entry.state === FAILED) this.markFailed(tracker, entry.value as Failure);
  }

  markFailed(tracker: InputTracker, failure: Failure | undefined): void {
    for (const { record, refusal } of tracker.lineage()) {
      if (record) this.journal.markFailed(record, refusal ? undefined : failure);
    }
  }

  written(): Promise<void> {
    return this.journal.written();
  }

  close(): void {
    this.journal.close();
  }

  private follow(
    tracker: InputTracker,
    record: JournalRecord | undefined,
    index = tracker.index,
  ): void {
    tracker.stored(index, record);
    if (record) tracker.onFinish(() => this.journal.finish(record, !!tracker.cancelled));
  }

  private restoreNext(most: number): void {
    const partial = this.partial!;
    const { tracker, next, end } = partial;
    for (const output of this.journal.outputs(tracker.record!, next, Math.min(most, end - next))) {
      this.restore(this.append(tracker, ++partial.next === end), output);
    }
    if (partial.next === end) this.partial = undefined;
    this.host.loop.wake();
  }

  private append(tracker: InputTracker, last: boolean): ItemEntry {
    const entry = new ItemEntry(
      undefined,
      tracker.index,
      this.nodes[0]!,
      tracker,
      last ? INPUT : NOTHING,
    );
    if (!last) tracker.hold();
    this.host.order.append(entry);
    return entry;
  }

  /** Sends a stored output where it went the first time. */
  private restore(entry: ItemEntry, { kind, node, value }: StoredOutput): void {
    const { host, nodes } = this;
    if (host.loop.over) return;
    if (kind === "chunked") return nodes[node]!.accept(entry, value, 0);
    if (kind === "result") return host.sink.finish(entry, nodes[node]!, value, SUCCEEDED);
    host.feedBack(value, entry.tracker);
    host.sink.finish(entry, entry.node, value, CONSUMED);
  }

  private recordChunks(node: ChunkNode): void {
    const chunks = this.journal.chunksOf<ChunkItem>(node.id, {
      atCursor: (action) => node.atCursor(action),
      gather: (item) => node.gather(item),
      closeChunk: (key) => node.closeChunk(key),
      keyOf(item) {
        try {
          return node.keyOf(item);
        } catch {
          return Symbol();
        }
      },
      restore: (items, record, outputs) => {
        const { index } = items[0]!;
        const tracker = InputTracker.ofChunk(items, undefined, index)!;
        this.follow(tracker, record);
        for (const output of outputs) {
          tracker.hold();
          this.restore(node.entryFor(undefined, index, tracker), output);
        }
        tracker.release();
      },
    });
    if (chunks === undefined) return;
    node.recordWith({
      isHolding: () => chunks.holding,
      sweep: () => chunks.sweep(),
      flush: (before) => chunks.flush(before),
      closed: (chunk, lag) =>
        this.follow(chunk, chunks.closed(chunk.members!.map(({ record }) => record), lag)),
      take(place, number) {
        const { value, index, tracker, contents } = place();
        let record;
        try {
          record = chunks.arrive(number, tracker!.record, value);
        } catch (error) {
          tracker!.hold();
          return node.fail(node.entryFor(value, index, tracker), error as Error, 1);
        }
        if (record === undefined) return node.gather(node.itemOf(place()));
        // The store hears of the value when the entry that brought it has its turn in the order.
        const own = tracker!.forValue(true);
        own.stored(index, record);
        place().become(value, index, own, contents);
        chunks.take(node.itemOf(place()), record);
      },
    });
  }
}
