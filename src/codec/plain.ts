/** Plain data, which every runtime's postMessage keeps exactly, and how to recognise it cheaply. */

/** Deeper values go as trees. This lies far inside the limit that to_tree.ts applies. */
export const MAX_PLAIN_DEPTH = 64;

/** Up to this many objects in a value, a scan finds a repeat sooner than a Set does. */
const FEW = 24;

/** The objects met so far in one value. */
export class Visited {
  count = 0;
  private readonly few: object[] = [];
  private many: Set<object> | undefined;

  /** Tells whether the object is new. */
  add(object: object): boolean {
    const count = this.count++;
    if (count < FEW) {
      for (let i = 0; i < count; i++) if (this.few[i] === object) return false;
      this.few[count] = object;
      return true;
    }
    if (count === FEW) this.many = new Set(this.few);
    return this.many!.add(object).size > count;
  }
}

/** It has an element at every index, and no other enumerable property. */
export function isDense(array: unknown[]): boolean {
  try {
    // Unlike Object.keys, this makes no string for each index.
    if (Object.values(array).length !== array.length) return false;
  } catch {
    return false;
  }
  for (let i = 0; i < array.length; i++) if (array[i] === undefined && !(i in array)) return false;
  return true;
}

export const NOT_PLAIN: unique symbol = Symbol();

/** Far inside the limit on the size of a value. */
const MAX_TEXT = 2 ** 22;
const LONG_TEXT = 64;

/** Copies the values of a message, so that they share nothing and postMessage meets no getter. */
export class PlainCopier {
  /** Values and UTF-16 units copied so far. */
  private nodes = 0;
  private text = 0;
  private dropsSymbols = false;
  private readonly budget: number;
  private readonly visited = new Visited();

  constructor(budget: number) {
    this.budget = budget;
  }

  get size(): number {
    return 8 * this.nodes + this.text;
  }

  /** Gives `NOT_PLAIN` if the value is not plain, or if the message has passed the budget. */
  item(value: unknown): unknown {
    // A long string crosses fastest by itself, which also keeps it from making all text two bytes wide.
    const isLong = typeof value === "string" && value.length >= LONG_TEXT;
    if (!isLong && ++this.nodes > this.budget) return NOT_PLAIN;
    if (typeof value === "number") return value;
    this.visited.count = 0;
    try {
      const copy = this.value(value, 0);
      return this.text <= MAX_TEXT ? copy : NOT_PLAIN;
    } catch {
      // A getter threw. The walk that makes the tree will say where.
      return NOT_PLAIN;
    }
  }

  /** As `item`, for a value by itself that no postMessage will follow to leave out its symbol keys. */
  exact(value: unknown): unknown {
    this.nodes = this.text = 0;
    this.dropsSymbols = true;
    return this.item(value);
  }

  private value(value: unknown, depth: number): unknown {
    if (typeof value === "string") this.text += value.length;
    else if (typeof value === "object") return value && this.object(value, depth + 1);
    else if (typeof value !== "number" && typeof value !== "boolean" && value !== undefined) {
      return NOT_PLAIN;
    }
    return value;
  }

  private object(object: object, depth: number): unknown {
    if (depth > MAX_PLAIN_DEPTH || !this.visited.add(object)) return NOT_PLAIN;
    if (Array.isArray(object)) {
      const { length } = object;
      if ((this.nodes += length) > this.budget || !isDense(object)) return NOT_PLAIN;
      const copy = [];
      for (let i = 0; i < length; i++) {
        const element = this.value(object[i], depth);
        if (element === NOT_PLAIN) return NOT_PLAIN;
        copy.push(element);
      }
      return copy;
    }
    if (Object.getPrototypeOf(object) !== Object.prototype) return NOT_PLAIN;
    const copy: Record<string, unknown> = { ...object };
    if (this.dropsSymbols && Object.getOwnPropertySymbols(copy).length > 0) return NOT_PLAIN;
    let fields = 0;
    let text = 0;
    for (const key in copy) {
      const field = copy[key];
      fields++;
      text += key.length;
      if (typeof field === "string") text += field.length;
      else if (typeof field !== "number" && typeof field !== "boolean") {
        if ((copy[key] = this.value(field, depth)) === NOT_PLAIN) return NOT_PLAIN;
      }
    }
    this.text += text;
    return (this.nodes += fields) > this.budget ? NOT_PLAIN : copy;
  }
}
