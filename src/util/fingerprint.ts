/** Text that is equal for two values exactly when their structure is. */
import { sha256 } from "../runtime/host.ts";
import {
  isArrayBuffer,
  isDate,
  isMap,
  isObjectPrototype,
  isRegExp,
  isSet,
  isUrl,
  tagOf,
} from "./realm.ts";

/** More bytes than this stand as their SHA-256, since a cache keeps the text of each key. */
const MAX_SPELLED_BYTES = 64;

const ids = new WeakMap<WeakKey, number>();
const sealed = new WeakMap<object, boolean>();
let lastId = 0;

/** Text that stands for this one object, function or symbol, and for a primitive's value. */
export function identity(value: unknown): string {
  if (typeof value === "symbol") {
    const shared = Symbol.keyFor(value);
    if (shared !== undefined) return `S${JSON.stringify(shared)}`;
  } else if (Object(value) !== value) return fingerprint(value);
  if (!ids.has(value as WeakKey)) ids.set(value as WeakKey, ++lastId);
  return `#${ids.get(value as WeakKey)}`;
}

/** Whether the instances of a class may hold state in private fields. */
function hidesState(prototype: object | null): boolean {
  if (prototype === null || isObjectPrototype(prototype)) return false;
  if (!sealed.has(prototype)) {
    const own = String(prototype.constructor).includes("#");
    sealed.set(prototype, own || hidesState(Object.getPrototypeOf(prototype)));
  }
  return sealed.get(prototype)!;
}

/**
 * The order of properties, and of the entries of a Map or Set, makes no difference. An object whose
 * state cannot be seen equals only itself.
 */
export function fingerprint(value: unknown, above: object[] = []): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function" || typeof value === "symbol") return identity(value);
  if (typeof value !== "object" || value === null) {
    return Object.is(value, -0) ? "-0" : String(value);
  }
  if (above.includes(value)) return `^${above.indexOf(value)}`;
  above.push(value);
  const text = structure(value, (part) => fingerprint(part, above));
  above.pop();
  return text;
}

function structure(value: object, of: (part: unknown) => string): string {
  if (Array.isArray(value)) {
    // Such as the `index` of a match. Indexes come first among the keys.
    const keys = Object.keys(value);
    const named = keys.slice(keys.findLastIndex(isIndex) + 1);
    return `[${Array.from(value, of)}]${fieldsOf(value, named, of)}`;
  }
  if (isDate(value)) return `Date(${value.getTime()})`;
  if (isMap(value)) return `Map(${Array.from(value, of).sort()})`;
  if (isSet(value)) return `Set(${Array.from(value, of).sort()})`;
  const prototype = Object.getPrototypeOf(value);
  const plain = prototype === null || isObjectPrototype(prototype);
  const kind = plain ? "" : classOf(prototype);
  if (!plain) {
    if (isRegExp(value) || isUrl(value)) return `${kind}(${of(String(value))})`;
    if (isArrayBuffer(value)) return `${kind}(${ofBytes(new Uint8Array(value))})`;
    if (ArrayBuffer.isView(value)) {
      return `${kind}(${
        ofBytes(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))
      })`;
    }
    const opaque = tagOf(value) !== "Object";
    if (opaque || Object.keys(value).length === 0) return identity(value);
  }
  return (hidesState(prototype) ? identity(value) : kind) +
    fieldsOf(value, Reflect.ownKeys(value), of);
}

function ofBytes(bytes: Uint8Array): string {
  if (bytes.length <= MAX_SPELLED_BYTES) return bytes.join();
  return `#${sha256(bytes)}`;
}

/** A built-in class is known by its name, since each realm has its own copy of it. */
function classOf(prototype: object): string {
  const { constructor } = prototype;
  const native = typeof constructor === "function" && constructor.prototype === prototype &&
    Function.prototype.toString.call(constructor).includes("[native code]");
  return native ? constructor.name : identity(prototype);
}

function isIndex(key: string): boolean {
  return String(Number(key) >>> 0) === key;
}

function fieldsOf(value: object, keys: PropertyKey[], of: (part: unknown) => string): string {
  return `{${keys.map((key) => `${of(key)}:${of(Reflect.get(value, key))}`).sort()}}`;
}

/** A key for a Map under which equal structures meet. */
export function mapKey(key: unknown): unknown {
  return typeof key === "object" && key !== null ? `\0${fingerprint(key)}` : key;
}
