/**
 * The names that a shipped function may use without `capture`. The lists are fixed, and not read
 * from `globalThis`, so that a function gets the same verdict on every runtime.
 */

const words = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/));

/** Globals that cannot be called. A call of one means a function of the user's with that name. */
export const NAMESPACES: ReadonlySet<string> = words(`
  globalThis undefined NaN Infinity Atomics Intl JSON Math Reflect WebAssembly
  console crypto performance process Deno Bun
`);

/** Functions and classes that workers have on Deno, Bun and Node. */
export const CALLABLES: ReadonlySet<string> = words(`
  AggregateError Array ArrayBuffer BigInt BigInt64Array BigUint64Array Boolean DataView Date Error
  EvalError FinalizationRegistry Float32Array Float64Array Function Int8Array Int16Array Int32Array
  Map Number Object Promise Proxy RangeError ReferenceError RegExp Set SharedArrayBuffer String
  Symbol SyntaxError TypeError URIError Uint8Array Uint8ClampedArray Uint16Array Uint32Array WeakMap
  WeakRef WeakSet decodeURI decodeURIComponent encodeURI encodeURIComponent isFinite isNaN
  parseFloat parseInt

  AsyncDisposableStack DisposableStack Float16Array Iterator SuppressedError

  AbortController AbortSignal Blob BroadcastChannel Buffer ByteLengthQueuingStrategy
  CompressionStream CountQueuingStrategy Crypto CryptoKey CustomEvent DOMException
  DecompressionStream Event EventTarget File FormData Headers MessageChannel MessageEvent
  MessagePort PerformanceObserver ReadableStream ReadableStreamBYOBReader
  ReadableStreamDefaultReader Request Response SubtleCrypto TextDecoder TextDecoderStream
  TextEncoder TextEncoderStream TransformStream URL URLPattern URLSearchParams WebSocket
  WritableStream WritableStreamDefaultWriter atob btoa clearImmediate clearInterval clearTimeout
  fetch queueMicrotask setImmediate setInterval setTimeout structuredClone
`);

/**
 * Globals of some runtimes, allowed in a function that tests them with `typeof`. For any other name
 * such a test would hide a missing outer variable, and quietly change the result.
 */
export const PROBED: ReadonlySet<string> = words(`
  self window global document navigator importScripts postMessage require gc Temporal Worker
  WorkerGlobalScope DedicatedWorkerGlobalScope
`);

/** The members of the global `crypto`. */
export const WEB_CRYPTO: ReadonlySet<string> = words("getRandomValues randomUUID subtle");
