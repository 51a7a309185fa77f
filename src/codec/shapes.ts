/**
 * Functions that build an object with a given list of keys as one literal, which is several times as
 * fast as assigning key after key (bench: films).
 */

/** False where there is none. */
export type Builder = ((reader: { value(): unknown }) => object) | false;

/** Data whose keys keep changing, such as a dictionary, gets no more than this many. */
const MAX_BUILDERS = 256;
/** A shape gets a builder in this many messages, since making one takes as long as building 50 objects. */
const SIGHTINGS = 2;

const known = new Map<string, Builder | number>();
let made = 0;

/** No key may be one of `Object.prototype`. */
export function builderFor(keys: readonly string[]): Builder {
  const fields = keys.map((key) => `${JSON.stringify(key)}:r.value()`).join();
  const entry = known.get(fields) ?? 0;
  if (typeof entry !== "number") return entry;
  if (made === MAX_BUILDERS) return false;
  if (entry + 1 < SIGHTINGS) {
    if (known.size < 16 * MAX_BUILDERS) known.set(fields, entry + 1);
    return false;
  }
  let builder: Builder = false;
  try {
    builder = new Function("r", `return{${fields}}`) as Exclude<Builder, false>;
  } catch {
    // The runtime has been told to make no code from strings.
  }
  made++;
  known.set(fields, builder);
  return builder;
}
