/**
 * The items that come of a chunk by `ctx.push`, while that chunk is not finished. After a crash it may
 * be made of other items, and the store would not know what it feeds back for the same items again.
 */
import type { JournalRecord } from "./journal.ts";
import type { InputTracker } from "./order/input_tracker.ts";

export class ProvisionalInputs {
  private readonly confirm: (record: JournalRecord) => void;
  private readonly lists = new WeakMap<InputTracker, JournalRecord[]>();
  /** For each such item, its chunk, which is also that of whatever the item feeds back. */
  private readonly chunks = new WeakMap<InputTracker, InputTracker>();

  constructor(confirm: (record: JournalRecord) => void) {
    this.confirm = confirm;
  }

  /** If the item is one of them, the records that are confirmed when its chunk has finished. */
  listFor(item: InputTracker, parent: InputTracker): JournalRecord[] | undefined {
    const lineage = parent.lineage();
    const chunk = lineage.find(({ isChunk }) => isChunk) ?? this.chunks.get(lineage.at(-1)!);
    if (chunk === undefined || chunk.finished) return undefined;
    this.chunks.set(item, chunk);
    if (!this.lists.has(chunk)) {
      const list: JournalRecord[] = [];
      this.lists.set(chunk, list);
      chunk.onFinish(() => list.splice(0).forEach(this.confirm));
    }
    return this.lists.get(chunk);
  }
}
