/** The `executor` option that sends a stage through BullMQ. */
import { ConfigError, show } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import type { RemoteExecutor } from "../../types/stage_options.ts";
import { taskOf } from "../../shipping/marks.ts";
import type { ExecutorFactory } from "../executor.ts";
import type { BullMQOptions } from "./options.ts";
import { Remote } from "./remote.ts";
import { checkOptions, TIME } from "./settings.ts";
import { unnamed } from "./task_names.ts";

const ON_THE_SERVER = "Give it to serve() on each machine.";

const REFUSED: Partial<Record<keyof StageSpec, string>> = {
  capture: ON_THE_SERVER,
  setup: ON_THE_SERVER,
  teardown: ON_THE_SERVER,
  recycle: ON_THE_SERVER,
  maxMemory: ON_THE_SERVER,
  compress: "It applies only to subprocesses. Compress large values yourself.",
  key: "Any server may take any job, so items cannot be tied to one worker.",
};

/**
 * Makes an executor that runs a stage on the machines that call `serve()` with the same Redis and
 * queue. It sends the task's name and the items, but no code. The stage's `concurrency` is the
 * number of calls in flight over all machines.
 *
 * @example
 * ```ts no-run
 * import { batch } from "millrace";
 * import { bullmq } from "millrace/bullmq";
 *
 * // The servers have a task of this name.
 * function square(n: number): number {
 *   return n * n;
 * }
 *
 * const executor = bullmq({ connection: "redis://127.0.0.1:6379", queue: "maths" });
 * console.log(await batch().stage(square, { executor, concurrency: 64 }).values([1, 2, 3]));
 * ```
 *
 * @param options Where Redis is, and which queue to use.
 * @returns A value for the `executor` option. It connects only while a run uses it.
 */
export function bullmq(options: BullMQOptions): RemoteExecutor {
  const address = checkOptions("make a BullMQ executor", options, {
    task: ["a name", (name) => typeof name === "string" && name !== ""],
    patience: TIME,
  });
  const { task, patience = 15_000 } = options;
  const factory: ExecutorFactory = {
    kind: "bullmq",
    check(spec) {
      for (const [option, wayOut] of Object.entries(REFUSED)) {
        if (!spec[option as keyof StageSpec]) continue;
        throw new ConfigError(
          `Cannot add stage ${show(spec.name)}: ${option} is not supported with BullMQ. ${wayOut}`,
        );
      }
      const { fn } = spec;
      if (!task && typeof fn === "function" && !fn.name && !taskOf(fn)) throw unnamed(spec);
    },
    create: (spec, host) => new Remote(spec, host, { address, task, patience }),
  };
  return factory;
}
