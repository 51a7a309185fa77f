/**
 * The fast way for plain data: one pass writes 32-bit words and one joined string, which
 * cross at the speed of a copy. A value that it cannot keep exactly goes beside it as a tree, so
 * this encoding decides nothing about what may cross. It is never in the durable store, but it is in
 * BullMQ jobs: a change needs a new `VERSION` there.
 */
import { isDense, MAX_PLAIN_DEPTH, Visited } from "./plain.ts";
import { Encoded } from "./encoded.ts";
import {
  ARRAY,
  CONSTANT,
  DATE,
  DOUBLE,
  double,
  halves,
  INTEGER,
  OBJECT,
  STRING,
  TREE,
} from "./flat_format.ts";

// Past either of these a value goes as a tree. They lie far inside the limits that to_tree.ts applies.
const MAX_WORDS = 2 ** 22;
const MAX_TEXT = 2 ** 22;

/** Lent to one writer at a time: a getter may start another. */
let spare: Int32Array | undefined;

export class FlatWriter {
  text = "";
  readonly shapes: string[][] = [];
  readonly trees: unknown[] = [];
  private words: Int32Array;
  private length = 0;
  private lastShape = -1;
  private shapesByKey: Map<string | undefined, number[]> | undefined;
  /** The shapes of the message that the last `Encoded` came in, and their numbers here. */
  private foreign: { shapes: string[][]; numbers: number[] } | undefined;
  private readonly visited = new Visited();

  constructor() {
    this.words = spare ?? new Int32Array(4096);
    spare = undefined;
  }

  /** Writes a value, or nothing if it needs a tree. */
  add(value: unknown): boolean {
    const { length, text } = this;
    this.visited.count = 0;
    try {
      if (Encoded.is(value) ? this.encoded(value) : this.value(value, 0)) return true;
    } catch {
      // A getter threw. The walk that makes the tree will say where.
    }
    this.length = length;
    this.text = text;
    return false;
  }

  addTree(tree: unknown): void {
    if (this.length === this.words.length) this.grow();
    this.words[this.length++] = TREE;
    this.trees.push(tree);
  }

  /** The bytes of the words and the UTF-16 units of the text. */
  get size(): number {
    return 4 * this.length + this.text.length;
  }

  /** The words, in a buffer of their own. */
  finish(): Uint8Array {
    if (this.words.length <= 2 ** 18) spare = this.words;
    return new Uint8Array(this.words.buffer, 0, this.length * 4).slice();
  }

  private grow(): void {
    const words = new Int32Array(this.words.length * 2);
    words.set(this.words);
    this.words = words;
  }

  private encoded({ words: source, text, shapes }: Encoded): boolean {
    if (this.length > MAX_WORDS || this.text.length + text.length > MAX_TEXT) return false;
    while (this.length + source.length > this.words.length) this.grow();
    if (this.foreign?.shapes !== shapes) this.foreign = { shapes, numbers: [] };
    const { words, length, foreign: { numbers } } = this;
    words.set(source, length);
    for (let at = length; at < length + source.length; at++) {
      const operation = words[at]! & 7;
      if (operation === DOUBLE || operation === DATE) at += 2;
      else if (operation === OBJECT) {
        const shape = numbers[words[at]! >> 3] ??= this.shape(shapes[words[at]! >> 3]!);
        if (shape < 0) return false;
        words[at] = shape << 3 | OBJECT;
      }
    }
    this.length += source.length;
    this.text += text;
    return true;
  }

  private value(value: unknown, depth: number): boolean {
    if (this.length + 3 > this.words.length) {
      if (this.length > MAX_WORDS) return false;
      this.grow();
    }
    if (typeof value === "number") {
      if ((value << 3) >> 3 === value && (value !== 0 || 1 / value > 0)) {
        this.words[this.length++] = value << 3 | INTEGER;
      } else this.double(DOUBLE, value);
    } else if (typeof value === "string") {
      if (this.text.length + value.length > MAX_TEXT) return false;
      this.words[this.length++] = value.length << 3 | STRING;
      this.text += value;
    } else if (typeof value === "boolean") {
      this.words[this.length++] = (value ? 3 : 2) << 3 | CONSTANT;
    } else if (value === undefined || value === null) {
      this.words[this.length++] = (value === null ? 1 : 0) << 3 | CONSTANT;
    } else {
      return typeof value === "object" && depth < MAX_PLAIN_DEPTH && this.visited.add(value) &&
        this.object(value, depth + 1);
    }
    return true;
  }

  private double(operation: number, value: number): void {
    double[0] = value;
    this.words[this.length++] = operation;
    this.words[this.length++] = halves[0]!;
    this.words[this.length++] = halves[1]!;
  }

  private object(object: object, depth: number): boolean {
    if (Array.isArray(object)) {
      const { length } = object;
      if (length > MAX_WORDS || !isDense(object)) return false;
      this.words[this.length++] = length << 3 | ARRAY;
      for (let i = 0; i < length; i++) if (!this.value(object[i], depth)) return false;
      return true;
    }
    const prototype = Object.getPrototypeOf(object);
    if (prototype === Date.prototype) {
      this.double(DATE, Date.prototype.getTime.call(object));
      return true;
    }
    if (prototype !== Object.prototype) return false;
    const keys = Object.keys(object);
    const shape = this.shape(keys);
    if (shape < 0) return false;
    this.words[this.length++] = shape << 3 | OBJECT;
    // A getter may delete a key.
    const values = Object.values(object);
    for (let i = 0; i < values.length; i++) if (!this.value(values[i], depth)) return false;
    return values.length === keys.length;
  }

  /** The number of this list of keys, or -1 if the reader could not simply assign them. */
  private shape(keys: string[]): number {
    const { shapes, lastShape } = this;
    if (lastShape >= 0 && same(shapes[lastShape]!, keys)) return lastShape;
    const known = (this.shapesByKey ??= new Map()).get(keys[0]) ?? [];
    for (const shape of known) if (same(shapes[shape]!, keys)) return this.lastShape = shape;
    let letters = 0;
    for (const key of keys) if (key in Object.prototype || (letters += key.length) > 512) return -1;
    if (shapes.length === 4096) return -1;
    if (known.length < 16) this.shapesByKey.set(keys[0], [...known, shapes.length]);
    return this.lastShape = shapes.push(keys) - 1;
  }
}

function same(a: string[], b: string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}
