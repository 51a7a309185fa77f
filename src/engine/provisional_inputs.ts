/**
 * The items that come of a chunk by `ctx.push`, while that chunk is not finished. After a crash it may
 * be made of other items, and the store would not know what it feeds back for the same items again.
 */
import type { JournalRecord } from "./journal.ts";
import type { InputTracker } from "./order/input_tracker.ts";

/** It does not refer to its chunk, or each item of a crawl would keep all its ancestors in memory. */
interface Unconfirmed {
  /** Undefined once the chunk has finished. */
  records: JournalRecord[] | undefined;
}

export class ProvisionalInputs {
  private readonly confirm: (record: JournalRecord) => void;
  /** By the chunk, and by each such item, since whatever that feeds back comes of the chunk too. */
  private readonly lists = new WeakMap<InputTracker, Unconfirmed>();

  constructor(confirm: (record: JournalRecord) => void) {
    this.confirm = confirm;
  }

  /**
   * If the item is one of them, the records that are confirmed when its chunk has finished. `lineage` is
   * that of its parent.
   */
  listFor(item: InputTracker, lineage: readonly InputTracker[]): JournalRecord[] | undefined {
    const chunk = lineage.find(({ isChunk }) => isChunk);
    const list = this.lists.get(chunk ?? lineage.at(-1)!) ?? (chunk && this.open(chunk));
    if (list) this.lists.set(item, list);
    return list?.records;
  }

  private open(chunk: InputTracker): Unconfirmed | undefined {
    if (chunk.finished) return undefined;
    const list: Unconfirmed = { records: [] };
    this.lists.set(chunk, list);
    chunk.onFinish(() => {
      list.records!.forEach(this.confirm);
      list.records = undefined;
    });
    return list;
  }
}
