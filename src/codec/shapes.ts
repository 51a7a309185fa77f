/**
 * The lists of keys that plain objects have. A list that keeps coming gets functions of its own, in which
 * every key is a literal. They are several times as fast as a loop over the keys (bench: films).
 */

interface Visitor {
  field(value: unknown, depth: number): boolean;
}

interface Compiled {
  /** Whether the visitor accepts every field. */
  every(object: object, visitor: Visitor, depth: number): boolean;
  /** A new object whose fields are the reader's next values. */
  build(reader: { value(): unknown }): object;
}

/** Compiling takes as long as some hundred objects do, so a rare shape is not worth it. */
const USES_TO_COMPILE = 128;
/** An object with more letters in its keys is more likely a dictionary than a record. */
const MAX_LETTERS = 512;
/** At these limits older shapes are forgotten, so that data whose keys keep changing takes little memory. */
const MAX_SHAPES = 1024;
const MAX_WITH_ONE_FIRST_KEY = 16;

export class Shape {
  readonly keys: string[];
  private compiled: Compiled | undefined = undefined;
  private uses = 0;

  constructor(keys: string[]) {
    this.keys = keys;
  }

  /** Counts a use, and gives the functions once there are any. */
  use(): Compiled | undefined {
    return this.compiled ??
      (++this.uses === USES_TO_COMPILE ? this.compiled = compile(this.keys) : undefined);
  }
}

function compile(keys: string[]): Compiled | undefined {
  const names = keys.map((key) => JSON.stringify(key));
  try {
    return new Function(`return{
      every:(o,v,d)=>${names.map((name) => `v.field(o[${name}],d)&&`).join("")}true,
      build:(r)=>({${names.map((name) => `${name}:r.value()`)}})}`)();
  } catch {
    // The runtime has been told to make no code from strings.
    return undefined;
  }
}

const byFirstKey = new Map<string | undefined, Shape[]>();
let count = 0;

/** Undefined for keys that are too many, or that cannot simply be assigned. */
export function shapeOf(keys: string[]): Shape | undefined {
  const known = byFirstKey.get(keys[0]);
  for (let i = 0; known !== undefined && i < known.length; i++) {
    if (same(known[i]!.keys, keys)) return known[i];
  }
  let letters = 0;
  for (const key of keys) {
    if (key in Object.prototype || (letters += key.length) > MAX_LETTERS) return undefined;
  }
  if (++count % MAX_SHAPES === 0) byFirstKey.clear();
  const shape = new Shape(keys);
  byFirstKey.set(keys[0], [shape, ...known?.slice(0, MAX_WITH_ONE_FIRST_KEY - 1) ?? []]);
  return shape;
}

function same(a: string[], b: string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}
