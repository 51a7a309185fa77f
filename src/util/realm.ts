/**
 * Recognises built-in objects from any realm. `instanceof` alone does not: under Jest or node:vm, the
 * program, this library and the runtime's own modules each have their own `Map` and `Promise`.
 */

/** The name in `[object Name]`. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** `instanceof` still finds a subclass that has given itself another tag. */
function isBuiltIn(value: unknown, name: "Map" | "Set" | "Date" | "RegExp" | "URL"): boolean {
  return typeof value === "object" && (value instanceof globalThis[name] || tagOf(value) === name);
}

export const isMap = (value: unknown): value is Map<unknown, unknown> => isBuiltIn(value, "Map");
export const isSet = (value: unknown): value is Set<unknown> => isBuiltIn(value, "Set");
export const isDate = (value: unknown): value is Date => isBuiltIn(value, "Date");
export const isRegExp = (value: unknown): value is RegExp => isBuiltIn(value, "RegExp");
export const isUrl = (value: unknown): value is URL => isBuiltIn(value, "URL");

export function isArrayBuffer(value: unknown): value is ArrayBuffer {
  return tagOf(value) === "ArrayBuffer";
}

export function isSharedArrayBuffer(value: unknown): value is SharedArrayBuffer {
  return tagOf(value) === "SharedArrayBuffer";
}

/** Whether this is the `Object.prototype` of some realm. */
export function isObjectPrototype(prototype: object): boolean {
  return prototype === Object.prototype ||
    Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, "isPrototypeOf");
}

// A polyfill or a tracing library may have replaced the global.
const NativePromise = (async () => {})().constructor;

/** True for a real promise, and false for any other thenable, whose `then` might start work. */
export function isPromise(value: unknown): value is Promise<unknown> {
  if (typeof value !== "object" || value === null) return false;
  return value instanceof NativePromise || !(value instanceof Object) && tagOf(value) === "Promise";
}

/** Keeps a promise that nobody awaits yet from ending the program as an unhandled rejection. */
export function markHandled(value: unknown): void {
  try {
    // The `then` of a subclass, such as a lazy query, could start work.
    if (isPromise(value)) NativePromise.prototype.then.call(value, undefined, () => {});
  } catch {
    // A revoked Proxy is no promise, and a lazy one that cannot be derived from has not begun.
  }
}

export interface NodeStream {
  readonly fd?: unknown;
  readonly readableFlowing?: boolean | null;
  readonly readableObjectMode?: boolean;
  on(event: string, listener: () => void): void;
  once(event: string, listener: () => void): void;
  destroy(): void;
}

export function isNodeStream(value: object): value is NodeStream {
  return "on" in value && "destroy" in value && "pipe" in value;
}
