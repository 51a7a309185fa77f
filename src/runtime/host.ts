/** What the engine needs of the process around it. None of it asks Deno for a permission. */

/** A global, or the one that it stands for if the fake timers of Vitest or Sinon are on already. */
export function unfaked<Name extends keyof typeof globalThis>(name: Name): typeof globalThis[Name] {
  const value = globalThis[name];
  return value?.clock?.[`_${name}`] ?? value;
}

/**
 * A global as it is now, whatever replaces it later, such as a test's fake timers. Deno loads these
 * when they are first read, which takes longer than all of this library, so that is put off.
 */
function original<Name extends "process" | "setImmediate" | "setTimeout" | "clearTimeout">(
  name: Name,
): () => typeof globalThis[Name] {
  const get = "Deno" in globalThis
    ? Object.getOwnPropertyDescriptor(globalThis, name)?.get
    : undefined;
  let value = get ? undefined : unfaked(name);
  return () => value ??= get!.call(globalThis);
}

// Importing node:process costs milliseconds on Node, and the global is the same object.
export const host: () => NodeJS.Process = original("process");
const immediate = original("setImmediate");
const timeout = original("setTimeout");
const cancelTimeout = original("clearTimeout");
const timer = unfaked("performance");

/** Timers fire at once when given more milliseconds. */
export const LONGEST_DELAY: number = 2 ** 31 - 1;

/** Calls `task` after timers and I/O have had their turn. */
export function defer(task: () => void): void {
  immediate()(task);
}

/** Calls `task` after `delay` real milliseconds, unless the function that this returns is called first. */
export function afterRealTime(delay: number, task: () => void): () => void {
  const handle = timeout()(task, Math.min(Math.max(delay, 0), LONGEST_DELAY));
  return () => cancelTimeout()(handle);
}

/** Under Jest, the package's CommonJS entry leaves the global object of the running test here. */
const SANDBOX = Symbol.for("millrace.jest.global");

/** The globals as the program sees them, and as a test's fake timers change them. */
export function programGlobals(): typeof globalThis {
  return (globalThis as { [SANDBOX]?: typeof globalThis })[SANDBOX] ?? globalThis;
}

/** Whether something, such as a test's fake timers, has taken the place of `setTimeout`. */
export function timersAreReplaced(): boolean {
  return programGlobals().setTimeout !== timeout();
}

/** Milliseconds on a clock that never goes back, and that fake timers do not move. */
export function realTime(): number {
  return timer.now();
}

/** Whole milliseconds from whichever clock is quickest to read, which on V8 is `Date`. */
export const coarseTime: () => number = "Bun" in globalThis
  ? () => timer.now() | 0
  : unfaked("Date").now;

export function cores(): number {
  return globalThis.navigator?.hardwareConcurrency ??
    host().getBuiltinModule("node:os").availableParallelism();
}

/** The resident memory of the process, in bytes. */
export function memory(): number {
  return host().memoryUsage.rss();
}

/** Whether `processorTime` leaves out the other threads. */
export function timesThreads(): boolean {
  return "threadCpuUsage" in host();
}

/** Milliseconds of processor time that this thread, or else the process, has used. */
export function processorTime(): number {
  const { user, system } = timesThreads() ? host().threadCpuUsage() : host().cpuUsage();
  return (user + system) / 1000;
}

/** Reports on stderr, and to the process's `warning` listeners. */
export function warn(message: string, detail: string | undefined): void {
  host().emitWarning(message, { type: "MillraceWarning", detail });
}

/** The signals that end a program. */
export function stopSignals(): NodeJS.Signals[] {
  return host().platform === "win32" ? ["SIGINT"] : ["SIGINT", "SIGTERM"];
}

/** Listens to the signals that end a program and to the one that asks for its status. */
export function onSignals(
  end: (signal: string) => void,
  status: () => void,
  quits: boolean,
): () => void {
  const listeners = new Map(stopSignals().map((signal) => [signal, () => end(signal)]));
  if (host().platform !== "win32") {
    if (quits) listeners.set("SIGQUIT", () => end("SIGQUIT"));
    // SIGUSR1 starts Node's debugger.
    listeners.set("SIGUSR2", status);
  }
  for (const [signal, listener] of listeners) host().on(signal, listener);
  return () => {
    for (const [signal, listener] of listeners) host().off(signal, listener);
  };
}

/** In base64. `crypto.subtle` would do, but it answers only with a promise. */
export function sha256(bytes: Uint8Array): string {
  return host().getBuiltinModule("node:crypto").createHash("sha256").update(bytes).digest("base64");
}
