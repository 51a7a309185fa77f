/** Memory that threads share. */

/** A flag such as V8's `--enable-sharedarraybuffer-per-context` takes the global away. */
export const hasSharedArrayBuffer: boolean = typeof SharedArrayBuffer === "function";

/** A worker's status buffer cannot do without it, so where the global is missing WebAssembly gives one. */
export function sharedMemory(bytes: number): SharedArrayBuffer {
  if (hasSharedArrayBuffer) return new SharedArrayBuffer(bytes);
  const { buffer } = new WebAssembly.Memory({ initial: 0, maximum: 0, shared: true });
  return new (buffer.constructor as SharedArrayBufferConstructor)(bytes);
}
