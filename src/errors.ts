/** The `code` of each error class. A code never changes between releases. */
export type ErrorCode =
  | "ERR_MILLRACE"
  | "ERR_MILLRACE_CONFIG"
  | "ERR_MILLRACE_RUN"
  | "ERR_MILLRACE_ISOLATION"
  | "ERR_MILLRACE_CLONE"
  | "ERR_MILLRACE_TIMEOUT"
  | "ERR_MILLRACE_WORKER"
  | "ERR_MILLRACE_CIRCUIT_OPEN"
  | "ERR_MILLRACE_STORE";

/**
 * A value that left the pipeline (`ok: true`), or an item that failed inside it (`ok: false`).
 *
 * `index` is the position of the input that the result came from, and `stage` is the stage that
 * gave the value or failed. In a failure, `input` is the item as it reached that stage.
 */
export type Result<T> =
  | { ok: true; index: number; stage: string; value: T }
  | { ok: false; index: number; stage: string; input: unknown; error: Error; attempts: number };

/** The base class of every error that millrace raises. */
export class MillraceError extends Error {
  /** The name of the class. */
  override name = "MillraceError";
  /** A stable identifier of the class. */
  readonly code: ErrorCode = "ERR_MILLRACE";
}

/** An option, a source or the graph is not valid. */
export class ConfigError extends MillraceError {
  /** The name of the class. */
  override name = "ConfigError";
  /** A stable identifier of the class. */
  override readonly code: ErrorCode = "ERR_MILLRACE_CONFIG";
}

/**
 * The run cannot do what was asked. For example, it is closed, it has reached `maxFailures`, or no
 * stage reads the queue that a value was sent to.
 */
export class RunError extends MillraceError {
  /** The name of the class. */
  override name = "RunError";
  /** A stable identifier of the class. */
  override readonly code: ErrorCode = "ERR_MILLRACE_RUN";
  /**
   * If the run reached `maxFailures`, these are the results that it kept. Otherwise it is empty.
   */
  results: Result<unknown>[] = [];
}

/**
 * A stage's function cannot run in a worker, usually because it uses a variable that the worker
 * cannot see.
 */
export class IsolationError extends MillraceError {
  /** The name of the class. */
  override name = "IsolationError";
  /** A stable identifier of the class. */
  override readonly code: ErrorCode = "ERR_MILLRACE_ISOLATION";
  /** The names that the function uses from the scope around it. */
  readonly names: string[];

  /** Creates the error for the given names. */
  constructor(message: string, options?: ErrorOptions & { names?: string[] }) {
    super(message, options);
    this.names = options?.names ?? [];
  }
}

/** A value cannot be copied to or from a worker. */
export class CloneError extends MillraceError {
  /** The name of the class. */
  override name = "CloneError";
  /** A stable identifier of the class. */
  override readonly code: ErrorCode = "ERR_MILLRACE_CLONE";
  /** The path of the part that cannot be copied, such as `value.rows[2].format`. */
  readonly path: string;

  /** Creates the error for the given path. */
  constructor(message: string, options?: ErrorOptions & { path?: string }) {
    super(message, options);
    this.path = options?.path ?? "value";
  }
}

/** An attempt exceeded its `timeout`, or the run did not end within the timeout of `stop()`. */
export class TimeoutError extends MillraceError {
  /** The name of the class. */
  override name = "TimeoutError";
  /** A stable identifier of the class. */
  override readonly code: ErrorCode = "ERR_MILLRACE_TIMEOUT";
}

/** A worker died, or could not be started or reached. */
export class WorkerError extends MillraceError {
  /** The name of the class. */
  override name = "WorkerError";
  /** A stable identifier of the class. */
  override readonly code: ErrorCode = "ERR_MILLRACE_WORKER";
  /** The worker's exit code, if it had one. */
  readonly exitCode: number | null;
  /** The signal that ended the worker, if one did. */
  readonly signal: string | null;

  /** Creates the error for the given exit code or signal. */
  constructor(
    message: string,
    options?: ErrorOptions & { exitCode?: number | null; signal?: string | null },
  ) {
    super(message, options);
    this.exitCode = options?.exitCode ?? null;
    this.signal = options?.signal ?? null;
  }
}

/** The stage's circuit breaker is open, so the stage did not call its function. */
export class CircuitOpenError extends MillraceError {
  /** The name of the class. */
  override name = "CircuitOpenError";
  /** A stable identifier of the class. */
  override readonly code: ErrorCode = "ERR_MILLRACE_CIRCUIT_OPEN";
}

/**
 * The file of the `store` option cannot be opened, read or written, or a value cannot be stored.
 */
export class StoreError extends MillraceError {
  /** The name of the class. */
  override name = "StoreError";
  /** A stable identifier of the class. */
  override readonly code: ErrorCode = "ERR_MILLRACE_STORE";
}

/** The error for a call that left its worker with more than `maxMemory` in use. */
export function outOfMemory(stage: string, limit: number): WorkerError {
  return new WorkerError(
    `A worker of stage ${show(stage)} ran out of memory: maxMemory is ${limit} MB`,
  );
}

/** The message for a stage whose module has no function to call. */
export function notAFunction(stage: string, url: string, got: unknown): string {
  return `Cannot run stage ${show(stage)}: the default export of ${url} must be a function, got ${
    show(got)
  }`;
}

/** True for an Error of any realm, such as one from node:vm, which fails `instanceof`. */
export function isError(value: unknown): value is Error {
  try {
    return value instanceof Error || Object.prototype.toString.call(value) === "[object Error]";
  } catch {
    return false;
  }
}

/** A property of an error that is not ours, or undefined if its getter throws. */
export function fieldOf(error: unknown, name: PropertyKey): unknown {
  try {
    return (error as Record<PropertyKey, unknown>)[name];
  } catch {
    return undefined;
  }
}

/** The message of anything that was thrown. It never throws. */
export function messageOf(thrown: unknown): string {
  const message = fieldOf(toError(thrown), "message") ?? "";
  return typeof message === "string" ? message : show(message);
}

/**
 * Returns an Error as it is, and wraps anything else with the original as `cause`. The wrapper
 * repeats the simple fields, so that a test such as `error.status === 404` holds for it too.
 */
export function toError(thrown: unknown): Error {
  if (isError(thrown)) return thrown;
  const error = new Error(describeThrown(thrown), { cause: thrown });
  for (const name of fieldNames(thrown)) {
    if (name in error) continue;
    const value = fieldOf(thrown, name);
    if (SIMPLE.includes(typeof value)) Object.assign(error, { [name]: value });
  }
  return error;
}

const SIMPLE = ["string", "number", "bigint", "boolean"];

export const isResponse = (value: unknown): value is Response =>
  fieldOf(value, Symbol.toStringTag) === "Response";

/** It leaves out the URL of a `Response`, which may hold a secret. */
function fieldNames(thrown: unknown): string[] {
  if (isResponse(thrown)) return ["status", "statusText"];
  try {
    return Object.prototype.toString.call(thrown) === "[object Object]" ? Object.keys(thrown!) : [];
  } catch {
    return [];
  }
}

function describeThrown(thrown: unknown): string {
  if (isResponse(thrown)) {
    return `HTTP ${show(fieldOf(thrown, "status"))} ${fieldOf(thrown, "statusText") ?? ""}`.trim();
  }
  const message = typeof thrown === "string" ? thrown : fieldOf(thrown, "message");
  if (typeof message === "string" && message !== "") return message;
  return `A value that is not an Error was thrown: ${show(thrown)}`;
}

/** A short rendering of any value for a message. It never throws. */
export function show(value: unknown): string {
  if (typeof value === "function") return "a function";
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "string" && (typeof value !== "object" || value === null)) {
    return String(value);
  }
  try {
    const kind = Object.getPrototypeOf(value)?.constructor?.name || tagOf(value);
    if (!["String", "Array", "Object"].includes(kind)) return `an instance of ${kind}`;
    const text = JSON.stringify(value);
    return text.length > 80 ? `${text.slice(0, 79)}…` : text;
  } catch {
    return "an object";
  }
}

/** "Generator" for a generator, whose constructor has no name, and "Object" for most others. */
const tagOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1);
