/** Values to JSON text, including those that `JSON.stringify` refuses or silently empties. */
import { Buffer } from "node:buffer";
import { show } from "../errors.ts";
import { isSharedArrayBuffer } from "../util/realm.ts";

/** One line of JSON. Throws for a cycle, a function or a symbol, naming where it sits. */
export function toJson(value: unknown, path = "value"): string {
  try {
    if (isPlain(value, 0)) return JSON.stringify(value) ?? "null";
  } catch {
    // `isPlain` also reads inherited getters, which `write` does not.
  }
  return write(value, path, []);
}

/** The keys and values of the JSON object that a value is written as, if it is written as one. */
export function membersOf(value: unknown): [string, unknown][] | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  const simple = Object.getPrototypeOf(value) === Object.prototype && !("toJSON" in value)
    ? value
    : simplify(value, "value");
  if (typeof simple !== "object" || simple === null || Array.isArray(simple)) return undefined;
  return simple instanceof Map ? [...simple] : Object.entries(simple);
}

/** Whether `JSON.stringify`, which is much faster than `write`, would give the same text. */
function isPlain(value: unknown, depth: number): boolean {
  if (typeof value !== "object") {
    return typeof value !== "bigint" && typeof value !== "function" && typeof value !== "symbol";
  }
  if (value === null) return true;
  if (depth > 16) return false;
  if (Array.isArray(value)) return isPlainArray(value, depth);
  // These are far quicker to read than the prototype (bench: cli).
  if (value.constructor !== Object || "toJSON" in value) return false;
  for (const key in value) {
    const member = (value as Record<string, unknown>)[key];
    if (typeof member === "string" || typeof member === "number") continue;
    if (!isPlain(member, depth + 1)) return false;
  }
  return true;
}

/** Apart from `isPlain`, which would otherwise allocate this closure's scope in every call. */
function isPlainArray(array: unknown[], depth: number): boolean {
  return array.every((element) => isPlain(element, depth + 1));
}

function write(value: unknown, path: string, parents: object[]): string {
  if (typeof value === "bigint") return String(value);
  if (typeof value === "function" || typeof value === "symbol") {
    throw new TypeError(`Cannot write ${path} as JSON: it is a ${typeof value}`);
  }
  if (typeof value !== "object" || value === null) return JSON.stringify(value) ?? "null";
  if (parents.includes(value)) {
    throw new TypeError(`Cannot write ${path} as JSON: it is a circular reference`);
  }
  const inside = [...parents, value];
  const simple = simplify(value, path);
  if (typeof simple !== "object" || simple === null) return write(simple, path, inside);
  if (Array.isArray(simple)) {
    return `[${Array.from(simple, (element, i) => write(element, `${path}[${i}]`, inside))}]`;
  }
  const members = (simple instanceof Map ? [...simple] : Object.entries(simple))
    .filter(([, member]) => member !== undefined)
    .map(([key, member]) => `${JSON.stringify(key)}:${write(member, `${path}.${key}`, inside)}`);
  return `{${members}}`;
}

/** What stands for an object: a primitive, an array, a Map with string keys, or a record. */
function simplify(value: object, path: string): unknown {
  if (
    value instanceof Uint8Array || value instanceof Uint8ClampedArray || value instanceof DataView
  ) {
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString("base64");
  }
  if (value instanceof ArrayBuffer || isSharedArrayBuffer(value)) {
    return Buffer.from(value).toString("base64");
  }
  if ("toJSON" in value && typeof value.toJSON === "function") return value.toJSON();
  if (value instanceof Map) {
    return [...value.keys()].every((key) => typeof key === "string") ? value : [...value];
  }
  if (value instanceof Set || ArrayBuffer.isView(value)) return [...value as Iterable<unknown>];
  if (value instanceof RegExp) return String(value);
  if (value instanceof Error) {
    const { name, message, cause, code } = value as Error & { code?: unknown };
    return Object.assign({ name, message, code }, value, { cause });
  }
  if (value instanceof Number || value instanceof String || value instanceof Boolean) {
    return value.valueOf();
  }
  // Such as a promise that was not awaited, or a Response: all that it holds is out of sight.
  const opaque = Object.prototype.toString.call(value) !== "[object Object]" &&
    !Array.isArray(value) && Object.keys(value).length === 0;
  if (opaque) throw new TypeError(`Cannot write ${path} as JSON: it is ${show(value)}`);
  return value;
}
