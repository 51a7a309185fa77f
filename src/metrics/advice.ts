/** Says what would make a run shorter. A remedy follows a colon, where the live table looks for it. */
import { show } from "../errors.ts";
import { cores } from "../runtime/host.ts";
import { computing, poolOf, type Suspect, throttled, utilisationOf } from "./bottleneck.ts";
import type { NodeView, RunView } from "./run_view.ts";
import { CHEAP_MS } from "./stage_metrics.ts";

/** A run of fewer milliseconds has measured little but the warming up of its code. */
const MIN_RUN_MS = 20;
/** No change to a part with a smaller share of the run would be noticed. */
const MIN_SHARE = 0.25;

const AT_LIMIT = "the run goes as fast as the calling thread can move items.";

const percent = (share: number): string => `${Math.min(100, Math.round(share * 100))}%`;

export function adviceFor(suspects: Suspect[], run: RunView): string {
  const worst = suspects[0]!;
  const { name, node, share } = worst;
  const { working, readingAfterEnd } = run.times;
  const start = copiesMost(node) && working >= MIN_RUN_MS ? undefined : startAdvice(run);
  if (start) return start;
  if (working + readingAfterEnd < MIN_RUN_MS) {
    return "The run has been too short to tell what would make it faster.";
  }
  if (share < MIN_SHARE) {
    return "No one part holds the run back, so no one change would make it much shorter.";
  }
  if (suspects.length > 1 && !run.options.inline) {
    const names = suspects.map(({ name, node }) => node ? `stage ${show(name)}` : `the ${name}`);
    const scalable = suspects.every(({ node }) =>
      node?.plan.kind === "stage" && node.plan.spec.workers === 0 && !node.plan.spec.key &&
      !throttled(node.metrics) && node.received > node.slots
    );
    return `The run waits about as long for ${names.join(" as for ")}: ${
      scalable ? "raise the concurrency of each" : "only making each of them faster would help"
    }.`;
  }
  if (node) return stageAdvice(worst, node, run);
  const { succeeded, failed } = run.sink;
  const items = name === "source" ? run.admission.received : succeeded + failed;
  if (share * working < CHEAP_MS * items) return `The ${name} is cheap: ${AT_LIMIT}`;
  return name === "source"
    ? "The stages wait for the source: move its work into a stage, or feed several at once."
    : "Results wait for the reader: move its work into a stage, or make it faster.";
}

function copiesMost(node: NodeView | undefined): boolean {
  const cost = node?.executor?.cost;
  return cost !== undefined && cost.copy > cost.work;
}

function startAdvice({ nodes, elapsed, over }: RunView): string | undefined {
  const slow = nodes.find(({ plan, executor }) =>
    plan.kind === "stage" && !plan.spec.pool && (executor?.cost?.start ?? 0) > elapsed / 2
  );
  // Until a run is over, nobody knows how small a part its start will have been.
  return slow && over
    ? `Starting the workers of stage ${
      show(slow.name)
    } took most of the run: keep them warm from run to run with pool().`
    : undefined;
}

function stageAdvice({ cause }: Suspect, node: NodeView, run: RunView): string {
  const { metrics } = node;
  const { working } = run.times;
  const stage = `Stage ${show(node.name)}`;
  const used = utilisationOf(node, working);
  if (node.plan.kind !== "stage") {
    return `${stage} takes one item at a time: move its work into a .stage() with concurrency.`;
  }
  const { spec } = node.plan;
  if (run.options.inline) {
    return `${stage} takes the longest: run without inline to let calls overlap.`;
  }
  if (throttled(metrics)) {
    if (!spec.rateLimit) {
      return `${stage} waits because its service has asked it to slow down: make fewer calls with a cache.`;
    }
    return `${stage} waits for its rateLimit: raise the limit, or make fewer calls with a cache.`;
  }
  if (metrics.held.retry > metrics.busyTime / 2) {
    return `${stage} waits between retries: fix what fails, or shorten the delay.`;
  }
  if (copiesMost(node)) {
    return `${stage} spends more on copying than on its work: keep it on the calling thread, ` +
      "send it less, or transfer its buffers.";
  }
  // This comes second, since copying a large message looks like a slow call.
  if (cause === "straggler") return stragglerAdvice(node, run);
  if (spec.workers === 0 && !spec.executor) {
    if (
      metrics.running.summary().mean < CHEAP_MS && computing(metrics) < CHEAP_MS * node.finished
    ) {
      return `${stage} is cheap: ${AT_LIMIT}`;
    }
    if (cause !== "latency" && computing(metrics) > 0.6 * used * working) {
      return Math.min(metrics.running.longest, computing(metrics)) > 0.75 * working
        ? `${stage} spent most of the run computing in one call: only a faster call would help.`
        : `${stage} blocks the event loop with its computing: give it workers.`;
    }
  }
  const load = `${stage} is busy ${percent(used)} of the time`;
  // Items that will stay in a pool's worker queue before its first stage.
  const sharing = spec.pool ? run.nodes.filter((other) => poolOf(other) === spec.pool) : [node];
  if (cause === "latency" || !sharing.some((each) => lacksSlots(each, run))) {
    if (run.order.ordered && run.admission.metrics.blockedTime > working / 2) {
      return `${stage} has slots to spare while items that wait for earlier ones fill the run: ` +
        "raise queueSize, or let them pass with ordered: false.";
    }
    return `${stage} takes the longest, and has the slots that it needs: only faster calls would help.`;
  }
  if (spec.key && used < 0.5) return `${load} while items wait for their key: use more keys.`;
  if (spec.adaptive && node.slots < spec.concurrency * (spec.workers || 1)) {
    return `${load} at the concurrency that it has tuned itself to: ` +
      "only a service that accepts more calls would help.";
  }
  if (spec.workers === 0) return `${load}: raise its concurrency above ${spec.concurrency}.`;
  const workers = spec.pool ? "the size of its pool" : "its workers";
  return spec.workers < cores()
    ? `${load}: raise ${workers} above ${spec.workers}, or its concurrency if its calls wait.`
    : `${load} on every core: make its calls cheaper, or raise its concurrency if they wait.`;
}

function lacksSlots(
  { slots, received, metrics }: NodeView,
  { admission, times }: RunView,
): boolean {
  // The pending inputs of a live run are the first stage's queue.
  return received > slots &&
    (metrics.maxQueued > 0 || admission.metrics.behindTime > times.working / 10);
}

function stragglerAdvice({ name, plan, metrics }: NodeView, run: RunView): string {
  const { lost, index, heldOthers } = run.times.gaps.stallsOf(plan.id).worst;
  const { workers, executor, timeout } = (plan as NodeView["plan"] & { kind: "stage" }).spec;
  // Cheap calls travel to a worker together, and so their results come back together.
  const exact = workers === 0 && !executor || metrics.running.summary().p50 > 20;
  const call = index === undefined
    ? "A slow call"
    : `Item ${index}${exact ? "" : " or a later one"}`;
  const time = lost < 1000 ? `${Math.round(lost)} ms` : `${(lost / 1000).toFixed(1)} s`;
  return `${call} held the run up for ${time} in stage ${show(name)}: give the stage a ${
    Number.isFinite(timeout) ? "shorter " : ""
  }timeout${heldOthers ? ", or let the others pass with ordered: false" : ""}.`;
}
