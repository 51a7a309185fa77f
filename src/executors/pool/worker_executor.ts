/** The executor for a stage with `workers`. It joins the dispatcher to the supervisor's workers. */
import { keyReleased } from "../../call/deadline.ts";
import { unpack } from "../../codec/values.ts";
import { messageOf, show } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import type { ReportMessage } from "../../protocol/messages.ts";
import { afterRealTime, cores, realTime, warn } from "../../runtime/host.ts";
import { type Isolation, maySpawn } from "../../runtime/isolation.ts";
import type { Call, Executor, ExecutorHost, RangePort } from "../executor.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { Measured } from "./message_sizer.ts";
import { Carried } from "./neighbours/carried.ts";
import { Chain, type Member } from "./neighbours/chain.ts";
import { passesEncoded } from "./neighbours/rules.ts";
import type { BorrowedWorkers, PoolUser } from "./shared/borrowed_workers.ts";
import { hasTimeout, isolationFor, slotsPerWorker, takesRanges } from "./stage_rules.ts";
import { Supervisor } from "./supervisor.ts";
import { INSPECTION_MS } from "./watchdog.ts";
import type { WorkerHandle } from "./worker_handle.ts";
import { OwnWorkers, type WorkerSource } from "./worker_source.ts";

/** More threads than this for each core cost memory and start-up time, and compute nothing sooner. */
const MAX_THREADS_PER_CORE = 4;

/** By what a pool's worker said of a stage, the cost of its items in the last run (bench: runs). */
const measured = new WeakMap<object, Measured>();

const warned = new Set<string>();

function warnOfManyThreads({ name, workers }: StageSpec): void {
  if (workers <= MAX_THREADS_PER_CORE * cores() || warned.has(name)) return;
  warned.add(name);
  warn(
    `Stage ${
      show(name)
    } starts ${workers} threads on ${cores()} cores. If it mostly waits, say for ` +
      `the network, use { concurrency: ${workers} } instead, which needs no thread.`,
    undefined,
  );
}

/** Loads the code for sharing workers only if the stage is in a `pool()`. */
export async function loadWorkerExecutor(
  spec: StageSpec,
): Promise<(host: ExecutorHost) => WorkerExecutor> {
  const shared = spec.pool && await import("./shared/borrowed_workers.ts");
  return (host) => new WorkerExecutor(spec, host, shared?.BorrowedWorkers);
}

export class WorkerExecutor implements Executor, PoolUser, Member {
  readonly slots: number;
  readonly cost = { work: 0, copy: 0, start: 0 };
  readonly ranges: RangePort | undefined;
  readonly spec: StageSpec;
  readonly supervisor: Supervisor;
  readonly dispatcher: Dispatcher;
  /** A call with a timeout has been seen. */
  private sawTimeout = false;
  private readonly host: ExecutorHost;
  private readonly chain: Chain | undefined;
  private readonly passesEncoded: boolean;
  private readonly source: WorkerSource;
  /** The paused generators that may go on as soon as it is this stage's turn in their worker. */
  private readonly dueToResume = new Set<Call>();
  /** Calls have been recalled, so even a lone worker's backlog has somewhere else to go. */
  private recalls = false;
  private warnedOfKey = false;
  private cancelInspection: (() => void) | undefined;

  /** `borrow` is given for a stage in a `pool()`. */
  constructor(stage: StageSpec, host: ExecutorHost, borrow?: typeof BorrowedWorkers) {
    const { pool } = stage;
    const spec = this.spec = pool
      ? { ...stage, recycle: pool.recycle, maxMemory: pool.maxMemory }
      : stage;
    this.source = borrow
      ? new borrow(spec, host, this)
      : new OwnWorkers(isolationFor(spec, hasTimeout(spec)));
    if (!pool && host.position && this.source.place === "thread") warnOfManyThreads(spec);
    this.host = host;
    this.slots = spec.workers * slotsPerWorker(spec);
    this.supervisor = new Supervisor(spec, host, this.source, {
      report: (worker, report) => this.receive(worker, report),
      returned: (call, alone, hadStarted) => this.dispatcher.enqueue(call, alone, hadStarted),
      pushedLate: (item, refusal) => this.pushLate(item, refusal),
      keyReleased: (timeout) => {
        if (!this.warnedOfKey) warn(`${keyReleased(spec.name, timeout)}.`, undefined);
        this.warnedOfKey = true;
      },
      chainBroke: () => this.chain!.end(),
      change: (apply) => this.change(apply),
    });
    this.dispatcher = new Dispatcher(spec, host, this.supervisor, {
      claim: (slot) =>
        this.chain?.permits(this, slot) !== false && this.source.claim(slot) &&
        this.chain?.prepares(this, slot) !== true,
      chains: (worker) => this.chain?.chains(this, worker) ?? false,
      sent: (time) => {
        this.cost.copy += time;
        this.inspectSoon();
      },
    });
    this.ranges = takesRanges(spec) ? this.dispatcher : undefined;
    this.chain = Chain.join(this, host);
    this.passesEncoded = passesEncoded(host);
  }

  get capacity(): number {
    return this.dispatcher.capacity;
  }

  get place(): string {
    return this.supervisor.place;
  }

  get generates(): boolean {
    return this.supervisor.ready?.generates ?? false;
  }

  get timed(): boolean {
    return this.sawTimeout || hasTimeout(this.spec);
  }

  get waits(): boolean {
    return this.spec.concurrency > 1 && this.supervisor.ready?.awaits === true;
  }

  rivalsAt(worker: number): number {
    return this.source.rivalsAt(worker);
  }

  countWork(time: number): void {
    this.cost.work += time;
  }

  wake(): void {
    this.supervisor.fillFirstSlots();
    for (const call of [...this.dueToResume]) this.resume(call);
    this.dispatcher.change(undefined);
  }

  relocate(place: Isolation): void {
    const { supervisor } = this;
    this.dispatcher.holdUntil(supervisor.relocate(place).catch((error) => supervisor.fail(error)));
  }

  async open(): Promise<void> {
    const began = realTime();
    await (this.chain?.open(this) ?? this.supervisor.open());
    this.cost.start = realTime() - began;
    const earlier = measured.get(this.supervisor.ready!);
    if (earlier) this.dispatcher.sizer.resume(earlier);
  }

  private change(apply: (() => void) | undefined): void {
    this.dispatcher.change(apply);
    this.chain?.wakeOthers(this);
  }

  run(call: Call): void {
    if (this.chain !== undefined && Carried.is(call.value)) {
      return call.value.settle(call, this.spec, this.host.position!);
    }
    if (call.timeout !== Infinity && !this.sawTimeout) this.firstTimeout();
    this.dispatcher.enqueue(call);
  }

  flush(): void {
    this.dispatcher.flush();
  }

  resume(call: Call): void {
    this.dueToResume.delete(call);
    for (const { number, workers } of this.supervisor.slots) {
      for (const { calls } of workers) {
        if (calls.isPaused(call) && !this.source.claim(number)) this.dueToResume.add(call);
        else calls.resume(call);
      }
    }
  }

  /** Workers give back all that they have not started, and the dispatcher sends again what is wanted. */
  recall(match: (call: Call) => boolean): void {
    this.recalls = true;
    for (const worker of this.supervisor.workers) worker.revoke();
    this.dispatcher.recall(match);
  }

  cancel(call: Call, reason: unknown): void {
    if (this.supervisor.workers.some((worker) => worker.cancel(call, reason))) return;
    this.dispatcher.remove(call);
  }

  close(reason?: unknown): Promise<void> {
    const { dispatcher: { sizer }, supervisor: { ready } } = this;
    if (this.source.shared && ready && sizer.sendsAhead) measured.set(ready, sizer.measurements);
    this.cancelInspection?.();
    return this.supervisor.close(reason);
  }

  /** A thread that cannot be killed can interrupt a synchronous function, but not an async one. */
  private firstTimeout(): void {
    const { ready, place } = this.supervisor;
    this.sawTimeout = true;
    const moves = ready?.awaits && place === "thread" && isolationFor(this.spec, true) !== place;
    if (moves && maySpawn() && this.source.requireProcesses()) this.relocate("process");
  }

  private receive(worker: WorkerHandle, message: ReportMessage): void {
    const [_kind, payload, entries, refusals, finished, work, copy, bytes, time, stageTimes] =
      message;
    if (this.sawTimeout) worker.session.worker.heard(time);
    if (finished > 0) {
      this.dispatcher.sizer.measured(finished, work + (finished > 1 ? copy : 0), bytes);
    }
    const began = realTime();
    const values = unpack(payload, this.passesEncoded && stageTimes === null);
    const own = stageTimes?.[0] ?? work;
    this.cost.work += own;
    if (stageTimes) this.chain!.countWork(stageTimes);
    this.cost.copy += copy + realTime() - began;
    const mean = (time: number): number => finished > 0 ? time / finished : 0;
    const chainRan = stageTimes?.map(mean) ?? [];
    const report = {
      entries,
      values,
      refusals,
      ran: mean(own),
      valueBytes: bytes / values.length,
      chainRan,
    };
    this.change(() => {
      worker.settle(report, finished);
      this.chain?.heard(this, worker, finished, stageTimes ? work : 0);
    });
  }

  /** The call is over, so there is nobody to throw to. */
  private pushLate(item: unknown, refusal: Error | undefined): void {
    try {
      if (refusal) throw refusal;
      this.host.pushLate(item);
    } catch (thrown) {
      const what = `Stage ${show(this.spec.name)} called ctx.push after its call had ended`;
      warn(`${what}, and the item was not taken. ${messageOf(thrown)}`, undefined);
    }
  }

  private inspectSoon(): void {
    this.cancelInspection ??= afterRealTime(INSPECTION_MS, () => this.inspect());
  }

  private inspect(): void {
    const busy = this.supervisor.workers.filter((worker) => worker.busy);
    this.cancelInspection = undefined;
    if (busy.length > 0) this.inspectSoon();
    const { concurrency, key } = this.spec;
    const mayShareOut = concurrency === 1 && (this.slots > 1 || this.recalls) && !key;
    this.change(() => {
      for (const worker of busy) {
        worker.watchdog.inspect(this.sawTimeout, mayShareOut);
        worker.flushEarlyFailures();
      }
    });
  }
}
