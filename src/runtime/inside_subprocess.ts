/** What a subprocess needs beyond what a thread does: its pipe, a watchdog and its memory use. */
import type { Readable } from "node:stream";
import { builtin } from "./builtin.ts";
import { killDescendants } from "./descendants.ts";
import { FD, MEMORY_SIGNAL, MEMORY_SLACK, type Startup, STARTUP_VARIABLE } from "./handle.ts";
import { realTime } from "./host.ts";
import { givingUp, printDirectly, writeAll } from "./inside.ts";
import { shareMainModule } from "./main_module.ts";
import { toRecords } from "./shared_stderr.ts";
import { isOlderThan } from "./versions.ts";
import { sharedMemory } from "./shared_memory.ts";
import { bun, deno, process } from "./which.ts";

const MEGABYTE = 2 ** 20;

interface Parent<Settings> {
  settings: Settings;
  /** The subprocess ends when the pipe does. */
  read(listener: (bytes: Uint8Array) => void): void;
  /** Returns when all is written. */
  write(bytes: Uint8Array): void;
}

/** Takes what the parent has passed on, so that the stage and the programs it starts do not see it. */
export function connectToParent<Settings>(): Parent<Settings> {
  const { settings, folder, main, marker }: Startup<Settings> = JSON.parse(
    process.env[STARTUP_VARIABLE]!,
  );
  delete process.env[STARTUP_VARIABLE];
  if (folder) process.chdir(folder);
  shareMainModule(main);
  printDirectly();
  process.on("exit", () => givingUp.occurred && killDescendants(process.pid, false));
  return {
    settings,
    read(listener) {
      const pipe = marker ? takeStandardInput() : openInput();
      pipe.on("data", listener);
      for (const event of ["end", "error"]) pipe.on(event, () => process.exit(0));
    },
    write(bytes) {
      if (!marker) return writeAll(FD.output, bytes);
      for (const record of toRecords(marker, bytes)) writeAll(2, record);
    },
  };
}

function openInput(): Readable {
  // Older Bun reads nothing through a Socket that is made from a descriptor.
  if (bun && isOlderThan("1.5.0")) {
    const file = (bun as unknown as { file(fd: number): Blob }).file(FD.input);
    return builtin("node:stream").Readable.fromWeb(file.stream() as never);
  }
  return new (builtin("node:net").Socket)({ fd: FD.input, readable: true, writable: false });
}

/** Leaves the stage an empty `process.stdin`, as it has elsewhere. */
function takeStandardInput(): Readable {
  const { stdin } = process;
  const value = builtin("node:stream").Readable.from([]);
  Reflect.defineProperty(process, "stdin", { value, configurable: true });
  return stdin;
}

/** Node can deadlock as it exits (nodejs/node#54918). There, `last` is called after the `exit` listeners. */
export function beforeUncertainExit(last: (code: number) => void): void {
  if (bun || deno) return;
  const node = process as unknown as { reallyExit(code: number): never };
  const { reallyExit } = node;
  node.reallyExit = (code) => {
    node.reallyExit = reallyExit;
    last(code);
    return node.reallyExit(code);
  };
}

/** A service manager signals every process of the service; the parent decides when this one ends. */
export function ignoreStopSignals(): void {
  for (const signal of ["SIGINT", "SIGTERM", ...process.platform === "win32" ? [] : ["SIGQUIT"]]) {
    process.on(signal, () => {});
  }
}

// It runs on a thread of its own, since the main one may be spinning. It is text so that it needs no
// file and no permission.
const WATCHDOG = `
const process = require("node:process");
const { parent, signal, cells } = require("node:worker_threads").workerData;
const pause = (ms) => Atomics.wait(cells, 1, 0, ms);
const orphaned = () => {
  if (process.platform !== "win32") return process.ppid !== parent;
  try { process.kill(parent, 0); } catch (error) { return error.code === "ESRCH"; }
};
require("node:worker_threads").parentPort.postMessage(0);
while (!orphaned()) {
  const ceiling = Atomics.load(cells, 0) * ${MEGABYTE};
  if (ceiling && process.memoryUsage.rss() > ceiling) {
    if (process.platform !== "win32") process.kill(process.pid, signal);
    pause(200);
    break;
  }
  pause(signal ? 5 : 200);
}
process.kill(process.pid, "SIGKILL");
`;

/**
 * Kills this process once its parent is gone, or once it has grown by more than `maxMemory` and the
 * slack. With a limit, it resolves when the limit holds.
 */
export async function startWatchdog(parent: number, maxMemory: number | undefined): Promise<void> {
  const cells = new Int32Array(sharedMemory(8));
  const workerData = { parent, signal: maxMemory && MEMORY_SIGNAL, cells };
  const { Worker } = builtin("node:worker_threads");
  const watchdog = new Worker(WATCHDOG, { eval: true, workerData, execArgv: [] });
  if (maxMemory !== undefined) {
    await new Promise((resolve, reject) => watchdog.on("message", resolve).on("error", reject));
    Atomics.store(cells, 0, process.memoryUsage.rss() / MEGABYTE + maxMemory + MEMORY_SLACK);
  }
  watchdog.on("error", () => {}).unref();
}

/** Gives a check, for the end of an item, of whether what is still in use exceeds `maxMemory`. */
export function memoryCheck(maxMemory: number): () => boolean {
  const limit = maxMemory * MEGABYTE;
  const inUse = () => {
    if (bun) bun.gc(true);
    // V8 frees the buffers that one collection found dead at the start of the next.
    else for (let pass = 0; pass < 2; pass++) (globalThis as { gc?(): void }).gc?.();
    const { heapUsed, external } = process.memoryUsage();
    // Bun counts buffers in both.
    return bun ? Math.max(heapUsed, external) : heapUsed + external;
  };
  const base = inUse();
  const floor = process.memoryUsage.rss() + limit / 2;
  let threshold = floor;
  let bufferThreshold = Infinity;
  let checkedAt = 0;
  return () => {
    // Nothing can fill much memory in less than a millisecond.
    if (realTime() - checkedAt <= 1) return false;
    checkedAt = realTime();
    const rss = process.memoryUsage.rss();
    if (rss < floor) return false;
    // Dead buffers can pile up in memory that is already resident, and then push it a step higher.
    if (rss < threshold && process.memoryUsage().external < bufferThreshold) return false;
    if (inUse() - base > limit) {
      // The memory may be that of a call which has yet to end, so the next check is a full one too.
      checkedAt = threshold = 0;
      return true;
    }
    threshold = Math.max(floor, process.memoryUsage.rss() + limit / 8);
    bufferThreshold = process.memoryUsage().external + limit / 8;
    return false;
  };
}
