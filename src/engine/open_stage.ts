/** Gives a stage its executor. Only the code that the stage asks for is loaded. */
import type { Executor, ExecutorFactory, ExecutorHost } from "../executors/executor.ts";
import { LocalExecutor } from "../executors/local.ts";
import { clockOf } from "../plan/overrides.ts";
import type { PolicyHost } from "../policy/layer.ts";
import type { Turnstile } from "../policy/turnstile.ts";
import type { StageNode } from "./stage_node.ts";

function hostFor({ engine, meter, name: stage, plan }: StageNode): ExecutorHost & PolicyHost {
  const { events } = engine;
  return {
    clock: clockOf(engine.options),
    queueSize: plan.queueSize + plan.transit,
    itemTimeouts: engine.live,
    handleSignals: engine.options.handleSignals ?? false,
    isOver: () => engine.over,
    fatal: (error) => engine.fail(error),
    workerStart: (worker, pid) => events.emit("workerStart", { stage, worker, pid }),
    workerExit(worker, replaced, error) {
      if (replaced) meter.restarts++;
      events.emit("workerExit", { stage, worker, error });
    },
    retrying(index, attempt, delay, error) {
      meter.retries++;
      events.emit("retry", { stage, index, attempt, delay, error });
    },
    breakerChanged: (state) => events.emit("breaker", { stage, state }),
    cacheHit: () => meter.cacheHits++,
    held: (by, time) => meter.held[by] += time,
  };
}

/** `turnstile` is shared by the stages of an inline run. */
export async function openStage(node: StageNode, turnstile: Turnstile | undefined): Promise<void> {
  const { spec, engine } = node;
  const host = hostFor(node);
  const governed = spec.retry || spec.breaker || spec.rateLimit || spec.fallback || spec.cache;
  const policies = governed ? await import("../policy/wrap.ts") : undefined;
  const pools = spec.workers > 0 ? await import("../executors/pool/pool.ts") : undefined;
  if (engine.over) return;

  let executor: Executor = pools?.createPool(spec, host) ??
    (spec.executor as ExecutorFactory | undefined)?.create(spec, host) ??
    new LocalExecutor(spec, host.clock);
  if (turnstile) executor = turnstile.around(executor);
  node.executor = policies?.wrap(executor, spec, host) ?? executor;
  await node.executor.open();
  node.slots = executor.slots;
  if (executor.generates) node.requireOrder();
}
