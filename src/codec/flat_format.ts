/** The words of the flat encoding. See flat.ts. */

// A word is an operation in its low three bits and an operand above them.
export const INTEGER = 0;
/** The next two words are the number. */
export const DOUBLE = 1;
/** The operand is the length of the next piece of the text. */
export const STRING = 2;
export const CONSTANT = 3;
export const ARRAY = 4;
/** The operand is the number of its list of keys. */
export const OBJECT = 5;
export const DATE = 6;
/** The next of the trees. */
export const TREE = 7;

export const CONSTANTS: unknown[] = [undefined, null, false, true];

/** Two views of one number. */
export const double: Float64Array = new Float64Array(1);
export const halves: Int32Array = new Int32Array(double.buffer);
