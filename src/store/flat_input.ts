/**
 * Encodes a small flat input without making a tree of it. A resumed run has to encode every input to
 * know it again, and the codec took a quarter of its time (bench: store).
 */
import { smallBytes } from "./small_bytes.ts";

const MAX_FIELDS = 15;
const MAX_TEXT = 255;

const bytes = new Uint8Array(1 + 2 * MAX_FIELDS * (2 + MAX_TEXT));
const view = new DataView(bytes.buffer);
let end = 0;

/** Gives the same bytes as `encode`, or nothing if the value is not of the few kinds that it knows. */
export function encodeFlat(value: unknown): Uint8Array | undefined {
  let fields: unknown[] | undefined;
  try {
    fields = fieldsOf(value);
  } catch {
    // A getter threw, and the codec will say which.
    return undefined;
  }
  end = 0;
  if (fields) bytes[end++] = 0x80 | fields.length / 2;
  if (!(fields ? fields.every(put) : put(value))) return undefined;
  const encoded = smallBytes(end);
  for (let i = 0; i < encoded.length; i++) encoded[i] = bytes[i]!;
  return encoded;
}

/** Keys and values in turn. They are read before any is written, since a getter may push an item. */
function fieldsOf(value: unknown): unknown[] | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (Object.getPrototypeOf(value) !== Object.prototype) return undefined;
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return undefined;
  const keys = Object.keys(value);
  if (keys.length > MAX_FIELDS) return undefined;
  const fields: unknown[] = [];
  for (const key of keys) fields.push(key, (value as Record<string, unknown>)[key]);
  return fields;
}

function put(value: unknown): boolean {
  if (typeof value === "string") return putAscii(value);
  if (typeof value === "number") return putNumber(value);
  if (value !== null && typeof value !== "boolean") return false;
  bytes[end++] = value === null ? 0xc0 : value ? 0xc3 : 0xc2;
  return true;
}

function putAscii(text: string): boolean {
  const { length } = text;
  if (length > MAX_TEXT) return false;
  let at = end;
  if (length >= 32) bytes[at++] = 0xd9;
  bytes[at++] = length < 32 ? 0xa0 | length : length;
  for (let i = 0; i < length; i++) {
    const code = text.charCodeAt(i);
    if (code > 127) return false;
    bytes[at++] = code;
  }
  end = at;
  return true;
}

function putNumber(n: number): boolean {
  if (Object.is(n >>> 0, n)) {
    const size = n < 128 ? 0 : n < 2 ** 8 ? 1 : n < 2 ** 16 ? 2 : 4;
    bytes[end++] = size === 0 ? n : 0xcc + (size >> 1);
    for (let i = size - 1; i >= 0; i--) bytes[end++] = n >>> 8 * i;
    return true;
  }
  if (Number.isInteger(n) || !Number.isFinite(n)) return false;
  bytes[end++] = 0xcb;
  view.setFloat64(end, n);
  end += 8;
  return true;
}
