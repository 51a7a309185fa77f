/**
 * Marks buffers inside a value so that they are moved, not copied, when the value goes to or from a
 * worker. A buffer that has been moved is empty on the side that sent it.
 *
 * @example
 * ```ts
 * import { batch, transfer } from "millrace";
 *
 * const pixels = new Uint8Array(1_000_000);
 * const sizes = await batch<Uint8Array>()
 *   .stage((image) => image.length, 1)
 *   .values([transfer(pixels, [pixels.buffer])]);
 * console.log(sizes); // [1000000]
 * ```
 *
 * @param value An item, or what a stage returns or yields.
 * @param buffers The buffers to move, or views of them.
 * @returns The same value.
 */
export function transfer<T>(value: T, buffers: readonly (ArrayBufferLike | ArrayBufferView)[]): T {
  // This function uses nothing from around it, so that `capture: { transfer }` can ship it.
  const rule = "Cannot transfer: buffers must be an array of ArrayBuffers or typed arrays, got ";
  if (!Array.isArray(buffers)) throw new TypeError(rule + Object.prototype.toString.call(buffers));
  const moved = [];
  for (const entry of buffers) {
    const buffer = ArrayBuffer.isView(entry) ? entry.buffer : entry;
    const tag = Object.prototype.toString.call(buffer);
    if (tag === "[object ArrayBuffer]") moved.push(buffer);
    else if (tag !== "[object SharedArrayBuffer]") throw new TypeError(`${rule}${tag} in it`);
  }
  if (typeof value === "object" && value !== null) {
    const scope = globalThis as Record<symbol, WeakMap<object, unknown>>;
    (scope[Symbol.for("millrace.transfers")] ??= new WeakMap()).set(value, moved);
  }
  return value;
}

const MARKS = Symbol.for("millrace.transfers");

/** Whether `transfer` has ever marked a value on this thread. */
export function hasTransfers(): boolean {
  return MARKS in globalThis;
}

/** The buffers that `transfer` was given for this very value. */
export function transfersOf(value: unknown): ArrayBuffer[] | undefined {
  return (globalThis as Record<symbol, WeakMap<object, ArrayBuffer[]>>)[MARKS]?.get(
    value as object,
  );
}
