/**
 * Decides when neighbouring stages run in the workers of the first, with nothing travelling in between.
 *
 * In a pool that never loses parallelism. Stages with workers of their own are chained only while the
 * first stage's workers keep every core busy. A worker with chained calls stands in for the later stages'
 * workers in the same slot, which rest meanwhile, so that no stage has more calls at once than it was
 * allowed and a call that hangs holds up only that slot.
 */
import type { StageSpec } from "../../../plan/plan.ts";
import { Kind } from "../../../protocol/messages.ts";
import { cores, realTime } from "../../../runtime/host.ts";
import { processTime } from "../../../runtime/processor.ts";
import type { ExecutorHost } from "../../executor.ts";
import type { Dispatcher } from "../dispatcher.ts";
import type { Supervisor } from "../supervisor.ts";
import type { WorkerHandle } from "../worker_handle.ts";
import { chainsOf, fillsCores, startsChained } from "./rules.ts";

/** Stages that are apart are not chained for slower items, which would gain under 5%. */
const SLOW_ITEM_MS = 1;
/** A call this slow is no pause of the runtime, and its item leaves the chain at once. */
const SLOW_CALL_MS = 50;
/** The use of the processor is judged after this much work in each worker, which is two of its reports. */
const TRIAL_MS = 50;
/** Calls that get less of the processor than this share are waiting, which more workers could overlap. */
const MIN_BUSY_SHARE = 0.75;
/** After a failed trial, the stages stay apart this long, and four times as long after each further one. */
const FIRST_PAUSE_MS = 250;

/** One stage of a chain. */
export interface Member {
  readonly spec: StageSpec;
  readonly supervisor: Supervisor;
  readonly dispatcher: Dispatcher;
  /** Its calls have taken this long in another stage's worker. */
  countWork(time: number): void;
}

const byRun = new WeakMap<object, Chain[]>();

export class Chain {
  private readonly nodes: readonly number[];
  private readonly host: ExecutorHost;
  private readonly members: (Member | undefined)[] = [];
  /** The stages after the first that are chained. Undefined until that is decided. */
  private later: Member[] | undefined;
  /** For each of the first stage's workers that has been asked to load those, whether it has. */
  private readonly linked = new WeakMap<WorkerHandle, boolean>();
  private readonly generating = new Set<Member>();
  private pausedUntil = 0;
  private pause = FIRST_PAUSE_MS;
  private on = false;
  /** The stages are chained from their first item, and the later ones start workers only if that ends. */
  private readonly early: boolean;
  private readonly opened = new Map<number, () => void>();
  private readonly opening: Promise<unknown>;
  private trial: { work: number; used: number; failed: boolean } | undefined;

  /** Adds the stage to its chain, if it can be in one. */
  static join(member: Member, host: ExecutorHost): Chain | undefined {
    const { position, cutsOff, fastPaths } = host;
    // A failure in a later stage has to stop the calls of the first at once, which a chain would delay.
    if (!position || cutsOff || fastPaths?.chainedStages === false) {
      return undefined;
    }
    const chains = byRun.get(position.run) ??
      chainsOf(position.plan).map((nodes) => new Chain(nodes, host));
    byRun.set(position.run, chains);
    const chain = chains.find(({ nodes }) => nodes.includes(position.id));
    chain?.add(member, position.id);
    return chain;
  }

  private constructor(nodes: readonly number[], host: ExecutorHost) {
    this.nodes = nodes;
    this.host = host;
    this.early = startsChained(nodes, host);
    this.opening = Promise.all(
      nodes.map((_, at) => new Promise<void>((resolve) => this.opened.set(at, resolve))),
    );
  }

  /** Opens the stage, unless it opens as any other does. */
  open(member: Member): Promise<void> | undefined {
    return this.early ? this.openEarly(member) : undefined;
  }

  private async openEarly(member: Member): Promise<void> {
    const { supervisor } = member;
    const position = this.members.indexOf(member);
    await (position === 0 ? supervisor.open() : supervisor.openLate());
    this.opened.get(position)!();
    if (position > 0) return;
    // Where another stage fails to open, the run ends without waiting for this one.
    await this.opening;
    if (supervisor.closed) return;
    const gone = Promise.race(supervisor.workers.map(({ session }) => session.gone));
    this.later = this.members.slice(1) as Member[];
    this.on = true;
    await Promise.race([Promise.all(supervisor.workers.map((worker) => this.link(worker))), gone]);
  }

  private add(member: Member, node: number): void {
    this.members[this.nodes.indexOf(node)] = member;
  }

  private get first(): Member {
    return this.members[0]!;
  }

  /** Whether the stage may send a message to this slot now. If not, it is woken when it may. */
  permits(member: Member, slot: number): boolean {
    const { first, later } = this;
    if (later === undefined || first.spec.pool) return true;
    if (member === first) return !this.on || !later.some((other) => needsSlot(other, slot));
    return !later.includes(member) ||
      first.supervisor.slots[slot]!.workers.every(({ calls }) => calls.chained === 0);
  }

  /**
   * Whether the worker in this slot is still loading the later stages. The first stage waits for that, and
   * is woken, since a whole message of its calls would otherwise pass through the calling thread.
   */
  prepares(member: Member, slot: number): boolean {
    if (member !== this.first) return false;
    // A timeout or a signal holds for each stage's call, and a chain makes one call of them all.
    if (this.host.position!.hasStoppableInputs()) this.end();
    if (!this.on && member.spec.pool) this.review();
    if (!this.on) return false;
    const worker = member.supervisor.slots[slot]!.workers.at(-1)!;
    if (!this.linked.has(worker)) {
      this.link(worker)?.catch(() => this.end()).then(() => member.dispatcher.flush());
    }
    return !this.linked.get(worker);
  }

  /** Whether the message that the stage is about to send this worker is to be chained. */
  chains(member: Member, worker: WorkerHandle): boolean {
    if (member !== this.first || !this.on || !this.linked.get(worker)) return false;
    this.host.tookFastPath?.("chainedStages");
    return true;
  }

  /** Has the worker load the later stages. After a rejection, a stage says why in a worker of its own. */
  private link(worker: WorkerHandle): Promise<void> | undefined {
    const { session } = worker;
    const later = this.later!;
    const loads = later.map(({ supervisor }) => session.lease.load(supervisor.init!));
    const done = (stages: { number: number }[]): void => {
      if (!session.ready) return;
      const filters = later.map(({ spec }) => spec.filter);
      const patience = this.forced ? Infinity : SLOW_CALL_MS;
      session.send([Kind.chain, undefined, stages.map(({ number }) => number), filters, patience]);
      this.linked.set(worker, true);
    };
    this.linked.set(worker, false);
    if (loads.every((load) => "number" in load)) return void done(loads);
    return Promise.all(loads).then(done);
  }

  /** A worker of this stage has reported on `finished` calls. `chainedWork` is the time of chained ones. */
  heard(member: Member, worker: WorkerHandle, finished: number, chainedWork: number): void {
    if (worker.calls.hasGenerated) {
      this.generating.add(member);
      if (member === this.first || this.later?.includes(member)) this.end();
    }
    if (chainedWork > 0 && this.on) this.judge(chainedWork, finished);
    else if (!this.on) this.review();
  }

  countWork(stageTimes: readonly number[]): void {
    this.later!.forEach((member, at) => member.countWork(stageTimes[at + 1]!));
  }

  /** The stage's calls have changed, which another may have been waiting for. */
  wakeOthers(member: Member): void {
    if (this.later === undefined || this.first.spec.pool) return;
    for (const other of [...this.later, this.first]) if (other !== member) other.dispatcher.flush();
  }

  /** No more is chained in this run. */
  end(): void {
    this.on = false;
    this.pausedUntil = Infinity;
  }

  private get forced(): boolean {
    return this.host.fastPaths?.chainedStages === true || this.first.spec.pool !== undefined;
  }

  private review(): void {
    const { first, forced } = this;
    if (this.pausedUntil > 0 && realTime() < this.pausedUntil) return;
    if (first.supervisor.ready?.generates || !forced && !fillsCores(first.spec.workers)) {
      return this.end();
    }
    const isCheap = ({ dispatcher }: Member) => forced || dispatcher.sizer.itemMs < SLOW_ITEM_MS;
    const later = this.later ?? this.members.slice(1) as Member[];
    const unfit = later.findIndex((member) =>
      member.supervisor.ready?.generates || this.generating.has(member) ||
      member.supervisor.place !== first.supervisor.place
    );
    const fit = unfit < 0 ? later : later.slice(0, unfit);
    if (fit.length === 0) return this.end();
    if (![first, ...fit].every(isCheap)) return;
    this.later = fit;
    this.on = true;
    this.trial = undefined;
  }

  /** Parts the stages if their calls have turned slow, or wait for something in two trials in a row. */
  private judge(work: number, finished: number): void {
    if (this.forced) return;
    const { trial, first: { spec: { workers } } } = this;
    let failed = work / Math.max(finished, 1) > SLOW_CALL_MS;
    if (trial === undefined) this.trial = { work: 0, used: processTime(), failed: false };
    else if ((trial.work += work) >= TRIAL_MS * workers) {
      const used = processTime();
      const waited = used - trial.used < MIN_BUSY_SHARE * trial.work * cores() / workers;
      failed ||= waited && trial.failed;
      this.trial = { work: 0, used, failed: waited };
    }
    if (!failed) return;
    this.on = false;
    this.pausedUntil = realTime() + this.pause;
    this.pause *= 4;
  }
}

function needsSlot({ dispatcher, supervisor }: Member, slot: number): boolean {
  return dispatcher.needsWorker || supervisor.slots[slot]!.workers.some(({ busy }) => busy);
}
