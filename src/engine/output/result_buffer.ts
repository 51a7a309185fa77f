/** The results, or their values, that a run keeps for its end. */

/** V8 makes a much longer array a dictionary, which is slower than letting it grow. */
const MAX_RESERVED = 2 ** 22;

export class ResultBuffer {
  private items: unknown[] = [];
  private count = 0;

  /** Growing a long array costs more than cheap stages do. Nothing may have been added yet. */
  reserve(length: number): void {
    this.items = new Array(Math.min(length, MAX_RESERVED));
  }

  add(item: unknown): void {
    this.items[this.count++] = item;
  }

  addAll(items: readonly unknown[]): void {
    const { items: kept, count } = this;
    for (let i = 0; i < items.length; i++) kept[count + i] = items[i];
    this.count += items.length;
  }

  all(): unknown[] {
    this.items.length = this.count;
    return this.items;
  }

  /** Empties it. */
  take(): unknown[] {
    const items = this.all();
    this.items = [];
    this.count = 0;
    return items;
  }
}
