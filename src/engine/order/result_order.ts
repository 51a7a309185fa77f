/**
 * The order of results, as a list of entries. An entry keeps its place while it moves through the
 * graph at its own pace, and whatever needs order follows the list with a cursor.
 */
import { CONSUMED, GROUP, INPUT, ItemEntry, NOTHING, SUCCEEDED } from "./item_entry.ts";

export class ResultOrder {
  /** An unordered run keeps the count, and no list. */
  readonly ordered: boolean;
  /** The items that take room in the window. It decides admission and the end of the run. */
  size = 0;
  /** The last entry that the sink has passed. */
  passed: ItemEntry;
  /** When the run gives up at an entry, those before it, which are to finish. */
  private spared: WeakSet<ItemEntry> | undefined = undefined;
  private newest: ItemEntry;

  constructor(ordered: boolean) {
    this.ordered = ordered;
    this.passed = this.newest = new ItemEntry(undefined, 0, undefined as never, undefined, GROUP);
    this.passed.moveTo(undefined as never, undefined, CONSUMED);
  }

  /** A result that came now would be the next. */
  get empty(): boolean {
    return this.passed === this.newest;
  }

  /** `count` is above 1 for an entry that keeps the place of a range of inputs. */
  append(entry: ItemEntry, count = 1): void {
    this.size += count;
    if (!this.ordered) return;
    this.newest.link(entry, this.newest.ends);
    this.newest = entry;
  }

  /** Counts an entry that takes no place in the list, since it is delivered at once. */
  addUnlisted(): void {
    this.size++;
  }

  /** Puts `entry` right behind `anchor`, in the same group. */
  insert(anchor: ItemEntry, entry: ItemEntry): void {
    this.size++;
    this.link(anchor, entry, NOTHING);
  }

  /** Makes a copy of an entry that is not final yet, right behind it. */
  split(entry: ItemEntry): ItemEntry {
    const copy = entry.copy();
    if (this.spared?.has(entry)) this.spared.add(copy);
    if (this.ordered) this.insert(entry, copy);
    else {
      this.size++;
      entry.addSibling(copy);
    }
    return copy;
  }

  /** Puts `rest` behind the entry of a range, to keep the place of that range's later inputs. */
  divide(range: ItemEntry, rest: ItemEntry): void {
    if (this.spared?.has(range)) this.spared.add(rest);
    this.link(range, rest, INPUT);
  }

  /** This many items take no more room. */
  release(count: number): void {
    this.size -= count;
  }

  /** Passes the next entry and gives it, if it is final. */
  shift(): ItemEntry | undefined {
    const { passed } = this;
    const { next } = passed;
    if (!next || next.state < SUCCEEDED) return undefined;
    // A dead entry in the old generation would keep all later ones alive through a collection.
    passed.link(null, passed.ends);
    return this.passed = next;
  }

  /** The run is over, so no entry that is left in the list will be passed. */
  forgetItems(): void {
    for (let entry: ItemEntry | undefined | null = this.passed, next; entry; entry = next) {
      next = entry.next;
      entry.link(undefined, entry.ends);
    }
  }

  spareBefore(last: ItemEntry): void {
    this.spared = new WeakSet();
    if (last === this.passed) return;
    for (let entry = this.passed.next; entry && entry !== last; entry = entry.next) {
      this.spared.add(entry);
    }
  }

  isSpared(entry: ItemEntry): boolean {
    return this.spared !== undefined && this.spared.has(entry);
  }

  private link(anchor: ItemEntry, entry: ItemEntry, anchorEnds: number): void {
    entry.link(anchor.next, anchor.ends);
    anchor.link(this.ordered ? entry : undefined, anchorEnds);
    if (this.newest === anchor) this.newest = entry;
  }
}
