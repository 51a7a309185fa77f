/**
 * A thread that ends the process when the main thread is too busy to hear a second signal. A
 * listener for a signal switches off its default action, and runs only between synchronous calls.
 *
 * No documented interface does this within one process. The main thread cannot remove its listeners
 * at a first signal that it never hears, and `breakOnSigint` covers neither SIGTERM nor a callback.
 * A supervising parent would start a second runtime for every run, and leave the run behind when it
 * is killed.
 */
import { builtin } from "./builtin.ts";
import { host, stopSignals } from "./host.ts";
import { sharedMemory } from "./shared_memory.ts";
import { bun, deno } from "./which.ts";

export interface WatcherOptions {
  /** Signals within this many milliseconds of the first count as the same. */
  together: number;
  /** The milliseconds that the main thread gets to answer the second signal, and then to exit. */
  toAnswer: number;
  toExit: number;
  /** What to write on stderr before the end. */
  message: string;
}

// Each runtime's part defines `listen(heard)`, and `end()`, which gives the exit status 130.

/**
 * Node gives a thread no signals but through its internal module. After `breakOnSigint`, SIGINT
 * has its default action again.
 */
const NODE = `
function listen(heard) {
  process.on("newListener", require("internal/process/signal").startListeningIfSignal);
  for (const signal of signals) process.on(signal, heard);
}
function end() {
  require("node:vm").runInThisContext("", { breakOnSigint: true });
  process.kill(process.pid, "SIGINT");
}`;

const LIBC = `const libc = process.platform === "darwin" ? "libSystem.B.dylib" : "libc.so.6";`;

const DENO = `${LIBC}
function listen(heard) {
  for (const signal of signals) Deno.addSignalListener(signal, heard);
}
function end() {
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return;
  Deno.dlopen(libc, { _exit: { parameters: ["i32"], result: "void" } }).symbols._exit(130);
}`;

/**
 * Counts SIGINT and SIGTERM, and passes them on. Bun's handler takes only the signal's number. It is
 * read first and then replaced in one step, so that no signal comes while there is none. On Linux and
 * macOS, `struct sigaction` begins with the handler and has at most 152 bytes.
 */
const COUNTER = `
typedef void (*handler)(int);
static handler before[16];
static volatile int count;
static void heard(int number) { count++; before[number](number); }
void watch(int (*sigaction)(int, handler *, handler *), int number) {
  handler action[32];
  if (sigaction(number, 0, action) != 0 || (unsigned long) action[0] <= 1) return;
  before[number] = action[0];
  action[0] = heard;
  sigaction(number, action, 0);
}
int counted(void) { return count; }`;

/** Milliseconds that an exit waits for Bun's thread to remove its temporary folder, which takes a few. */
const CLEAN_UP_MS = 1000;

/** Bun gives a thread no signals at all, but it has a C compiler, which reads only files. */
const BUN = `${LIBC}
const { cc, dlopen } = require("bun:ffi");
let system;
function listen(heard) {
  const sigaction = { args: ["i32", "ptr", "ptr"] };
  system = dlopen(libc, { sigaction, _exit: { args: ["i32"] } }).symbols;
  const lock = new Int32Array(folderLock);
  if (Atomics.exchange(lock, 0, 1) === 1) return;
  let folder, counter;
  try {
    folder = fs.mkdtempSync(require("node:os").tmpdir() + "/millrace-");
    fs.writeFileSync(folder + "/counter.c", ${JSON.stringify(COUNTER)});
    const symbols = { watch: { args: ["ptr", "i32"] }, counted: { returns: "i32" } };
    counter = cc({ source: folder + "/counter.c", flags: ["-nostdlib"], symbols }).symbols;
  } finally {
    if (folder) fs.rmSync(folder, { recursive: true });
    Atomics.store(lock, 0, 0);
    Atomics.notify(lock, 0);
  }
  for (const number of [2, 15]) counter.watch(system.sigaction.ptr, number);
  let seen = 0;
  setInterval(() => {
    if (seen !== (seen = counter.counted())) heard();
  }, 50);
}
function end() {
  system._exit(130);
}`;

const watcher = (part: string): string => `
const fs = require("node:fs");
const { signals, answered, folderLock, together, toAnswer, toExit, message } =
  require("node:worker_threads").workerData;
${part}
const sleep = (time) => Atomics.wait(new Int32Array(answered), 1, 0, time);
let first;
listen(() => {
  first ??= performance.now();
  if (performance.now() - first < together) return;
  if (Atomics.wait(new Int32Array(answered), 0, 0, toAnswer) !== "timed-out") sleep(toExit);
  try {
    fs.writeSync(2, message);
  } catch {}
  try {
    end();
    sleep(100);
  } finally {
    process.kill(process.pid, "SIGKILL");
  }
});
setInterval(() => {}, 2 ** 30);`;

/**
 * To be called once the main thread has its own listeners, which must stay. Gives the function with
 * which the main thread answers the second signal. Where the thread cannot start or listen, the
 * main thread's listeners are all there is.
 */
export function watchSignals(options: WatcherOptions): () => void {
  // The second cell never changes, and the watcher sleeps on it.
  const answered = sharedMemory(8);
  // It is 1 while Bun's thread has a temporary folder, and from the exit on, so that none is left.
  const folderLock = sharedMemory(4);
  if (bun) {
    host().on("exit", () => {
      const lock = new Int32Array(folderLock);
      if (Atomics.exchange(lock, 0, 1) === 1) Atomics.wait(lock, 0, 1, CLEAN_UP_MS);
    });
  }
  try {
    const { Worker } = builtin("node:worker_threads");
    const worker = new Worker(watcher(deno ? DENO : bun ? BUN : NODE), {
      eval: true,
      workerData: { ...options, signals: stopSignals(), answered, folderLock },
      // Its own flags and environment keep the program's loaders out of it. To copy the program's
      // environment, Deno would ask for permission. Bun needs it to find the temporary folder.
      ...bun ? {} : { env: {} },
      ...deno || bun ? {} : { execArgv: ["--expose-internals"] },
    });
    worker.on("error", () => {}).unref();
  } catch {
    // Such as under Node's permission model.
  }
  return () => {
    Atomics.store(new Int32Array(answered), 0, 1);
    Atomics.notify(new Int32Array(answered), 0);
  };
}
