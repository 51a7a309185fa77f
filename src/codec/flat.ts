/**
 * The fast way for plain data: one pass writes 32-bit words and one joined string, which
 * cross at the speed of a copy. A value that it cannot keep exactly goes beside it as a tree, so
 * this encoding decides nothing about what may cross. It is never in the durable store, but it is in
 * BullMQ jobs: a change needs a new `VERSION` there.
 */
import { isDense, MAX_PLAIN_DEPTH, Visited } from "./plain.ts";
import { fromTree } from "./from_tree.ts";

// A word is an operation in its low three bits and an operand above them.
const INTEGER = 0;
/** The next two words are the number. */
const DOUBLE = 1;
/** The operand is the length of the next piece of the text. */
const STRING = 2;
const CONSTANT = 3;
const ARRAY = 4;
/** The operand is the number of its list of keys. */
const OBJECT = 5;
const DATE = 6;
/** The next of the trees. */
const TREE = 7;

const CONSTANTS = [undefined, null, false, true];

// Past either of these a value goes as a tree. They lie far inside the limits that to_tree.ts applies.
const MAX_WORDS = 2 ** 22;
const MAX_TEXT = 2 ** 22;

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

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
      if (this.value(value, 0)) return true;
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
    for (let i = 0; i < keys.length; i++) {
      if (!this.value((object as Record<string, unknown>)[keys[i]!], depth)) return false;
    }
    return true;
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

export class FlatReader {
  private readonly words: Int32Array;
  private readonly text: string;
  private readonly shapes: string[][];
  private readonly trees: unknown[];
  private word = 0;
  private letter = 0;
  private tree = 0;

  constructor(words: ArrayBufferLike, text: string, shapes: string[][], trees: unknown[]) {
    this.words = new Int32Array(words);
    this.text = text;
    this.shapes = shapes;
    this.trees = trees;
  }

  all(): unknown[] {
    const values = [];
    while (this.word < this.words.length) values.push(this.value());
    return values;
  }

  private value(): unknown {
    const word = this.words[this.word++]!;
    const operand = word >> 3;
    switch (word & 7) {
      case INTEGER:
        return operand;
      case DOUBLE:
        return this.double();
      case STRING:
        return this.text.slice(this.letter, this.letter += operand);
      case CONSTANT:
        return CONSTANTS[operand];
      case ARRAY: {
        const array = [];
        for (let i = 0; i < operand; i++) array.push(this.value());
        return array;
      }
      case OBJECT: {
        const keys = this.shapes[operand]!;
        const object: Record<string, unknown> = {};
        for (let i = 0; i < keys.length; i++) object[keys[i]!] = this.value();
        return object;
      }
      case DATE:
        return new Date(this.double());
      default:
        return fromTree(this.trees[this.tree++]);
    }
  }

  private double(): number {
    halves[0] = this.words[this.word++]!;
    halves[1] = this.words[this.word++]!;
    return double[0]!;
  }
}
