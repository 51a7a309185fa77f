/** The size of a value that stays in memory. A message is measured as it is written, by `Packer`. */
import { isArrayBuffer, isMap, isSet, tagOf } from "../util/realm.ts";

// What V8 spends on a field, on the header of a string, and on that of an object.
const FIELD_BYTES = 8;
const STRING_BYTES = 16;
const OBJECT_BYTES = 32;

export interface Effort {
  /** The most objects to look into. Each of the others counts as the mean of those. */
  readonly objects: number;
  /** Of an array, a Map or a Set, and of a record with many more fields, this many stand for all. */
  readonly elements: number;
  /** Otherwise what a getter would give counts as nothing, and the program cannot notice the walk. */
  readonly callsGetters: boolean;
}

const THOROUGH: Effort = { objects: Infinity, elements: Infinity, callsGetters: true };
/** The fields of a record differ far more than the elements of an array do. */
const FIELDS_PER_ELEMENT = 8;

/** One walk through a value, breadth first. */
export class Measurement {
  bytes = 0;
  /** The values that it has looked at, which is what the walk has cost. */
  steps = 0;
  /** The objects that it has met, each with the number of objects that it stands for. */
  readonly found = new Map<object, number>();
  private readonly effort: Effort;
  private readonly counted: { has(object: object): boolean } | undefined;

  /** What is `counted` belongs to another value too, and adds nothing. Throws what a Proxy or a getter throws. */
  constructor(root: unknown, effort: Effort, counted?: WeakSet<object>) {
    this.effort = effort;
    this.counted = counted;
    this.add(root, 1);
    let [opened, openedWeight, skippedWeight] = [0, 0, 0];
    for (const [object, weight] of this.found) {
      if (opened++ < effort.objects) {
        this.open(object, weight);
        openedWeight += weight;
      } else skippedWeight += weight;
    }
    if (skippedWeight > 0) this.bytes += this.bytes * skippedWeight / openedWeight;
  }

  private add(value: unknown, weight: number): void {
    this.steps++;
    this.bytes += weight * (typeof value === "string" ? STRING_BYTES + value.length : FIELD_BYTES);
    if (typeof value !== "object" || value === null) return;
    if (!this.found.has(value) && !this.counted?.has(value)) this.found.set(value, weight);
  }

  private open(object: object, weight: number): void {
    const { elements, callsGetters } = this.effort;
    this.bytes += weight * OBJECT_BYTES;
    if (Array.isArray(object)) {
      return this.addSome(object.length, elements, weight, (at) => object[at]);
    }
    if (Object.getPrototypeOf(object) !== Object.prototype && this.openBuiltIn(object, weight)) {
      return;
    }
    const keys = Object.keys(object);
    const field = (at: number) =>
      callsGetters
        ? Reflect.get(object, keys[at]!)
        : Object.getOwnPropertyDescriptor(object, keys[at]!)?.value;
    this.addSome(keys.length, FIELDS_PER_ELEMENT * elements, weight, field);
  }

  private openBuiltIn(object: object, weight: number): boolean {
    if (ArrayBuffer.isView(object) || isArrayBuffer(object)) {
      this.bytes += weight * object.byteLength;
    } else if (isMap(object) || isSet(object)) {
      const parts = object[Symbol.iterator]();
      this.addSome(object.size, this.effort.elements, weight, () => parts.next().value);
    } else if (tagOf(object) === "Blob") this.bytes += weight * (object as Blob).size;
    else return false;
    return true;
  }

  /** Adds at most `most` of `length` parts, evenly spaced. */
  private addSome(length: number, most: number, weight: number, at: (i: number) => unknown): void {
    const count = Math.min(length, most);
    const step = length / count;
    for (let i = 0; i < count; i++) this.add(at(Math.floor(i * step)), weight * step);
  }
}

/** A rough count of the bytes that a value holds on to, or Infinity if looking at it throws. */
export function sizeOf(root: unknown): number {
  try {
    return new Measurement(root, THOROUGH).bytes;
  } catch {
    return Infinity;
  }
}
