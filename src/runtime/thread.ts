/** Starts a thread. */
import { builtin } from "./builtin.ts";
import type { Environment, Exit, Handle, Listener } from "./handle.ts";
import { afterRealTime, defer } from "./host.ts";
import { bun, deno, process } from "./which.ts";

interface Thread extends Handle {
  post(message: unknown, transfer: ArrayBuffer[] | undefined): void;
}

interface RuntimeThread extends Pick<Thread, "post" | "keepAlive"> {
  terminate(): void;
}

/** Terminating takes a few milliseconds. A thread that has not ended after this many is left behind. */
const TERMINATION_MS = 500;

export function startThread<Incoming>(
  entry: URL,
  { maxMemory, env }: { maxMemory: number | undefined; env?: Environment },
  listener: Listener<Incoming>,
): Thread {
  let ended = false;
  let cancelTimer: (() => void) | undefined;
  const once: Listener<Incoming> = {
    message: (data) => ended || listener.message(data),
    exit(exit) {
      if (ended) return;
      ended = true;
      cancelTimer?.();
      listener.exit(exit);
    },
  };
  const environment = env && { env: { ...process.env, ...env } };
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

function startWebWorker<Incoming>(
  entry: URL,
  environment: object | undefined,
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
  environment: object | undefined,
  listener: Listener<Incoming>,
): RuntimeThread {
  const { Worker } = builtin("node:worker_threads");
  // Node aborts the whole process if one collection overshoots the limit by much, as that of a large
  // young generation can.
  const resourceLimits = { maxOldGenerationSizeMb: maxMemory!, maxYoungGenerationSizeMb: 12 };
  const options = { ...environment, ...maxMemory && { resourceLimits } };
  const worker = new Worker(firstModule(entry), options);
  const exit: Exit = { code: null, signal: null };
  worker.on("message", listener.message);
  worker.on("error", (error: Error & { code?: string }) => {
    if (error?.code === "ERR_WORKER_OUT_OF_MEMORY") exit.outOfMemory = true;
    else exit.error = error;
  });
  // Node gives the last messages and the exit in one go, and the promises that those settle come first.
  worker.on("exit", (code) => defer(() => listener.exit({ ...exit, code })));
  return {
    post: (message, transfer) => worker.postMessage(message, transfer),
    terminate: () => void worker.terminate().then(() => defer(() => listener.exit(exit))),
    keepAlive: (keep) => keep ? worker.ref() : worker.unref(),
  };
}

/** The entry itself where that works, and otherwise a module that imports it. */
function firstModule(entry: URL): URL {
  const tsx = deno ? undefined : tsxForThreads();
  // A worker's file must be local, and Node refuses one under an inherited --input-type.
  const direct = entry.protocol === "file:" && !tsx &&
    (deno || !process.execArgv.some((flag) => flag.startsWith("--input-type")));
  if (direct) return entry;
  const source = tsx
    ? `import { register } from ${JSON.stringify(tsx)};
      register();
      await import(${JSON.stringify(entry)});`
    : `import ${JSON.stringify(entry)};`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}

/** Where Node cannot tell its loader thread from others (before 22.14), tsx stays out of them all. */
function tsxForThreads(): URL | undefined {
  if ("isInternalThread" in builtin("node:worker_threads")) return undefined;
  const flag = process.execArgv.map((flag) => flag.replace(/^--import=/, ""))
    .find((flag) => /^tsx(\/esm)?$|^file:.*\/tsx\/dist\/loader\.mjs$/.test(flag));
  if (!flag) return undefined;
  const loader = flag.startsWith("file:") ? flag : builtin("node:url").pathToFileURL(
    builtin("node:module").createRequire(`${process.cwd()}/`).resolve("tsx"),
  );
  return new URL("./esm/api/index.mjs", loader);
}
