/** What a worker needs from the runtime that it runs in. */
import { builtin } from "./builtin.ts";
import { LONGEST_DELAY } from "./host.ts";
import { bun, deno, process } from "./which.ts";

interface ParentPort {
  post(message: unknown, transfer: ArrayBuffer[] | undefined): void;
  listen(listener: (message: never) => void): void;
}

/** The way to the calling thread, or nothing in a subprocess. */
export function parentPort(): ParentPort | undefined {
  if (bun) {
    if (bun.isMainThread) return undefined;
    const scope = globalThis as unknown as Worker;
    return {
      post: (message, transfer) =>
        transfer?.length ? scope.postMessage(message, transfer) : scope.postMessage(message),
      listen: (listener) =>
        scope.addEventListener("message", ({ data }) => listener(data as never)),
    };
  }
  const port = builtin("node:worker_threads").parentPort;
  if (!port) return undefined;
  if (!deno) printDirectly();
  return {
    post: (message, transfer) => port.postMessage(message, transfer),
    listen: (listener) => port.on("message", listener as (message: unknown) => void),
  };
}

/** Node prints a thread's output through both event loops, so a busy or killed one loses it. */
function printDirectly(): void {
  const { Buffer } = builtin("node:buffer");
  for (const [name, fd] of [["stdout", 1], ["stderr", 2]] as const) {
    const stream = process[name];
    stream._writev = undefined;
    stream._write = (chunk: string | Uint8Array, encoding, done) => {
      try {
        writeAll(fd, typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk);
      } catch {
        // Like console.log on the calling thread, it does not fail on a closed terminal.
      }
      done();
    };
  }
}

/** Returns when all is written, so that it is not lost if the worker dies or blocks next. */
export function writeAll(fd: number, bytes: Uint8Array): void {
  const { writeSync } = builtin("node:fs");
  for (let written = 0; written < bytes.length;) {
    try {
      written += writeSync(fd, bytes, written, bytes.length - written);
    } catch (error) {
      if ((error as { code?: string }).code !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

export function exit(code: number): never {
  return process.exit(code);
}

/** Makes `self.close()` and uncaught errors end every kind of worker in the same way. */
export function watchForTheEnd(hooks: { crash(error: unknown): void; exit(): void }): void {
  const scope = globalThis as unknown as { self?: unknown; close(): void };
  if (scope.self === undefined) {
    Object.defineProperty(scope, "self", { value: scope, writable: true, configurable: true });
  }
  scope.close = () => exit(0);
  const crash = (error: unknown) => {
    // The stage's own handler has dealt with it.
    if (process.listenerCount("uncaughtException") > 1) return;
    hooks.crash(error);
    exit(1);
  };
  process.on("uncaughtException", crash);
  process.on("unhandledRejection", (error) => {
    if (process.listenerCount("unhandledRejection") === 1) crash(error);
  });
  process.on("exit", hooks.exit);
}

/** What `interruptible` throws when the time is up. */
export const INTERRUPTED: unique symbol = Symbol("interrupted");

const PENDING = Symbol.for("millrace.interruptible");
let script: import("node:vm").Script | undefined;

/** Calls `step`, and stops it after `limit` ms even in a loop. It costs some 15 µs. */
export function interruptible<T>(step: () => T, limit: number): T {
  script ??= new (builtin("node:vm").Script)(`globalThis[Symbol.for("${PENDING.description}")]()`);
  let outcome: { value: T } | { error: unknown } | undefined;
  (globalThis as Record<symbol, unknown>)[PENDING] = () => {
    try {
      outcome = { value: step() };
    } catch (error) {
      outcome = { error };
    }
  };
  try {
    script.runInThisContext({ timeout: Math.min(Math.max(Math.ceil(limit), 1), LONGEST_DELAY) });
  } catch {
    throw INTERRUPTED;
  }
  if ("error" in outcome!) throw outcome.error;
  return outcome!.value;
}
