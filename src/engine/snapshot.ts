/** Turns the meters of a run into its `Stats`. */
import { outline } from "../plan/outline.ts";
import type { StageOutline } from "../plan/plan.ts";
import { memory } from "../runtime/host.ts";
import { findBottleneck, slotsOf, utilisation } from "./bottleneck.ts";
import type { Engine } from "./engine.ts";
import type { Node } from "./node.ts";
import { StageNode } from "./stage_node.ts";
import type { StageStats, Stats } from "../types/stats.ts";

const perSecond = (count: number, time: number): number => time > 0 ? count * 1000 / time : 0;

function placeOf(node: Node): string {
  if (!(node instanceof StageNode) || node.local) return "main";
  const { executor, isolation } = node.spec;
  return node.executor?.place ?? executor?.kind ?? (isolation === "process" ? isolation : "thread");
}

function stageStats(engine: Engine, { name, from, node: plan }: StageOutline): StageStats {
  const node = engine.nodes[plan.id]!;
  const { meter } = node;
  // The backlog of a live run is the first stage's queue.
  const backlog = from.includes("input") ? engine.intake : undefined;
  const queued = engine.over ? 0 : node.queued + (backlog?.backlog.size ?? 0);
  return {
    name,
    from: [...from],
    isolation: placeOf(node),
    workers: node instanceof StageNode ? node.spec.workers : 0,
    slots: slotsOf(node),
    busy: engine.over ? 0 : node.busy,
    received: meter.received,
    emitted: meter.emitted,
    failed: meter.failed,
    dropped: meter.dropped,
    retries: meter.retries,
    cacheHits: meter.cacheHits,
    queued,
    maxQueued: Math.max(queued, meter.maxQueued, backlog?.meter.maxQueued ?? 0),
    queueSize: plan.queueSize === Infinity ? 0 : plan.queueSize,
    restarts: meter.restarts,
    utilisation: utilisation(meter, slotsOf(node), engine.times.working),
    blocked: meter.blockedTime,
    throughput: perSecond(meter.finished, engine.elapsed),
    waiting: meter.waiting.summary(),
    running: meter.running.summary(),
  };
}

export function snapshot(engine: Engine): Stats {
  const { intake, outlet } = engine;
  engine.pacer.read();
  const stages = outline(engine.plan);
  const { elapsed } = engine;
  const open = intake.closed && (engine.live || intake.stopped) ? "closing" : "running";
  return {
    id: engine.id,
    name: engine.name,
    state: !engine.over ? open : engine.failure ? "aborted" : "done",
    elapsed,
    total: intake.total,
    received: intake.received,
    restored: intake.journal?.restored ?? 0,
    completed: outlet.completed,
    succeeded: outlet.succeeded,
    failed: outlet.failed,
    dropped: outlet.dropped,
    throughput: perSecond(outlet.succeeded + outlet.failed, elapsed),
    memory: memory(),
    ...findBottleneck(engine, stages.map(({ node }) => engine.nodes[node.id]!)),
    stages: stages.map((stage) => stageStats(engine, stage)),
    errors: engine.errors.list(),
  };
}
