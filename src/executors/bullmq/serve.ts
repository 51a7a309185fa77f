/** The public start of a server. */
import { ConfigError, show } from "../../errors.ts";
import type { ServeOptions, Server } from "./options.ts";
import { checkOptions, COUNT, FUNCTION, type Rule, TIME } from "./settings.ts";
import { servedTasks } from "./task_names.ts";
import { importInTurn } from "../../runtime/lazy_import.ts";

const RULES: Record<string, Rule> = {
  workers: ['a positive integer or "auto"', (value) => value === "auto" || COUNT[1](value)],
  concurrency: COUNT,
  isolation: [
    '"thread", "process" or "auto"',
    (value) => value === "thread" || value === "process" || value === "auto",
  ],
  capture: ["an object", (value) => typeof value === "object" && !!value && !Array.isArray(value)],
  setup: FUNCTION,
  teardown: FUNCTION,
  recycle: [COUNT[0], (value) => value === Infinity || COUNT[1](value)],
  maxMemory: ["a positive number", (value) => Number.isFinite(value) && Number(value) > 0],
  stallTimeout: TIME,
  onError: FUNCTION,
};

/**
 * Starts a server that runs the given tasks in workers on this machine. It takes calls from every
 * stage whose executor is `bullmq()` with the same Redis and queue. The server runs no other code,
 * and keeps the program alive until you close it.
 *
 * @example
 * ```ts no-run
 * import { serve } from "millrace/bullmq";
 *
 * const server = await serve({ square: (n: number) => n * n }, {
 *   connection: "redis://127.0.0.1:6379",
 *   queue: "maths",
 *   workers: 4,
 * });
 * await server.close();
 * ```
 *
 * @param tasks An object of tasks, self-contained functions or module URLs by name, such as a
 * module's namespace. The server ignores any other values in it.
 * @param options The Redis connection, the queue to listen on, and the options of the workers.
 * @returns The server, once it listens. The promise rejects if Redis cannot be reached.
 */
export async function serve(tasks: object, options: ServeOptions): Promise<Server> {
  const address = checkOptions("serve", options, RULES);
  const named = typeof tasks === "object" && tasks !== null && !Array.isArray(tasks);
  const served = servedTasks(named ? tasks : {});
  if (served.size === 0) {
    throw new ConfigError(
      "Cannot serve: the first argument must be an object with at least one task by name, " +
        "such as { resize } or the namespace of a module that exports tasks",
    );
  }
  const { Listener } = await importInTurn(() => import("./listener.ts"));
  const listener = new Listener(address, served, options);
  await listener.open();
  let closing: Promise<void> | undefined;
  const close: Server["close"] = ({ timeout = 30_000 } = {}) => {
    if (typeof timeout === "number" && timeout >= 0) return closing ??= listener.close(timeout);
    return Promise.reject(
      new ConfigError(`Cannot close the server: timeout must be 0 or more, got ${show(timeout)}`),
    );
  };
  return { tasks: [...served.keys()], close, [Symbol.asyncDispose]: () => close() };
}
