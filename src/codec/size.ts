/** The size of a value that stays in memory. A message is measured as it is written, by `Packer`. */
import { isArrayBuffer, isMap, isSet } from "../util/realm.ts";

// What V8 spends on a field, on the header of a string, and on that of an object.
const FIELD_BYTES = 8;
const STRING_BYTES = 16;
const OBJECT_BYTES = 32;

/** A rough count of the bytes that a value holds on to, or Infinity if looking at it throws. */
export function sizeOf(root: unknown): number {
  let bytes = 0;
  const found = new Set<object>();
  const add = (value: unknown): void => {
    bytes += typeof value === "string" ? STRING_BYTES + value.length : FIELD_BYTES;
    if (typeof value === "object" && value !== null) found.add(value);
  };
  try {
    add(root);
    for (const value of found) {
      bytes += OBJECT_BYTES;
      if (ArrayBuffer.isView(value) || isArrayBuffer(value)) bytes += value.byteLength;
      else (isMap(value) || isSet(value) ? [...value] : Object.values(value)).forEach(add);
    }
    return bytes;
  } catch {
    return Infinity;
  }
}
