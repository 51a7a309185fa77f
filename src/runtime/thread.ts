/** Starts a thread. */
import type { Worker as NodeWorker, WorkerOptions } from "node:worker_threads";
import { builtin } from "./builtin.ts";
import { ANNOUNCE_EXIT, announcedExit } from "./exit_notice.ts";
import { type Environment, type Exit, type Handle, type Listener, OWN_MESSAGE } from "./handle.ts";
import { afterRealTime, defer, warn } from "./host.ts";
import { denoMainModule, shareMainModule } from "./main_module.ts";
import { requireNodeFlags } from "./node_permissions.ts";
import { movedPreloads } from "./preloads.ts";
import { startFolder } from "./start_folder.ts";
import { reportsThreadExit } from "./versions.ts";
import { bun, deno, process } from "./which.ts";

interface Thread extends Handle {
  post(message: unknown, transfer: ArrayBuffer[] | undefined): void;
}

interface RuntimeThread extends Pick<Thread, "post" | "keepAlive"> {
  terminate(): void;
}

/** `argv[1]` stays the worker's entry, or a module that compares itself with it would run as main. */
interface Inherited {
  argv: string[];
  env?: NodeJS.ProcessEnv;
}

/** Terminating takes a few milliseconds. A thread that has not ended after this many is left behind. */
const TERMINATION_MS = 500;

export function startThread<Incoming>(
  entry: URL,
  { maxMemory, env }: { maxMemory: number | undefined; env?: Environment },
  listener: Listener<Incoming>,
): Thread {
  requireNodeFlags("thread");
  let ended = false;
  let cancelTimer: (() => void) | undefined;
  const once: Listener<Incoming> = {
    message(data) {
      if (!Array.isArray(data) || data.pop() !== OWN_MESSAGE) warnOfStrayMessage();
      else if (!ended) listener.message(data);
    },
    exit(exit) {
      if (ended) return;
      ended = true;
      cancelTimer?.();
      listener.exit(exit);
    },
  };
  const environment: Inherited = {
    argv: process.argv.slice(2),
    ...env && { env: { ...process.env, ...env } },
  };
  const { post, terminate, keepAlive } = bun
    ? startWebWorker(entry, environment, once)
    : startNodeWorker(entry, maxMemory, environment, once);
  return {
    pid: undefined,
    post,
    keepAlive,
    kill() {
      terminate();
      // A thread that is blocked in native code ends only when that returns, and runs nothing after.
      if (!ended) {
        cancelTimer ??= afterRealTime(TERMINATION_MS, () => {
          keepAlive(false);
          once.exit({ code: null, signal: null });
        });
      }
    },
  };
}

let hasWarned = false;

function warnOfStrayMessage(): void {
  if (hasWarned) return;
  hasWarned = true;
  warn(
    "A stage posted a message to its thread's parent, where nothing receives it.",
    "To reach the program from a worker, capture a proxy() and call it.",
  );
}

function startWebWorker<Incoming>(
  entry: URL,
  environment: Inherited,
  listener: Listener<Incoming>,
): RuntimeThread {
  const worker = new Worker(entry, { type: "module", ...environment });
  let error: unknown;
  worker.onmessage = (event) => listener.message(event.data);
  worker.onerror = (event) => error = event.error ?? event.message;
  worker.addEventListener("close", (event) => {
    listener.exit({ code: (event as CloseEvent).code, signal: null, error });
  });
  return {
    post: (message, transfer) =>
      transfer?.length ? worker.postMessage(message, transfer) : worker.postMessage(message),
    terminate: () => worker.terminate(),
    keepAlive: (keep) =>
      (worker as Worker & Record<"ref" | "unref", () => void>)[keep ? "ref" : "unref"](),
  };
}

// Deno's own Web Worker reports no exit and, spinning, keeps the program alive.
function startNodeWorker<Incoming>(
  entry: URL,
  maxMemory: number | undefined,
  environment: Inherited,
  listener: Listener<Incoming>,
): RuntimeThread {
  // Node aborts the whole process if one collection overshoots the limit by much, as that of a large
  // young generation can.
  const resourceLimits = { maxOldGenerationSizeMb: maxMemory!, maxYoungGenerationSizeMb: 12 };
  const first = firstModule(entry);
  shareMainModule(denoMainModule());
  const worker = newNodeWorker(first, {
    ...environment,
    ...!deno && movedPreloads(environment.env ?? process.env),
    // Node puts only a file's name before the arguments.
    ...!deno && first !== entry && { argv: [entry.href, ...environment.argv] },
    ...maxMemory && { resourceLimits },
  });
  const exit: Exit = { code: null, signal: null };
  const terminate = () => void worker.terminate().then(() => defer(() => listener.exit(exit)));
  const isSilent = !reportsThreadExit();
  let isKept = true;
  worker.on("message", (message) => {
    const code = isSilent ? announcedExit(message) : undefined;
    if (code === undefined) return listener.message(message);
    exit.code = code;
    terminate();
  });
  worker.on("error", (error: Error & { code?: string }) => {
    if (error?.code === "ERR_WORKER_OUT_OF_MEMORY") exit.outOfMemory = true;
    else exit.error = error;
    if (isSilent) terminate();
  });
  // Node gives the last messages and the exit in one go, and the promises that those settle come first.
  worker.on("exit", (code) => defer(() => listener.exit({ ...exit, code: exit.code ?? code })));
  return {
    post: (message, transfer) => worker.postMessage(message, transfer),
    terminate,
    keepAlive(keep) {
      // Older Deno counts these calls.
      if (keep !== isKept) worker[keep ? "ref" : "unref"]();
      isKept = keep;
    },
  };
}

/** Leaves out the flags that hold for a whole process, which Node names when it refuses them. */
function newNodeWorker(first: URL, options: WorkerOptions): NodeWorker {
  try {
    return new (builtin("node:worker_threads").Worker)(first, options);
  } catch (error) {
    const { code, message } = error as Error & { code?: string };
    const execArgv = options.execArgv?.filter((flag) => !message.includes(flag.split("=")[0]!));
    const refused = code === "ERR_WORKER_INVALID_EXEC_ARGV" &&
      execArgv?.length !== options.execArgv?.length;
    if (!refused) throw error;
    return newNodeWorker(first, { ...options, execArgv });
  }
}

/** The entry itself where that works, and otherwise a module that imports it. */
function firstModule(entry: URL): URL {
  const importing = (url: URL) => `import ${JSON.stringify(url)};`;
  if (!reportsThreadExit()) return moduleOf(importing(moduleOf(ANNOUNCE_EXIT)) + importing(entry));
  const tsx = deno ? undefined : tsxForThreads();
  // A worker's file must be local, and Node refuses one under an inherited --input-type.
  const direct = entry.protocol === "file:" && !tsx &&
    (deno || !process.execArgv.some((flag) => flag.startsWith("--input-type")));
  if (direct) return entry;
  const source = tsx
    ? `import { register } from ${JSON.stringify(tsx)};
      register();
      await import(${JSON.stringify(entry)});`
    : importing(entry);
  return moduleOf(source);
}

function moduleOf(source: string): URL {
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}

/** Where Node cannot tell its loader thread from others (before 22.14), tsx stays out of them all. */
function tsxForThreads(): URL | undefined {
  if ("isInternalThread" in builtin("node:worker_threads")) return undefined;
  const flag = process.execArgv.map((flag) => flag.replace(/^--import=/, ""))
    .find((flag) => /^tsx(\/esm)?$|^file:.*\/tsx\/dist\/loader\.mjs$/.test(flag));
  if (!flag) return undefined;
  const loader = flag.startsWith("file:") ? flag : builtin("node:url").pathToFileURL(
    builtin("node:module").createRequire(`${startFolder ?? process.cwd()}/`).resolve("tsx"),
  );
  return new URL("./esm/api/index.mjs", loader);
}
