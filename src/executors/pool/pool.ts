/** The executor for a stage with `workers`: takes its calls, hears its workers and watches them. */
import type { StageSpec } from "../../plan/plan.ts";
import { maySpawn } from "../../runtime/isolation.ts";
import type { ReportMessage } from "../../protocol/messages.ts";
import { unpack } from "../../codec/values.ts";
import type { Call, Executor, ExecutorHost } from "../executor.ts";
import { Convoys, takesConvoys } from "./convoys.ts";
import { Crew } from "./crew.ts";
import { Dispatcher } from "./dispatcher.ts";
import { hasTimeout, isolationFor, slotsPerWorker } from "./launch.ts";
import type { Member } from "./member.ts";

export function createPool(spec: StageSpec, host: ExecutorHost): Executor {
  return new Pool(spec, host);
}

/** Milliseconds between looks at the boards of busy workers. */
const WATCH = 20;

class Pool implements Executor {
  readonly slots: number;
  readonly cost = { work: 0, copy: 0 };
  readonly convoys: Convoys | undefined;
  private readonly spec: StageSpec;
  private readonly crew: Crew;
  private readonly dispatcher: Dispatcher;
  /** A call with a timeout has been seen. */
  private timed = false;
  private watcher: ReturnType<typeof setInterval> | undefined;

  constructor(spec: StageSpec, host: ExecutorHost) {
    this.spec = spec;
    this.slots = spec.workers * slotsPerWorker(spec);
    this.crew = new Crew(spec, host, isolationFor(spec, hasTimeout(spec)), {
      report: (member, report) => this.receive(member, report),
      back: (call, alone) => this.dispatcher.enqueue(call, alone),
      change: (apply) => this.dispatcher.change(apply),
    });
    this.dispatcher = new Dispatcher(spec, host, this.crew, (time) => {
      this.cost.copy += time;
      this.watcher ??= setInterval(() => this.watch(), WATCH);
    });
    this.convoys = takesConvoys(spec) ? new Convoys(this.dispatcher) : undefined;
  }

  get capacity(): number {
    return this.dispatcher.capacity;
  }

  get place(): string {
    return this.crew.place;
  }

  get generates(): boolean {
    return this.crew.ready?.generates ?? false;
  }

  open(): Promise<void> {
    return this.crew.open();
  }

  run(call: Call): void {
    if (call.timeout !== Infinity && !this.timed) this.firstTimeout();
    this.dispatcher.enqueue(call);
  }

  flush(): void {
    this.dispatcher.flush();
  }

  resume(call: Call): void {
    for (const { members } of this.crew.seats) {
      for (const { ledger } of members) ledger.resume(call);
    }
  }

  cancel(call: Call, reason: unknown): void {
    if (this.dispatcher.remove(call)) return;
    this.crew.members.some((member) => member.cancel(call, reason));
  }

  close(reason?: unknown): Promise<void> {
    clearInterval(this.watcher);
    return this.crew.close(reason);
  }

  /** A thread that cannot be killed can interrupt a synchronous function, but not an async one. */
  private firstTimeout(): void {
    const { crew } = this;
    this.timed = true;
    if (!crew.ready?.awaits || isolationFor(this.spec, true) === crew.place || !maySpawn()) return;
    this.dispatcher.holdUntil(crew.relocate("process").catch((error) => crew.fail(error)));
  }

  private receive(member: Member, report: ReportMessage): void {
    const [, , , finished, work, copy, size, clock] = report;
    if (this.timed) member.heard(clock);
    this.cost.work += work;
    this.cost.copy += copy;
    if (finished > 0) {
      member.useful = true;
      member.stuck = false;
      this.dispatcher.pace.measured(finished, work + (finished > 1 ? copy : 0), size);
    }
    this.dispatcher.change(() => {
      const began = performance.now();
      const values = unpack(report[1]);
      this.cost.copy += performance.now() - began;
      if (member.ledger.settle(report, values) > 0 && finished === 0) member.stuck = true;
      member.releaseVerdicts();
    });
  }

  private watch(): void {
    const busy = this.crew.members.filter(({ ledger }) =>
      ledger.calls.size + ledger.ghosts.size > 0
    );
    if (busy.length === 0) {
      clearInterval(this.watcher);
      this.watcher = undefined;
    }
    const shareable = this.spec.concurrency === 1 && this.slots > 1 && !this.spec.key;
    this.dispatcher.change(() => {
      for (const member of busy) {
        member.inspect(this.timed, shareable);
        member.releaseVerdicts();
      }
    });
  }
}
