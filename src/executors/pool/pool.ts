/** The executor for a stage with `workers`. It joins the dispatcher to the supervisor's workers. */
import { unpack } from "../../codec/values.ts";
import { messageOf, show } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import type { ReportMessage } from "../../protocol/messages.ts";
import { afterRealTime, realTime, warn } from "../../runtime/host.ts";
import { maySpawn } from "../../runtime/isolation.ts";
import type { Call, Executor, ExecutorHost, RangePort } from "../executor.ts";
import { Dispatcher } from "./dispatcher.ts";
import { hasTimeout, isolationFor, slotsPerWorker, takesRanges } from "./stage_rules.ts";
import { Supervisor } from "./supervisor.ts";
import { INSPECTION_MS } from "./watchdog.ts";
import type { WorkerHandle } from "./worker_handle.ts";

export class Pool implements Executor {
  readonly slots: number;
  readonly cost = { work: 0, copy: 0 };
  readonly ranges: RangePort | undefined;
  private readonly spec: StageSpec;
  private readonly host: ExecutorHost;
  private readonly supervisor: Supervisor;
  private readonly dispatcher: Dispatcher;
  /** A call with a timeout has been seen. */
  private timed = false;
  /** Calls have been recalled, so even a lone worker's backlog has somewhere else to go. */
  private recalls = false;
  private cancelInspection: (() => void) | undefined;

  constructor(spec: StageSpec, host: ExecutorHost) {
    this.spec = spec;
    this.host = host;
    this.slots = spec.workers * slotsPerWorker(spec);
    this.supervisor = new Supervisor(spec, host, isolationFor(spec, hasTimeout(spec)), {
      report: (worker, report) => this.receive(worker, report),
      returned: (call, alone) => this.dispatcher.enqueue(call, alone),
      pushedLate: (item, refusal) => this.pushLate(item, refusal),
      change: (apply) => this.dispatcher.change(apply),
    });
    this.dispatcher = new Dispatcher(spec, host, this.supervisor, (time) => {
      this.cost.copy += time;
      this.inspectSoon();
    });
    this.ranges = takesRanges(spec) ? this.dispatcher : undefined;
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

  open(): Promise<void> {
    return this.supervisor.open();
  }

  run(call: Call): void {
    if (call.timeout !== Infinity && !this.timed) this.firstTimeout();
    this.dispatcher.enqueue(call);
  }

  flush(): void {
    this.dispatcher.flush();
  }

  resume(call: Call): void {
    for (const { calls } of this.supervisor.workers) calls.resume(call);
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
    this.cancelInspection?.();
    return this.supervisor.close(reason);
  }

  /** A thread that cannot be killed can interrupt a synchronous function, but not an async one. */
  private firstTimeout(): void {
    const { supervisor, supervisor: { ready, place } } = this;
    this.timed = true;
    if (!ready?.awaits || isolationFor(this.spec, true) === place || !maySpawn()) return;
    this.dispatcher.holdUntil(
      supervisor.relocate("process").catch((error) => supervisor.fail(error)),
    );
  }

  private receive(worker: WorkerHandle, message: ReportMessage): void {
    const [_kind, payload, entries, refusals, finished, work, copy, bytes, time] = message;
    if (this.timed) worker.watchdog.heard(time);
    if (finished > 0) {
      this.dispatcher.sizer.measured(finished, work + (finished > 1 ? copy : 0), bytes);
    }
    const began = realTime();
    const values = unpack(payload);
    this.cost.work += work;
    this.cost.copy += copy + realTime() - began;
    const ran = finished > 0 ? work / finished : 0;
    const report = { entries, values, refusals, ran, valueBytes: bytes / values.length };
    this.dispatcher.change(() => worker.settle(report, finished));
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
    this.dispatcher.change(() => {
      for (const worker of busy) {
        worker.watchdog.inspect(this.timed, mayShareOut);
        worker.flushEarlyFailures();
      }
    });
  }
}
