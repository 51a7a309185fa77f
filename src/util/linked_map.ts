interface Link<Value> {
  readonly value: Value;
  older: Link<Value> | undefined;
  newer: Link<Value> | undefined;
}

/**
 * A map that gives its oldest value in constant time. A `Map` keeps its order too, but a new iterator
 * has to step over every entry that was deleted from the front.
 */
export class LinkedMap<Key, Value> {
  private readonly links = new Map<Key, Link<Value>>();
  private first: Link<Value> | undefined;
  private last: Link<Value> | undefined;

  get size(): number {
    return this.links.size;
  }

  get oldest(): Value | undefined {
    return this.first?.value;
  }

  has(key: Key): boolean {
    return this.links.has(key);
  }

  get(key: Key): Value | undefined {
    return this.links.get(key)?.value;
  }

  /** Makes the value the newest. */
  set(key: Key, value: Value): void {
    this.delete(key);
    const link = { value, older: this.last, newer: undefined };
    if (this.last) this.last.newer = link;
    else this.first = link;
    this.links.set(key, this.last = link);
  }

  delete(key: Key): boolean {
    const link = this.links.get(key);
    if (link === undefined) return false;
    const { older, newer } = link;
    if (older) older.newer = newer;
    else this.first = newer;
    if (newer) newer.older = older;
    else this.last = older;
    return this.links.delete(key);
  }

  /** The oldest value that matches. */
  find(match: (value: Value) => boolean): Value | undefined {
    let link = this.first;
    while (link && !match(link.value)) link = link.newer;
    return link?.value;
  }

  /** A copy, oldest first. */
  values(): Value[] {
    return Array.from(this.links.values(), ({ value }) => value);
  }
}
