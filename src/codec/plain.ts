/** Plain data, which every runtime's postMessage keeps exactly, and how to recognise it cheaply. */
import { shapeOf } from "./shapes.ts";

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
  private failed = false;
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
    this.failed = false;
    try {
      const copy = this.field(value, 0);
      return this.failed || this.text > MAX_TEXT ? NOT_PLAIN : copy;
    } catch {
      // A getter threw. The walk that makes the tree will say where.
      return NOT_PLAIN;
    }
  }

  /** As `item`, for a value that is no part of a message. */
  alone(value: unknown): unknown {
    this.nodes = this.text = 0;
    return this.item(value);
  }

  field(value: unknown, depth: number): unknown {
    if (typeof value === "string") this.text += value.length;
    else if (typeof value === "object") return value && this.object(value, depth + 1);
    else if (typeof value !== "number" && typeof value !== "boolean" && value !== undefined) {
      this.failed = true;
    }
    return value;
  }

  private object(object: object, depth: number): unknown {
    if (this.failed || depth > MAX_PLAIN_DEPTH || !this.visited.add(object)) return this.fail();
    if (Array.isArray(object)) {
      const { length } = object;
      if ((this.nodes += length) > this.budget || !isDense(object)) return this.fail();
      const copy = [];
      for (let i = 0; i < length; i++) copy.push(this.field(object[i], depth));
      return copy;
    }
    if (Object.getPrototypeOf(object) !== Object.prototype) return this.fail();
    const keys = Object.keys(object);
    if ((this.nodes += keys.length) > this.budget) return this.fail();
    const shape = shapeOf(keys);
    const compiled = shape?.use();
    if (compiled !== undefined) {
      this.text += shape!.letters;
      return compiled.map(object, this, depth);
    }
    const copy: Record<string, unknown> = {};
    for (const key of keys) {
      if (shape === undefined && key in Object.prototype) return this.fail();
      this.text += key.length;
      copy[key] = this.field((object as Record<string, unknown>)[key], depth);
    }
    return copy;
  }

  private fail(): void {
    this.failed = true;
  }
}
