/**
 * The tree: the form in which any value crosses, and in which the store keeps it.
 *
 * A tree holds only what MessagePack and every runtime's postMessage carry faithfully: null,
 * undefined (extension 0, the bytes d4 00 00), booleans, numbers, 64-bit bigints, well-formed
 * strings, Uint8Arrays (bin), arrays, and Maps (map), which stand for plain objects. Everything
 * else is a form: an array that starts with undefined and a number from `Form`. JSON-like data has
 * no undefined, so it needs no extension, and nothing is added to msgpackr's process-wide registry.
 *
 * Stores hold these numbers and names for ever: add to them, but never change or reuse one.
 */
import * as errors from "../errors.ts";

/** The number of each form, and what follows it. */
export const Form = {
  /** The nth object of this value, counted from 0 in the order in which objects begin. */
  REFERENCE: 0,
  /** The elements of an array whose first is undefined. */
  ARRAY: 1,
  /** Length, then key and value in turn: an array with holes or named properties. */
  SPARSE: 2,
  /** Nothing. */
  NEGATIVE_ZERO: 3,
  /** Hexadecimal digits, after "-" if negative: a bigint outside the signed 64-bit range. */
  BIGINT: 4,
  /** The JSON text of a string that has a lone surrogate or starts with U+FEFF. */
  STRING: 5,
  /** Milliseconds since 1970, or null for an invalid date. */
  DATE: 6,
  /** Source, flags. */
  REGEXP: 7,
  /** Key and value in turn. */
  MAP: 8,
  /** The members. */
  SET: 9,
  /** The primitive inside a Number, String, Boolean or BigInt object. */
  BOXED: 10,
  /** The bytes. */
  ARRAY_BUFFER: 11,
  /** The bytes; between threads, the SharedArrayBuffer itself. */
  SHARED_BUFFER: 12,
  /** A name from `VIEWS`, then little-endian bytes that no other part of the value refers to. */
  VIEW: 13,
  /** A name from `VIEWS`, its buffer, byte offset, byte length. */
  WINDOW: 14,
  /** A name from `ERRORS`, name, message, stack or null, then key, enumerable and value in turn. */
  ERROR: 15,
} as const;

/** The most that one value may weigh, by the count in to_tree.ts, which is the same in any medium. */
export const MAX_VALUE_BYTES = 256 * 2 ** 20;

/** The most that one encoded message, which may hold many values, may weigh. */
export const MAX_MESSAGE_BYTES = 2 ** 30;

/** Objects inside one another. The runtimes' own limits differ, and all lie above this one. */
export const MAX_DEPTH = 1000;

/** The global classes that view a buffer. */
export const VIEWS: ReadonlySet<string> = new Set([
  "Buffer",
  "DataView",
  "Int8Array",
  "Uint8Array",
  "Uint8ClampedArray",
  "Int16Array",
  "Uint16Array",
  "Int32Array",
  "Uint32Array",
  "Float16Array",
  "Float32Array",
  "Float64Array",
  "BigInt64Array",
  "BigUint64Array",
]);

type ErrorClass = abstract new (...args: never[]) => Error;

/** The error classes that are kept, each before its base class. */
export const ERRORS: Readonly<Record<string, ErrorClass>> = {
  ConfigError: errors.ConfigError,
  RunError: errors.RunError,
  IsolationError: errors.IsolationError,
  CloneError: errors.CloneError,
  TimeoutError: errors.TimeoutError,
  WorkerError: errors.WorkerError,
  CircuitOpenError: errors.CircuitOpenError,
  StoreError: errors.StoreError,
  MillraceError: errors.MillraceError,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  // A getter, because Node loads this class on first use.
  get DOMException() {
    return DOMException;
  },
  Error,
};

/** A string as MessagePack keeps it: UTF-8 has no lone surrogates, and decoders drop a first BOM. */
export function stringToTree(text: string): unknown {
  const safe = text.charCodeAt(0) !== 0xfeff &&
    (text as string & { isWellFormed(): boolean }).isWellFormed();
  return safe ? text : [undefined, Form.STRING, JSON.stringify(text)];
}
