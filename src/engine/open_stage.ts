/** Gives a stage its executor. Only the code that the stage asks for is loaded. */
import type { Executor, ExecutorFactory, ExecutorHost } from "../executors/executor.ts";
import { LocalExecutor } from "../executors/local.ts";
import { sharesItems } from "../plan/analysis.ts";
import { overridesOf } from "../plan/overrides.ts";
import type { Plan } from "../plan/plan.ts";
import type { PolicyHost } from "../policy/layer.ts";
import type { Mutex } from "../policy/mutex.ts";
import { captureContext, inContext } from "../runtime/async_context.ts";
import type { RunOptions } from "../types/run.ts";
import type { Events } from "./events.ts";
import type { NodeHost } from "./nodes/node.ts";
import type { StageNode } from "./nodes/stage.ts";
import { slicer } from "./time_slicer.ts";

export interface StageHost extends Pick<NodeHost, "loop" | "clock" | "feedBackLate"> {
  readonly plan: Plan;
  readonly options: RunOptions;
  readonly events: Events;
  readonly live: boolean;
  readonly admission: { readonly total: number | null };
  readonly maxFailures: number | undefined;
  fail(error: unknown): void;
}

function hostFor(
  { metrics, name: stage, plan, local, spec }: StageNode,
  run: StageHost,
): ExecutorHost & PolicyHost {
  const { events, options } = run;
  const { fastPaths, onFastPath } = overridesOf(options);
  // Only a worker's message, another run through a shared cache, or the next time slice for a rate
  // limit can come from another context.
  const context = !local || spec.cache || spec.rateLimit ? captureContext() : undefined;
  return {
    clock: run.clock,
    queueSize: plan.queueSize + plan.prefetchLimit,
    itemTimeouts: run.live,
    sharesItems: !local && sharesItems(run.plan, plan, !!options.deadLetters),
    maxFailures: run.maxFailures,
    cutsOff: Number.isFinite(options.maxFailures),
    handleSignals: options.handleSignals ?? false,
    position: {
      run,
      plan: run.plan,
      id: plan.id,
      inputs: run.admission.total,
      watchesWorkers: events.has("workerStart") || events.has("workerExit"),
    },
    fastPaths,
    tookFastPath: onFastPath,
    inRunContext: (task) => inContext(context, task),
    mustYield: (resume) =>
      !slicer.tick() && (slicer.wait(() => inContext(context, resume), slicer.turn), true),
    isOver: () => run.loop.over,
    fatal: (error) => run.fail(error),
    pushLate: (item) => run.feedBackLate(item),
    workerStart: (worker, pid) => events.emit("workerStart", { stage, worker, pid }),
    workerExit(worker, replaced, error) {
      if (replaced) metrics.count("restarts");
      events.emit("workerExit", { stage, worker, error });
    },
    retrying({ index, attempt, asyncContext }, delay, error) {
      metrics.count("retries");
      inContext(asyncContext, () => events.emit("retry", { stage, index, attempt, delay, error }));
    },
    breakerChanged: (state) => events.emit("breaker", { stage, state }),
    cacheHit: () => metrics.count("cacheHits"),
    held: (by, time) => metrics.countHeld(by, time),
  };
}

/** `mutex` is shared by the stages of an inline run. Call this in the async context of the run. */
export async function openStage(
  node: StageNode,
  run: StageHost,
  mutex: Mutex | undefined,
): Promise<void> {
  const { spec } = node;
  const governed = spec.retry || spec.breaker || spec.rateLimit || spec.fallback || spec.cache;
  const policies = governed ? await import("../policy/wrap.ts") : undefined;
  const pools = spec.workers > 0
    ? await (await import("../executors/pool/pool.ts")).loadPool(spec)
    : undefined;
  if (run.loop.over) return;

  const host = hostFor(node, run);
  let executor: Executor = pools
    ? pools(host)
    : (spec.executor as ExecutorFactory | undefined)?.create(spec, host) ??
      new LocalExecutor(spec, run.clock);
  if (mutex) executor = mutex.around(executor);
  await node.open(policies?.wrap(executor, spec, host) ?? executor);
}
