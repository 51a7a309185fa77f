/** Turns the metrics of a run into its `Stats`. */
import { outline } from "../plan/outline.ts";
import type { StageOutline } from "../plan/plan.ts";
import { memory } from "../runtime/host.ts";
import { adviceFor } from "./advice.ts";
import { findBottlenecks, slotsOf, utilisationOf } from "./bottleneck.ts";
import type { Histogram } from "./histogram.ts";
import type { NodeView, RunView } from "./run_view.ts";
import type { StageStats, Stats, Timing } from "../types/stats.ts";

const perSecond = (count: number, time: number): number => time > 0 ? count * 1000 / time : 0;

function timing(times: Histogram, count: number): Timing {
  return { count, sum: times.total, ...times.summary() };
}

function placeOf(node: NodeView): string {
  if (node.plan.kind !== "stage") return "main";
  const { executor, isolation, workers } = node.plan.spec;
  if (workers === 0 && !executor) return "main";
  return node.executor?.place ?? executor?.kind ?? (isolation === "process" ? isolation : "thread");
}

function stageStats(run: RunView, { name, from, node: plan }: StageOutline): StageStats {
  const node = run.nodes[plan.id]!;
  const { metrics, pausedSlots = 0 } = node;
  // The pending inputs of a live run are the first stage's queue.
  const admission = from.includes("input") ? run.admission : undefined;
  const queued = run.over ? 0 : node.queued + pausedSlots + (admission?.pending ?? 0);
  const workers = plan.kind === "stage" ? plan.spec.workers : 0;
  return {
    name,
    from: [...from],
    isolation: placeOf(node),
    workers,
    slots: slotsOf(node),
    concurrency: Math.ceil(slotsOf(node) / (workers || 1)),
    limited: run.over ? 0 : node.limited ?? 0,
    limitedTime: metrics.held.rateLimit,
    busy: run.over ? 0 : node.busy - pausedSlots,
    received: node.received,
    emitted: node.emitted,
    failed: metrics.failed,
    dropped: metrics.dropped,
    retries: metrics.retries,
    cacheHits: metrics.cacheHits,
    queued,
    queuedBytes: run.over ? 0 : Math.round(node.gauge.bytes + (admission?.gauge.bytes ?? 0)),
    maxQueued: Math.max(queued, metrics.maxQueued, admission?.metrics.maxQueued ?? 0),
    queueSize: plan.queueSize === Infinity ? 0 : plan.queueSize,
    restarts: metrics.restarts,
    utilisation: utilisationOf(node, run.times.working),
    blocked: metrics.blockedTime,
    throughput: perSecond(node.finished, run.elapsed),
    waiting: timing(metrics.waiting, node.finished),
    running: timing(metrics.running, node.finished),
  };
}

function verdict(run: RunView, stages: NodeView[]): Pick<Stats, "bottleneck" | "advice"> {
  if (run.admission.received === 0) return { bottleneck: null, advice: null };
  const suspects = findBottlenecks(run, stages);
  return { bottleneck: suspects[0]!.name, advice: adviceFor(suspects, run) };
}

export function snapshot(run: RunView): Stats {
  const { admission, sink } = run;
  run.times.update();
  const stages = outline(run.plan);
  const { elapsed } = run;
  const open = admission.closed && (run.live || admission.stopped) ? "closing" : "running";
  return {
    id: run.id,
    name: run.name,
    state: !run.over ? open : run.failure ? "aborted" : "done",
    paused: run.paused ?? false,
    elapsed,
    total: admission.total,
    received: admission.received,
    restored: run.recorder?.restored ?? 0,
    completed: sink.completed,
    succeeded: sink.succeeded,
    failed: sink.failed,
    dropped: sink.dropped,
    throughput: perSecond(sink.succeeded + sink.failed, elapsed),
    memory: memory(),
    ...verdict(run, stages.map(({ node }) => run.nodes[node.id]!)),
    stages: stages.map((stage) => stageStats(run, stage)),
    errors: run.errors.list(),
  };
}
