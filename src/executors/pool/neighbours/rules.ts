/** Which neighbouring worker stages can pass an item on without the calling thread rebuilding it. */
import { isAsyncFunction, isGeneratorFunction } from "../../../call/classify.ts";
import type { Plan, StageSpec } from "../../../plan/plan.ts";
import { cores } from "../../../runtime/host.ts";
import type { ExecutorHost } from "../../executor.ts";

/** Fewer inputs are worth workers only if they are slow, and slow ones gain nothing from a chain. */
const MANY_INPUTS = 5000;

/** With any other option, the calling thread may have to look at the stage's items. */
const BLIND = new Set(
  `name fn site filter from workers pool concurrency isolation queueSize timeout retry capture setup
  teardown recycle maxMemory compress`.split(/\s+/),
);

function isBlind(spec: StageSpec): boolean {
  return Object.entries(spec).every(([option, value]) => value === undefined || BLIND.has(option));
}

/** The worker stage that alone reads this stage's values, and reads nothing else. */
function nextStage({ nodes }: Plan, id: number): { id: number; spec: StageSpec } | undefined {
  const giver = nodes[id]!;
  const [node, other] = nodes.filter(({ reads }) => reads.some(({ from }) => from === id));
  if (giver.kind !== "stage" || giver.spec.cache || other || node?.kind !== "stage") {
    return undefined;
  }
  return node.reads.length === 1 && node.spec.workers > 0 && isBlind(node.spec) ? node : undefined;
}

/** Whether the stage's values may stay encoded. A filter would pass them on to any stage. */
export function passesEncoded({ position }: ExecutorHost): boolean {
  return position !== undefined && nextStage(position.plan, position.id)?.spec.filter === false;
}

/** Whether one of its calls may be part of a longer one, which nothing interrupts. */
function isChainable(spec: StageSpec): boolean {
  const { concurrency, timeout = Infinity, pool } = spec;
  const { recycle = Infinity, maxMemory } = pool ?? spec;
  return isBlind(spec) && concurrency === 1 && timeout === Infinity && recycle === Infinity &&
    maxMemory === undefined;
}

function mayFollow(first: StageSpec, later: StageSpec): boolean {
  // What a failed attempt has pushed or yielded would count as the first stage's, and come again.
  if (!isChainable(later) || later.retry || later.pool !== first.pool) return false;
  // Outside a pool, a stage's `setup` runs once in each of its own workers and in no other.
  return first.pool !== undefined ||
    later.workers === first.workers && !later.setup && !later.teardown &&
      first.isolation !== "process" && later.isolation !== "process";
}

/** The nodes of the stages that could run in the workers of the first of them, in order. */
export function chainsOf(plan: Plan): number[][] {
  const chains: number[][] = [];
  // A `queueSize` of its own is a promise of how far ahead of its reader a stage runs.
  const hasDefaultQueue = (id: number) => plan.nodes[id]!.prefetchLimit > 0;
  // A value that finds no reader fails with the stage's input, which a chain does not send back.
  const routes = (id: number) =>
    plan.nodes.some(({ reads, queues, kind }) =>
      (queues || kind === "roundRobin" || kind === "entry") && reads.some(({ from }) => from === id)
    );
  for (const node of plan.nodes) {
    if (node.kind !== "stage" || !hasDefaultQueue(node.id) || node.spec.filter) continue;
    if (!isChainable(node.spec) || chains.some((chain) => chain.includes(node.id))) continue;
    const chain = [node.id];
    for (let next = nextStage(plan, node.id); next; next = nextStage(plan, next.id)) {
      if (!mayFollow(node.spec, next.spec) || !hasDefaultQueue(next.id) || routes(next.id)) break;
      chain.push(next.id);
    }
    if (chain.length > 1) chains.push(chain);
  }
  return chains;
}

/**
 * Whether that many workers of the first stage can do the work of the others. A stage with one worker
 * may keep state in it, so it stays there even on one core.
 */
export function fillsCores(workers: number): boolean {
  return workers > 1 && workers >= cores();
}

/**
 * Whether a chain is so likely to last that its later stages need not start workers, each of which
 * costs as much as a thousand ordinary items (bench: stages).
 */
export function startsChained(
  chain: readonly number[],
  { position, fastPaths, itemTimeouts }: ExecutorHost,
): boolean {
  const { plan, inputs, watchesWorkers } = position!;
  // A live run starts all of its workers, since an item with a timeout would have to wait for them.
  if (
    watchesWorkers || itemTimeouts || (inputs ?? Infinity) < MANY_INPUTS || fastPaths?.chainedStages
  ) {
    return false;
  }
  return chain.every((id) => {
    const { fn, pool, workers } = (plan.nodes[id] as { spec: StageSpec }).spec;
    return !pool && fillsCores(workers) && typeof fn === "function" && !isAsyncFunction(fn) &&
      !isGeneratorFunction(fn);
  });
}
