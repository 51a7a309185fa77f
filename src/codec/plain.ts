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

function isScalar(value: unknown): boolean {
  return typeof value === "number" || typeof value === "boolean" || value === undefined;
}

/**
 * V8 makes a spread quick for at most four shapes of object at one place in the code. Similar values have
 * the same shape at the same position, so each position gets a place of its own (bench: stages).
 */
function spread(record: object, position: number): Record<string, unknown> {
  // deno-fmt-ignore
  switch (position % 8) {
    case 0: return { ...record };
    case 1: return { ...record };
    case 2: return { ...record };
    case 3: return { ...record };
    case 4: return { ...record };
    case 5: return { ...record };
    case 6: return { ...record };
    default: return { ...record };
  }
}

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

  private field(value: unknown, depth: number): unknown {
    if (typeof value === "string") this.text += value.length;
    else if (typeof value === "object") return value && this.object(value, depth + 1);
    else if (!isScalar(value)) this.failed = true;
    return value;
  }

  private object(object: object, depth: number): unknown {
    if (this.failed || depth > MAX_PLAIN_DEPTH || !this.visited.add(object)) return this.fail();
    return Array.isArray(object) ? this.array(object, depth) : this.record(object, depth);
  }

  private array(array: unknown[], depth: number): unknown {
    const { length } = array;
    if ((this.nodes += length) > this.budget || !isDense(array)) return this.fail();
    const copy = [];
    for (let i = 0; i < length; i++) copy.push(this.field(array[i], depth));
    return copy;
  }

  /** A spread leaves most of the work to the runtime, so there is little to compile (bench: stages). */
  private record(record: object, depth: number): unknown {
    if (Object.getPrototypeOf(record) !== Object.prototype) return this.fail();
    // A spread would keep these.
    if (Object.getOwnPropertySymbols(record).length > 0) return this.fail();
    const copy = spread(record, this.visited.count);
    let fields = 0;
    let text = 0;
    for (const key in copy) {
      const value = copy[key];
      fields++;
      text += key.length;
      if (key === "__proto__") return this.fail();
      if (typeof value === "string") text += value.length;
      else if (typeof value === "object") {
        if (value !== null && Object.hasOwn(copy, key)) copy[key] = this.object(value, depth + 1);
      } else if (!isScalar(value)) return this.fail();
    }
    this.text += text;
    return (this.nodes += fields) > this.budget ? this.fail() : copy;
  }

  private fail(): void {
    this.failed = true;
  }
}
