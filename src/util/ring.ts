/** A first-in, first-out queue on a ring buffer, which doubles when it is full. */
export class Ring<T> {
  size = 0;
  private head = 0;
  private mask = 15;
  private slots: (T | undefined)[] = new Array(16).fill(undefined);

  push(item: T): void {
    if (this.size > this.mask) this.grow();
    this.slots[(this.head + this.size++) & this.mask] = item;
  }

  unshift(item: T): void {
    if (this.size > this.mask) this.grow();
    this.head = (this.head - 1) & this.mask;
    this.slots[this.head] = item;
    this.size++;
  }

  peek(): T | undefined {
    return this.slots[this.head];
  }

  /** The ring must not be empty. */
  shift(): T {
    const item = this.slots[this.head] as T;
    this.slots[this.head] = undefined;
    this.head = (this.head + 1) & this.mask;
    this.size--;
    return item;
  }

  /** Empties the ring into an array. */
  take(): T[] {
    return Array.from({ length: this.size }, () => this.shift());
  }

  /** Takes out the items that match, and gives them. */
  remove(match: (item: T) => boolean): T[] {
    const removed: T[] = [];
    for (let left = this.size; left > 0; left--) {
      const item = this.shift();
      if (match(item)) removed.push(item);
      else this.push(item);
    }
    return removed;
  }

  private grow(): void {
    const slots = new Array(this.size * 2).fill(undefined);
    for (let i = 0; i < this.size; i++) slots[i] = this.slots[(this.head + i) & this.mask];
    this.slots = slots;
    this.head = 0;
    this.mask = slots.length - 1;
  }
}
