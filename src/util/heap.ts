/** A priority queue on a binary heap. */
export class Heap<T> {
  private readonly items: T[] = [];
  private readonly before: (a: T, b: T) => boolean;

  constructor(before: (a: T, b: T) => boolean) {
    this.before = before;
  }

  get size(): number {
    return this.items.length;
  }

  peek(): T | undefined {
    return this.items[0];
  }

  clear(): void {
    this.items.length = 0;
  }

  push(item: T): void {
    const { items, before } = this;
    let at = items.length;
    for (
      let parent = (at - 1) >> 1;
      at > 0 && before(item, items[parent]!);
      parent = (at - 1) >> 1
    ) {
      items[at] = items[parent]!;
      at = parent;
    }
    items[at] = item;
  }

  /** The heap must not be empty. */
  shift(): T {
    const { items, before } = this;
    const first = items[0]!;
    const last = items.pop()!;
    if (items.length === 0) return first;
    let at = 0;
    for (let child = 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && before(items[child + 1]!, items[child]!)) child++;
      if (!before(items[child]!, last)) break;
      items[at] = items[child]!;
      at = child;
    }
    items[at] = last;
    return first;
  }
}
