/**
 * The fast way for plain data: one pass writes 32-bit words and collects the strings, which
 * cross much faster than objects do. A value that it cannot keep exactly goes beside it as a tree, so
 * this encoding decides nothing about what may cross. It is never in the durable store, but it is in
 * BullMQ jobs: a change needs a new `VERSION` there.
 */
import { isDense, MAX_PLAIN_DEPTH, Visited } from "./plain.ts";
import { Encoded } from "./encoded.ts";
import { type Shape, shapeOf } from "./shapes.ts";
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

// Past any of these a value goes as a tree. They lie far inside the limits that to_tree.ts applies.
const MAX_WORDS = 2 ** 22;
const MAX_TEXT = 2 ** 22;
const MAX_SHAPES = 4096;

/** Lent to one writer at a time: a getter may start another. */
let spare: Int32Array | undefined;
const MAX_SPARE = 2 ** 18;

export class FlatWriter {
  /** One for each string of the values, unless `hasJoinedStrings`. */
  readonly strings: string[] = [];
  /** Their UTF-16 units. */
  letters = 0;
  /** An `Encoded` has brought its strings as one text. */
  hasJoinedStrings = false;
  readonly shapes: string[][] = [];
  readonly trees: unknown[] = [];
  private words: Int32Array;
  private length = 0;
  private readonly numbers = new Map<Shape, number>();
  private lastShape: Shape | undefined = undefined;
  private lastNumber = -1;
  /** The shapes of the message that the last `Encoded` came in, and their numbers here. */
  private foreign: { shapes: string[][]; numbers: number[] } | undefined;
  private readonly visited = new Visited();

  constructor() {
    this.words = spare ?? new Int32Array(4096);
    spare = undefined;
  }

  /** Writes a value, or nothing if it needs a tree. */
  add(value: unknown): boolean {
    const { length, letters } = this;
    const strings = this.strings.length;
    this.visited.count = 0;
    try {
      if (Encoded.is(value) ? this.encoded(value) : this.field(value, 0)) return true;
    } catch {
      // A getter threw. The walk that makes the tree will say where.
    }
    this.length = length;
    this.letters = letters;
    this.strings.length = strings;
    return false;
  }

  addTree(tree: unknown): void {
    if (this.length === this.words.length) this.grow();
    this.words[this.length++] = TREE;
    this.trees.push(tree);
  }

  /** The bytes of the words and the UTF-16 units of the text. */
  get size(): number {
    return 4 * this.length + this.letters;
  }

  /** The words, in a buffer of their own. */
  finish(): Uint8Array {
    if (this.words.length <= MAX_SPARE) spare = this.words;
    return new Uint8Array(this.words.buffer, 0, this.length * 4).slice();
  }

  /** In place of `finish`: copies the words if they fit, and gives their number. */
  copyTo(target: Int32Array): number {
    const { words, length } = this;
    if (words.length <= MAX_SPARE) spare = words;
    if (length <= target.length) { for (let i = 0; i < length; i++) target[i] = words[i]!; }
    return length;
  }

  private grow(): void {
    const words = new Int32Array(this.words.length * 2);
    words.set(this.words);
    this.words = words;
  }

  private encoded({ words: source, text, shapes }: Encoded): boolean {
    if (this.length > MAX_WORDS || this.letters + text.length > MAX_TEXT) return false;
    while (this.length + source.length > this.words.length) this.grow();
    if (this.foreign?.shapes !== shapes) this.foreign = { shapes, numbers: [] };
    const { words, length, foreign: { numbers } } = this;
    words.set(source, length);
    for (let at = length; at < length + source.length; at++) {
      const operation = words[at]! & 7;
      if (operation === DOUBLE || operation === DATE) at += 2;
      else if (operation === OBJECT) {
        const shape = numbers[words[at]! >> 3] ??= this.numberOf(shapeOf(shapes[words[at]! >> 3]!));
        if (shape < 0) return false;
        words[at] = shape << 3 | OBJECT;
      }
    }
    this.length += source.length;
    this.letters += text.length;
    this.strings.push(text);
    this.hasJoinedStrings = true;
    return true;
  }

  field(value: unknown, depth: number): boolean {
    if (this.length + 3 > this.words.length) {
      if (this.length > MAX_WORDS) return false;
      this.grow();
    }
    if (typeof value === "number") {
      if ((value << 3) >> 3 === value && (value !== 0 || 1 / value > 0)) {
        this.words[this.length++] = value << 3 | INTEGER;
      } else this.double(DOUBLE, value);
    } else if (typeof value === "string") {
      if ((this.letters += value.length) > MAX_TEXT) return false;
      this.words[this.length++] = value.length << 3 | STRING;
      this.strings.push(value);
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
      for (let i = 0; i < length; i++) if (!this.field(object[i], depth)) return false;
      return true;
    }
    const prototype = Object.getPrototypeOf(object);
    if (prototype === Date.prototype) {
      this.double(DATE, Date.prototype.getTime.call(object));
      return true;
    }
    if (prototype !== Object.prototype) return false;
    const shape = shapeOf(Object.keys(object));
    const number = this.numberOf(shape);
    if (number < 0) return false;
    this.words[this.length++] = number << 3 | OBJECT;
    return shape!.use()?.every(object, this, depth) ??
      shape!.keys.every((key) => this.field((object as Record<string, unknown>)[key], depth));
  }

  /** The number of this list of keys in the message, or -1 if it cannot have one. */
  private numberOf(shape: Shape | undefined): number {
    if (shape === this.lastShape) return this.lastNumber;
    let number = shape === undefined ? -1 : this.numbers.get(shape);
    if (number === undefined) {
      if (this.shapes.length === MAX_SHAPES) return -1;
      this.numbers.set(shape!, number = this.shapes.push(shape!.keys) - 1);
    }
    this.lastShape = shape;
    return this.lastNumber = number;
  }
}
