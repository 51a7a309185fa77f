/** Reads the flat encoding. */
import { detached } from "../runtime/messages.ts";
import { Encoded } from "./encoded.ts";
import {
  ARRAY,
  CONSTANT,
  CONSTANTS,
  DATE,
  DOUBLE,
  double,
  halves,
  INTEGER,
  OBJECT,
  STRING,
  TREE,
} from "./flat_format.ts";
import { fromTree } from "./from_tree.ts";
import { type Shape, shapeOf } from "./shapes.ts";

/**
 * Strings are cut from copies of this much of the text, so that one that is kept holds on to little else.
 * A copy for each string would take twice as long on Bun (bench: processes).
 */
const BLOCK_LETTERS = 256;

function decode({ words, text, shapes }: Encoded): unknown {
  return new FlatReader(words, text, shapes, []).value();
}

export class FlatReader {
  private readonly words: Int32Array;
  /** The strings, one by one or joined. */
  private readonly text: string | string[];
  private readonly shapes: string[][];
  private readonly trees: unknown[];
  private readonly known: (Shape | undefined)[] = [];
  private word = 0;
  /** The position in `text`. */
  private letter = 0;
  private tree = 0;
  /** The copy that the last string was cut from, and where in `text` that begins. */
  private block = "";
  private blockStart = 0;

  constructor(words: Int32Array, text: string | string[], shapes: string[][], trees: unknown[]) {
    this.words = words;
    this.text = text;
    this.shapes = shapes;
    this.trees = trees;
  }

  all(): unknown[] {
    const values = [];
    while (this.word < this.words.length) values.push(this.value());
    return values;
  }

  /** As `all`, but an object or an array stays encoded unless there is a tree in it. */
  allEncoded(): unknown[] {
    const { words, text, shapes } = this;
    if (typeof text !== "string") return this.all();
    const values = [];
    while (this.word < words.length) {
      const { word, letter } = this;
      const operation = words[word]! & 7;
      values.push(
        (operation === OBJECT || operation === ARRAY) && this.skip()
          ? new Encoded(
            words.subarray(word, this.word),
            text.slice(letter, this.letter),
            shapes,
            decode,
          )
          : this.value(),
      );
    }
    return values;
  }

  /** Moves past one value, or stays and gives false if there is a tree in it. */
  private skip(): boolean {
    const { words, shapes } = this;
    let { word, letter } = this;
    for (let left = 1; left > 0; left--) {
      const operation = words[word]! & 7;
      const operand = words[word++]! >> 3;
      if (operation === STRING) letter += operand;
      else if (operation === DOUBLE || operation === DATE) word += 2;
      else if (operation === ARRAY) left += operand;
      else if (operation === OBJECT) left += shapes[operand]!.length;
      else if (operation === TREE) return false;
    }
    this.word = word;
    this.letter = letter;
    return true;
  }

  value(): unknown {
    const word = this.words[this.word++]!;
    const operand = word >> 3;
    switch (word & 7) {
      case INTEGER:
        return operand;
      case DOUBLE:
        return this.double();
      case STRING:
        return this.string(operand);
      case CONSTANT:
        return CONSTANTS[operand];
      case ARRAY: {
        const array = [];
        for (let i = 0; i < operand; i++) array.push(this.value());
        return array;
      }
      case OBJECT: {
        const keys = this.shapes[operand]!;
        const compiled = (this.known[operand] ??= shapeOf(keys))?.use();
        if (compiled !== undefined) return compiled.build(this);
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

  private string(length: number): string | undefined {
    const { text } = this;
    if (typeof text !== "string") return text[this.letter++];
    const start = this.letter;
    const end = this.letter += length;
    if (end > this.blockStart + this.block.length) {
      this.blockStart = start;
      this.block = detached(text.slice(start, Math.max(end, start + BLOCK_LETTERS)));
    }
    return this.block.slice(start - this.blockStart, end - this.blockStart);
  }

  private double(): number {
    halves[0] = this.words[this.word++]!;
    halves[1] = this.words[this.word++]!;
    return double[0]!;
  }
}
