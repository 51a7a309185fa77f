/** A value on its way from one worker stage to the next, which the calling thread has no need to rebuild. */

/** Its part of a message in the flat encoding. */
export class Encoded {
  readonly words: Int32Array;
  readonly text: string;
  readonly shapes: string[][];
  readonly #decode: (encoded: Encoded) => unknown;

  /** Unlike `instanceof`, this cannot throw. */
  static is(value: unknown): value is Encoded {
    return typeof value === "object" && value !== null && #decode in value;
  }

  /** The value itself, whether or not it is encoded. */
  static decoded(value: unknown): unknown {
    return Encoded.is(value) ? value.#decode(value) : value;
  }

  constructor(
    words: Int32Array,
    text: string,
    shapes: string[][],
    decode: (encoded: Encoded) => unknown,
  ) {
    this.words = words;
    this.text = text;
    this.shapes = shapes;
    this.#decode = decode;
  }
}
