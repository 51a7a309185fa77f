/** Finds what limits a run, by utilisation, and says what to change. */
import { show } from "../errors.ts";
import { cores } from "../runtime/host.ts";
import type { NodeView, RunView } from "./run_view.ts";
import { CHEAP_MS, type StageMetrics } from "./stage_metrics.ts";

/** A run of fewer milliseconds has measured little but the warming up of its code. */
const MIN_RUN_MS = 20;

const percent = (share: number): string => `${Math.min(100, Math.round(share * 100))}%`;

/** With `concurrency: Infinity`, the most that were ever in use. */
export function slotsOf(node: NodeView): number {
  return node.slots === Infinity ? Math.max(1, node.metrics.maxBusy) : node.slots;
}

/** A stage that holds the calling thread is fully used, however many slots it has. */
export function utilisation(
  { busyTime, syncTime }: StageMetrics,
  slots: number,
  elapsed: number,
): number {
  const slotTime = slots === 1 ? busyTime + syncTime : Math.max(busyTime / slots, syncTime);
  return Math.min(1, slotTime / elapsed || 0);
}

/** Milliseconds for which its code held the calling thread. */
const computing = ({ syncTime, lateTime }: StageMetrics): number => syncTime + lateTime;

const throttled = ({ held, busyTime }: StageMetrics): boolean => held.rateLimit > busyTime / 2;

export function findBottleneck(
  run: RunView,
  stages: NodeView[],
): { bottleneck: string | null; advice: string | null } {
  const { admission, sink, times: { working } } = run;
  if (admission.received === 0) return { bottleneck: null, advice: null };
  const reader = { name: "reader", metrics: sink.metrics, node: undefined };
  const suspects = [
    ...stages.map((node) => ({ name: node.name, metrics: node.metrics, node })),
    { name: "source", metrics: admission.metrics, node: undefined },
    reader,
  ];
  // While one stage holds the thread, the calls of all others look busy, for they cannot settle.
  const jammed = suspects.reduce((sum, { metrics }) => sum + computing(metrics), 0) > 0.7 * working;
  const score = ({ metrics, node }: typeof suspects[number]): number => {
    if (jammed) return computing(metrics);
    // A key or a rate limit leaves slots empty that the stage has no way to use.
    const keyed = node?.plan.kind === "stage" && node.plan.spec.key;
    const limited = throttled(metrics) ? metrics.activeTime : keyed ? metrics.behindTime : 0;
    return Math.max(
      utilisation(metrics, node ? slotsOf(node) : 1, working),
      limited / working || 0,
    );
  };
  // A short run can end before its reader has had the time to hold anything up.
  const outrun = sink.unread > (sink.succeeded + sink.failed) / 2 &&
    sink.metrics.busyTime > working / 2;
  const worst = outrun ? reader : suspects.reduce((a, b) => score(b) > score(a) ? b : a);

  let advice = "Results wait for the reader: move its work into a stage, or make it faster.";
  if (worst.node) advice = adviceFor(worst.node, run);
  else if (worst.name === "source") {
    advice = "The stages wait for the source: move its work into a stage, or feed several at once.";
  }
  if (working < MIN_RUN_MS) {
    advice = "The run has been too short to tell what would make it faster.";
  }
  return { bottleneck: worst.name, advice };
}

function adviceFor(node: NodeView, run: RunView): string {
  const { metrics } = node;
  const { working } = run.times;
  const stage = `Stage ${show(node.name)}`;
  const used = utilisation(metrics, slotsOf(node), working);
  if (node.plan.kind !== "stage") {
    return `${stage} takes one item at a time: move its work into a .stage() with concurrency.`;
  }
  const { plan: { spec }, executor } = node;
  if (run.options.inline) {
    return `${stage} takes the longest: run without inline to let calls overlap.`;
  }
  if (throttled(metrics)) {
    return `${stage} waits for its rateLimit: raise the limit, or make fewer calls with a cache.`;
  }
  if (metrics.held.retry > metrics.busyTime / 2) {
    return `${stage} waits between retries: mend what fails, or shorten the delay.`;
  }
  if (executor?.cost && executor.cost.copy > executor.cost.work) {
    return `${stage} spends more on copying than on its work: keep it on the calling thread, ` +
      "send it less, or transfer its buffers.";
  }
  if (spec.workers === 0 && !spec.executor) {
    if (
      metrics.running.summary().mean < CHEAP_MS && computing(metrics) < CHEAP_MS * node.finished
    ) {
      return `${stage} is cheap: the run goes as fast as the calling thread can move items.`;
    }
    if (computing(metrics) > 0.6 * used * working) {
      return `${stage} blocks the event loop with its computing: give it workers.`;
    }
  }
  const load = `${stage} is busy ${percent(used)} of the time`;
  if (metrics.maxQueued === 0 || node.slots === Infinity) {
    return `${load} and no item waits for it: only faster calls would help.`;
  }
  if (spec.key && used < 0.5) return `${load} while items wait for their key: use more keys.`;
  if (spec.workers === 0) return `${load}: raise its concurrency above ${spec.concurrency}.`;
  return spec.workers < cores()
    ? `${load}: raise its workers above ${spec.workers}, or its concurrency if its calls wait.`
    : `${load} on every core: make its calls cheaper, or raise its concurrency if they wait.`;
}
