/** Gives a stage its executor. Only the code that the stage asks for is loaded. */
import type { Executor, ExecutorFactory, ExecutorHost, Pausable } from "../executors/executor.ts";
import { LocalExecutor } from "../executors/local.ts";
import { sharesItems } from "../plan/analysis.ts";
import { overridesOf } from "../plan/overrides.ts";
import type { Plan, StageSpec } from "../plan/plan.ts";
import { Hold } from "../policy/hold.ts";
import type { PolicyHost } from "../policy/layer.ts";
import type { Mutex } from "../policy/mutex.ts";
import { captureContext, inContext } from "../runtime/async_context.ts";
import type { RunOptions } from "../types/run.ts";
import type { Events } from "./events.ts";
import type { Admission } from "./input/admission.ts";
import type { NodeHost } from "./nodes/node.ts";
import type { StageNode } from "./nodes/stage.ts";
import type { ItemEntry } from "./order/item_entry.ts";
import { slicer } from "./time_slicer.ts";

export interface StageHost extends Pick<NodeHost, "loop" | "clock" | "nodes" | "feedBackLate"> {
  readonly plan: Plan;
  readonly options: RunOptions;
  readonly events: Events;
  readonly live: boolean;
  readonly hasFreeBranches: boolean;
  readonly admission: Readonly<Pick<Admission, "total" | "hasStoppableInputs" | "hasPriorities">>;
  readonly maxFailures: number | undefined;
  fail(error: unknown): void;
}

function isGoverned(spec: StageSpec): boolean {
  const { retry, breaker, rateLimit, fallback, cache, adaptive, timeoutOf } = spec;
  return !!(retry || breaker || rateLimit || fallback || cache || adaptive || timeoutOf);
}

function hostFor(
  node: StageNode,
  run: StageHost,
): ExecutorHost & PolicyHost {
  const { metrics, name: stage, plan, local, spec } = node;
  const { events, options } = run;
  const { fastPaths, onFastPath } = overridesOf(options);
  // Only a worker's message, or a policy's call after a wait, can come from another context.
  const context = !local || isGoverned(spec) || options.inline ? captureContext() : undefined;
  return {
    clock: run.clock,
    queueSize: plan.queueSize + plan.prefetchLimit,
    itemTimeouts: run.live || spec.timeoutOf !== undefined,
    sharesItems: !local && sharesItems(run.plan, plan, !!options.deadLetters),
    maxFailures: run.maxFailures,
    cutsOff: Number.isFinite(options.maxFailures),
    handleSignals: !!options.handleSignals,
    position: {
      run,
      plan: run.plan,
      id: plan.id,
      inputs: run.admission.total,
      watchesWorkers: events.has("workerStart") || events.has("workerExit"),
      hasFreeBranches: run.hasFreeBranches,
      hasStoppableInputs: () => run.admission.hasStoppableInputs,
      servesByPriority: () => run.admission.hasPriorities && options.ordered === false,
      hasRoomFor: (call) => node.hasRoomFor(call.sequence),
      uncountItem() {
        node.count(-1, -1, 0);
        run.nodes[plan.reads[0]!.from]!.count(0, 0, -1);
      },
      expectGenerators: () => void node.expectGenerators(),
    },
    fastPaths,
    tookFastPath: onFastPath,
    inRunContext: (task) => inContext(context, task),
    mustYield: (resume) =>
      !slicer.tick() && (slicer.wait(() => inContext(context, resume), slicer.turn), true),
    isOver: () => run.loop.over,
    isUnneeded: () => node.cutoff?.unneeded === true,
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
    priorityOf: (call) => node.priorityOf(call as ItemEntry),
    cacheHit: () => metrics.count("cacheHits"),
    held: (by, time) => metrics.countHeld(by, time),
    waitingChanged: (waiting, parked) => node.setLimited(waiting, parked),
    heldByPause: (count) => node.setHeldByPause(count),
    followingChanged: (change) => node.countFollowing(change),
    slotsChanged: (slots) => node.setSlots(slots),
  };
}

/** `mutex` is shared by the stages of an inline run. Call this in the async context of the run. */
export async function openStage(
  node: StageNode,
  run: StageHost,
  mutex: Mutex | undefined,
): Promise<void> {
  const { spec } = node;
  const policies = isGoverned(spec) || mutex ? await import("../policy/wrap.ts") : undefined;
  const inWorkers = spec.workers > 0
    ? await (await import("../executors/pool/worker_executor.ts")).loadWorkerExecutor(spec)
    : undefined;
  if (run.loop.over) return;

  const host = hostFor(node, run);
  const executor: Executor = inWorkers
    ? inWorkers(host)
    : (spec.executor as ExecutorFactory | undefined)?.create(spec, host) ??
      new LocalExecutor(spec, run.clock);
  if (spec.pool) node.keys?.avoidRivals((worker) => executor.rivalsAt?.(worker) ?? 0);
  const wrapped = policies?.wrap(executor, spec, host, mutex);
  const pausable = wrapped?.pausable ?? (node.local ? undefined : pausableLater(node, host));
  await node.open(wrapped?.executor ?? executor, pausable);
}

/** A stage with no policy gets its `Hold` at the first pause, so that it costs nothing until then. */
function pausableLater(node: StageNode, host: PolicyHost): Pausable {
  let hold: Hold | undefined;
  return {
    setPaused(paused) {
      if (paused && hold === undefined) node.wrapExecutor(hold = new Hold(node.executor!, host));
      hold?.setPaused(paused);
    },
  };
}
