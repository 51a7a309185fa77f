/** What a worker needs from the runtime that it runs in. */
import type { Writable } from "node:stream";
import { builtin } from "./builtin.ts";
import { OWN_MESSAGE } from "./handle.ts";
import { LONGEST_DELAY } from "./host.ts";
import { sharedMemory } from "./shared_memory.ts";
import { bun, deno, process } from "./which.ts";

interface ParentPort {
  post(message: unknown[], transfer: ArrayBuffer[] | undefined): void;
  listen(listener: (message: never) => void): void;
}

/** The way to the calling thread, or nothing in a subprocess. */
export function parentPort(): ParentPort | undefined {
  if (bun?.isMainThread) return undefined;
  const port = bun ? globalThis as unknown as Worker : builtin("node:worker_threads").parentPort;
  if (!port) return undefined;
  printDirectly();
  if (deno) refuseRelativeUrls();
  return {
    post(message, transfer) {
      message.push(OWN_MESSAGE);
      try {
        if (transfer?.length) port.postMessage(message, transfer);
        else port.postMessage(message);
      } finally {
        message.pop();
      }
    },
    listen: (listener) =>
      "on" in port
        ? port.on("message", listener as (message: unknown) => void)
        : port.addEventListener("message", ({ data }) => listener(data as never)),
  };
}

/**
 * Node and Bun queue what a thread prints, or what a full pipe does not take, and a worker that is
 * busy or ends loses that. A stream is changed when it is first used, since making one takes time.
 */
export function printDirectly(): void {
  if (deno) return;
  for (const [name, fd] of [["stdout", 1], ["stderr", 2]] as const) {
    // Bun makes its own stream when the property is read or redefined, but not when it is assigned.
    if (bun) {
      Reflect.set(process, name, lazily(() => writeDirectly(newStream(fd), fd)));
      continue;
    }
    const get = Object.getOwnPropertyDescriptor(process, name)?.get;
    let stream: Writable | undefined;
    if (!get) continue;
    Reflect.defineProperty(process, name, {
      get: () => stream ??= writeDirectly(get.call(process), fd),
    });
  }
}

/** A Deno thread would resolve `fetch("/a")` against its own module, and so read a local file. */
function refuseRelativeUrls(): void {
  const { fetch: own } = globalThis;
  globalThis.fetch = function fetch(input: string | URL | Request, init?: RequestInit) {
    const isRelative = typeof input === "string" && !URL.canParse(input);
    return isRelative ? Promise.reject(new TypeError(`Invalid URL: '${input}'`)) : own(input, init);
  };
}

/** Stands for an object that is made at its first use. */
function lazily(make: () => object): object {
  let made: object | undefined;
  const real = () => made ??= make();
  return new Proxy({}, {
    get: (own, key) => Reflect.get(Object.hasOwn(own, key) ? own : real(), key),
    set: (own, key, value) => Reflect.set(Object.hasOwn(own, key) ? own : real(), key, value),
    has: (_, key) => key in real(),
    getPrototypeOf: () => Object.getPrototypeOf(real()),
  });
}

function newStream(fd: number): Writable {
  const { isatty, WriteStream } = builtin("node:tty");
  if (isatty(fd)) return new WriteStream(fd);
  return Object.assign(new (builtin("node:stream").Writable)(), { fd, _isStdio: true });
}

function writeDirectly(stream: Writable, fd: number): Writable {
  // A Windows console takes bytes in its own code page, so text for it has to go through the runtime.
  if (process.platform === "win32" && builtin("node:tty").isatty(fd)) return stream;
  const { Buffer } = builtin("node:buffer");
  stream._writev = undefined;
  stream._write = (chunk: string | Uint8Array, encoding, done) => {
    try {
      writeAll(fd, typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk);
    } catch {
      // Like console.log on the calling thread, it does not fail on a closed terminal.
    }
    done();
  };
  return stream;
}

/** Returns when all is written, so that it is not lost if the worker dies or blocks next. */
export function writeAll(fd: number, bytes: Uint8Array): void {
  const { writeSync } = builtin("node:fs");
  for (let written = 0; written < bytes.length;) {
    try {
      written += writeSync(fd, bytes, written, bytes.length - written);
    } catch (error) {
      if ((error as { code?: string }).code !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(sharedMemory(4)), 0, 0, 1);
    }
  }
}

/** A worker ends once it has given up a call, and a subprocess then ends what it has started. */
export const givingUp = { occurred: false };

export function exit(code: number): never {
  return process.exit(code);
}

/**
 * Makes `self.close()` and uncaught errors end every kind of worker in the same way. `crash` is to
 * call `exit`, now or soon.
 */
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
