/** Finds what limits a run: the part that accounts for the largest share of its time. */
import type { NodeView, RunView } from "./run_view.ts";
import type { StageMetrics } from "./stage_metrics.ts";

/** A call is a straggler if the stage gives nothing for this many times its median. */
const STRAGGLER = 4;
/** Shorter stalls may be pauses of the runtime, or in a worker, a message of cheap calls. */
const MIN_STALL_MS = 50;
const MIN_WORKER_STALL_MS = 200;
/** With a rival this close, no change to one part alone gains a tenth. */
const RIVAL = 0.9;

export interface Suspect {
  readonly name: string;
  readonly node: NodeView | undefined;
  /** The share of the run that it accounts for. That of the reader can be above 1. */
  readonly share: number;
  /** Its slots, its key or its rate limit are used up; it holds the thread; or calls take their time. */
  readonly cause: "capacity" | "computing" | "latency" | "straggler";
}

const byShare = (a: Suspect, b: Suspect): number => b.share - a.share;

/** With `concurrency: Infinity`, the most that were ever in use. */
export function slotsOf(node: NodeView): number {
  return node.slots === Infinity ? Math.max(1, node.metrics.maxBusy) : node.slots;
}

/** A stage that holds the calling thread is fully used, however many slots it has. */
function utilisation({ busyTime, syncTime }: StageMetrics, slots: number, elapsed: number): number {
  const slotTime = slots === 1 ? busyTime + syncTime : Math.max(busyTime / slots, syncTime);
  return Math.min(1, slotTime / elapsed || 0);
}

/** Calls that ran in an earlier stage's turn in a pool held no slot of this stage, and count too. */
export function utilisationOf(node: NodeView, elapsed: number): number {
  const slots = slotsOf(node);
  const work = poolOf(node) ? node.executor?.cost?.work ?? 0 : 0;
  return Math.max(
    utilisation(node.metrics, slots, elapsed),
    Math.min(1, work / slots / elapsed || 0),
  );
}

/** Milliseconds for which its code held the calling thread. */
export const computing = ({ syncTime, lateTime }: StageMetrics): number => syncTime + lateTime;

export const throttled = ({ held, busyTime }: StageMetrics): boolean =>
  held.rateLimit > busyTime / 2;

export const poolOf = (node: NodeView | undefined): object | undefined =>
  node?.plan.kind === "stage" ? node.plan.spec.pool : undefined;

/** The milliseconds that the run lost to calls that were far slower than the stage's others. */
function lostToStragglers(node: NodeView, { times, over }: RunView): number {
  const { plan, metrics } = node;
  if (plan.kind !== "stage" || node.finished < 2 || throttled(metrics)) return 0;
  const local = plan.spec.workers === 0 && !plan.spec.executor;
  const usual = metrics.running.summary().p50;
  const least = Math.max(STRAGGLER * usual, local ? MIN_STALL_MS : MIN_WORKER_STALL_MS);
  // Calls this slow are all timed, so if none was long, a worker's results were only late.
  if (over && usual >= 1 && metrics.running.longest < least) return 0;
  const stalls = times.gaps.stallsOf(plan.id);
  // Where the slots are full, more of them would let slow calls overlap, unless one is most of the run.
  const { length, lost } = stalls.worst;
  return Math.max(stalls.lostBeyond(least), length > least && lost > times.working / 2 ? lost : 0);
}

function stageSuspect(node: NodeView, run: RunView): Suspect {
  const { name, metrics, plan } = node;
  const { working } = run.times;
  // A key or a rate limit leaves slots empty that the stage has no way to use.
  const keyed = plan.kind === "stage" && plan.spec.key;
  const limited = throttled(metrics) ? metrics.activeTime : keyed ? metrics.behindTime : 0;
  const used = Math.max(utilisationOf(node, working), limited / working || 0);
  const latency = run.times.gaps.latencyOf(plan.id) / working || 0;
  const stalled = lostToStragglers(node, run) / working || 0;
  const share = Math.max(used, latency);
  if (stalled > share / 2) {
    return { name, node, share: Math.max(share, stalled), cause: "straggler" };
  }
  return { name, node, share, cause: latency > used && limited === 0 ? "latency" : "capacity" };
}

/**
 * An item that stays in its worker from stage to stage holds a slot of the first stage all the way, so
 * that stage looks busiest. The times that the pool's workers have measured tell the stages apart.
 */
function apportionPools(suspects: Suspect[]): Suspect[] {
  const contenders = suspects.filter(({ node, cause }) =>
    node?.plan.kind === "stage" && node.plan.spec.pool && !node.plan.spec.key &&
    cause !== "straggler" && !throttled(node.metrics)
  );
  const load = ({ node }: Suspect): number => {
    const { work = 0, copy = 0 } = node!.executor?.cost ?? {};
    return (work + copy) / slotsOf(node!);
  };
  return suspects.map((suspect) => {
    if (!contenders.includes(suspect)) return suspect;
    const group = contenders.filter(({ node }) => poolOf(node) === poolOf(suspect.node));
    const heaviest = Math.max(...group.map(load));
    if (!(heaviest > 0)) return suspect;
    const { share, cause } = group.sort(byShare)[0]!;
    return { ...suspect, cause, share: share * load(suspect) / heaviest };
  });
}

/** A short run ends before its reader, so this counts the time that the unread results will take. */
function readerShare({ sink, times }: RunView): number {
  const results = sink.succeeded + sink.failed;
  const spent = sink.metrics.busyTime + times.readingAfterEnd;
  return spent * results / Math.max(1, results - sink.unread) / times.working || 0;
}

/** The bottleneck first, and then those that would take its place at once. */
export function findBottlenecks(run: RunView, stages: NodeView[]): Suspect[] {
  const { admission, sink, times: { working } } = run;
  const outside = (name: string, share: number): Suspect => ({
    name,
    node: undefined,
    share,
    cause: "capacity",
  });
  const reader = outside(
    "reader",
    Math.max(readerShare(run), utilisation(sink.metrics, 1, working)),
  );
  const suspects = [
    ...apportionPools(stages.map((node) => stageSuspect(node, run))),
    outside("source", utilisation(admission.metrics, 1, working)),
    reader,
  ];

  // While one part holds the thread, the calls of all others look busy, for they cannot settle.
  const held = [...stages, admission, sink].map(({ metrics }) => computing(metrics) / working);
  if (held.reduce((sum, share) => sum + share) > 0.7 && reader.share < 2) {
    return suspects.map((suspect, i): Suspect => ({
      ...suspect,
      share: held[i]!,
      cause: "computing",
    }))
      .sort(byShare).slice(0, 1);
  }
  const worst = suspects.sort(byShare)[0]!;
  // A larger pool helps all of its stages at once, so they are no rivals.
  const pool = poolOf(worst.node);
  return suspects.filter((other) =>
    other === worst ||
    worst.cause === "capacity" && other.cause === "capacity" && other.share > RIVAL * worst.share &&
      !(pool && poolOf(other.node) === pool)
  );
}
