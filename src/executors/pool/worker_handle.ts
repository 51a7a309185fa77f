/** One worker of a pool: whether it takes calls, and what becomes of them when it hangs or dies. */
import { timedOut } from "../../call/deadline.ts";
import { outOfMemory } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import type { Ready } from "../../protocol/control.ts";
import type { CallId, ReportMessage } from "../../protocol/messages.ts";
import { isRunning } from "../../protocol/status_buffer.ts";
import type { Exit } from "../../runtime/handle.ts";
import type { Call } from "../executor.ts";
import { blame, isExcused } from "./crash_blame.ts";
import { InFlightCalls, type Report } from "./in_flight.ts";
import type { Launch } from "./launch.ts";
import { Carried, type Failure } from "./neighbours/carried.ts";
import { Session } from "./session.ts";
import { killIfBlocked, type Remedies, Watchdog } from "./watchdog.ts";
import { died, killedForAnother } from "./worker_errors.ts";
import type { SessionExit } from "./session_table.ts";
import type { Borrower, Lease } from "./worker_source.ts";

export interface CallEvents {
  report(worker: WorkerHandle, report: ReportMessage): void;
  /** The call is to run elsewhere; `alone` if it may be what brought this worker down. */
  returned(call: Call, alone: boolean, hadStarted: boolean): void;
  pushedLate(item: unknown, refusal: Error | undefined): void;
  keyReleased(timeout: number): void;
  /** The worker has died with chained calls. */
  chainBroke(): void;
}

interface WorkerEvents extends CallEvents {
  ready(ready: Ready, warm: boolean): void;
  startFailed(error: Error): void;
  teardownFailed(error: Error): void;
  /** `death` is set if nobody told it to go. The calls that fail with it await `flushFailures`. */
  exit(error: Error | undefined, death: Exit | undefined): void;
  /** The worker is no longer this stage's, and none of its calls is the worse for that. */
  released(): void;
}

export class WorkerHandle implements Remedies, Borrower {
  readonly session: Session;
  readonly calls: InFlightCalls;
  readonly watchdog: Watchdog;
  readonly number: number;
  /** Its `setup` has finished. */
  started = false;
  /** It has finished a call, or died of one. */
  hasRunCalls = false;
  /** It takes no more calls, and stops when it has none. */
  retiring = false;
  /** It is busy with a slow call, so nothing is to wait behind that. */
  stuck = false;
  /** Why it was told to go, if for a fault. */
  fault: Error | undefined;

  private readonly spec: StageSpec;
  private readonly events: WorkerEvents;
  /** A call that must have this worker to itself until it settles. */
  private isolated: CallId = 0;
  private stoppedBusy = false;
  /** It went over `maxMemory` with several calls in it. */
  private sharesMemoryBlame = false;
  /**
   * Calls that fail only once the worker is gone, so that a retry cannot meet it. A `Carried` takes
   * the failure to a later stage.
   */
  private readonly deferredFailures = new Map<Call, Error | Carried>();
  /** After it was killed for a loop of unknown origin: the calls that were running, and the late one. */
  private blocked: { suspects: CallId[]; late: CallId } | undefined;

  constructor(
    number: number,
    launch: Launch,
    lease: (borrower: Borrower) => Lease,
    events: WorkerEvents,
  ) {
    this.number = number;
    this.spec = launch.spec;
    this.events = events;
    this.session = new Session(lease(this), launch, {
      ready: (ready, warm) => {
        this.started = true;
        events.ready(ready, warm);
      },
      startFailed: events.startFailed,
      report: (report) => events.report(this, report),
      ended: (exit) => this.ended(exit),
    });
    this.calls = new InFlightCalls(this.session, {
      returned: (call) => events.returned(call, false, false),
      exceeded: (id, limit) => limit === "timeout" ? this.timeOut(id) : this.overMemory(id),
      refused: (call, error) => {
        this.cancel(call, error);
        call.reject(error);
      },
      pushedLate: events.pushedLate,
      keyReleased: events.keyReleased,
    });
    this.watchdog = new Watchdog(this.calls, this.session, this);
  }

  /** It is on its way out, and holds nothing that anyone waits for but deferred failures. */
  get leaving(): boolean {
    return this.session.leaving;
  }

  get given(): number {
    return this.calls.given;
  }

  get active(): boolean {
    const { calls, session } = this;
    return session.loading || session.leaving ||
      calls.size + calls.abandoned.size > calls.pausedGenerators;
  }

  get busy(): boolean {
    return this.calls.size + this.calls.abandoned.size > 0;
  }

  get runsIsolatedCall(): boolean {
    return this.isolated !== 0 && this.calls.get(this.isolated) !== undefined;
  }

  /** It is at work, and nothing that it holds calls for care. */
  get isHealthy(): boolean {
    const { calls } = this;
    return this.session.ready && !this.retiring && !this.stuck &&
      calls.generators + calls.abandoned.size === 0 && !this.runsIsolatedCall;
  }

  /** The next call that it is sent gets the worker to itself. */
  isolateNext(): void {
    this.isolated = this.calls.lastId + 1;
  }

  settle(report: Report, finished: number): void {
    const { given } = this.calls;
    if (finished > 0) [this.hasRunCalls, this.stuck] = [true, false];
    this.calls.settle(report);
    if (finished === 0 && this.calls.given < given) this.stuck = true;
    this.flushEarlyFailures();
  }

  /** Makes the worker give back every call that it has not started. False if it may be too busy to. */
  revoke(): boolean {
    return !this.busy || this.leaving || this.session.revoke(this.calls.lastId);
  }

  /** Tells whether it held the call. */
  cancel(call: Call, reason: unknown): boolean {
    if (this.deferredFailures.delete(call)) return true;
    const id = this.calls.abandon(call);
    if (id === 0) return false;
    const { session } = this;
    // A busy worker reads no message, and would start the call before it heard of this.
    if (!session.status().running.has(id)) session.revoke(id);
    session.cancel(id, reason);
    return true;
  }

  /** Forgets every call, and lets go of the worker. */
  stop(reason: unknown): void {
    const { busy } = this;
    this.revoke();
    this.calls.clear();
    this.deferredFailures.clear();
    this.stopWith(reason, busy);
  }

  private stopWith(reason: unknown, busy: boolean): void {
    if (!this.leaving) this.stoppedBusy = busy;
    this.session.stop(reason, busy, this.retiring);
  }

  close(reason: unknown): Promise<boolean> {
    return this.session.close(reason, this.stoppedBusy);
  }

  release(): void {
    this.session.exited(undefined);
  }

  /** What has just hung is likely to close badly too, which is no reason to fail the run. */
  teardownFailed(thrown: Error | undefined, death?: Exit): void {
    const error = thrown ?? died(this.spec, death!, "During teardown");
    if (this.fault) this.fault.cause ??= error;
    else this.events.teardownFailed(error);
  }

  retire(): void {
    this.retiring = true;
  }

  /** Stops a retiring worker that has nothing left to finish. */
  stopIfDone(): void {
    if (this.retiring && this.calls.size === 0) this.stopWith(this.fault, this.busy);
  }

  stealQueued(running: CallId): void {
    // If that call is still running after the write, the worker reads it before it starts another.
    if (!this.revoke() || !this.session.status().running.has(running)) return;
    this.stuck = true;
    this.calls.takeBack(running + 1);
  }

  timeOut(id: CallId): void {
    const { calls, spec } = this;
    const limit = (calls.get(id) ?? calls.abandoned.all.get(id))?.timeout;
    if (limit !== undefined) this.failAndRetire(id, timedOut(spec.name, limit));
    else this.retire();
  }

  kill(culprit: CallId, late: CallId, running: CallId[]): void {
    if (this.calls.get(culprit)) this.timeOut(culprit);
    else if (late !== 0) this.fault ??= timedOut(this.spec.name, this.calls.get(late)!.timeout);
    // A loop entered after an `await` leaves no trace of whose it is.
    if (culprit === 0) this.blocked = { suspects: running, late };
    this.retire();
    this.session.worker.kill();
  }

  /** The memory may be that of a call beside this one, which a run alone will show. */
  private overMemory(id: CallId): void {
    const { calls, spec, session } = this;
    const call = calls.get(id);
    const error = outOfMemory(spec.name, spec.maxMemory!);
    this.sharesMemoryBlame ||= spec.concurrency > 1 && calls.size + calls.abandoned.size > 1 ||
      session.worker.sessions.statuses(session).some(isRunning);
    if (!call || !this.sharesMemoryBlame || id === this.isolated || !calls.mayRunAgain(call)) {
      return this.failAndRetire(id, error);
    }
    this.retireFor(error, call);
    this.events.returned(call, true, true);
  }

  private failAndRetire(id: CallId, error: Error): void {
    const call = this.calls.get(id);
    this.retireFor(error, call);
    if (call) this.deferredFailures.set(call, error);
  }

  /** The worker is to go for this fault, and is no longer waited for to finish the call. */
  private retireFor(fault: Error, call: Call | undefined): void {
    this.retiring = this.hasRunCalls = true;
    this.fault ??= fault;
    if (call) this.calls.abandon(call);
  }

  /** Calls that the worker goes on with do not hold up the failure of another. */
  flushEarlyFailures(): void {
    if (this.deferredFailures.size > 0 && this.calls.size > 0 && !this.leaving) {
      this.flushFailures();
    }
  }

  flushFailures(): void {
    for (const [call, failure] of this.deferredFailures) {
      if (Carried.is(failure)) call.emit(failure);
      // The engine may have cancelled the call meanwhile.
      if (!this.deferredFailures.delete(call)) continue;
      if (Carried.is(failure)) call.end();
      else call.reject(failure);
    }
  }

  private ended(exit: SessionExit | undefined): void {
    if (!exit) this.watchLingering();
    if (exit && !this.mayBeBystander(exit)) this.exited(exit);
    else if (this.fault) this.events.exit(this.fault, undefined);
    else this.events.released();
  }

  /** A pool's worker lives on for another stage's generator, and with it any call that would not end. */
  private watchLingering(): void {
    const { lingering, worker } = this.session;
    this.calls.abandoned.freeKeysAfter(lingering ?? Promise.resolve());
    if (lingering) killIfBlocked(worker, lingering);
  }

  /** A pool's worker has ended while this stage had nothing to do there. */
  private mayBeBystander({ expected }: SessionExit): boolean {
    if (this.spec.pool === undefined || this.busy || this.fault) return false;
    if (this.started) return !this.retiring || !this.hasRunCalls;
    // Another stage's call is more likely to have ended it than this stage's `setup`.
    return expected || this.session.lease.endedBusy?.() === true;
  }

  /** An uncaught error may come of a timer or a promise that another run has left in the worker. */
  mayBeOtherRuns({ error, outOfMemory }: Exit): boolean {
    return error !== undefined && !outOfMemory && this.session.lease.servedOtherRuns === true;
  }

  private exited(exit: SessionExit): void {
    const { spec, calls, blocked } = this;
    const crashed = !exit.expected;
    const death = this.started
      ? died(spec, exit)
      : died(spec, exit, "While starting", exit.loading);
    const isOwn = crashed && !exit.inOtherStage;
    const marked = [...this.session.status().running.keys()];
    const lastStarted = marked.reduce((last, id) => Math.max(last, id), 0);
    const running = isOwn ? marked : [];
    const explained = !isOwn ||
      running.some((id) => calls.get(id) || calls.abandoned.all.has(id));
    const inDoubt = this.mayBeOtherRuns(exit);
    this.hasRunCalls ||= explained;
    for (const { id, call, moved, hasOutput, chained, later } of calls.takeAll()) {
      const failure: Failure = (spec) =>
        crashed ? died(spec, exit) : killedForAnother(spec, !hasOutput, this.fault);
      // Nothing tells which stage of a chain it was, so the item goes through them one by one.
      if (chained) this.events.chainBroke();
      const ran = running.includes(id) && !chained && !(inDoubt && isExcused(call));
      const outcome = blame(call, ran || moved || hasOutput, explained);
      if (outcome !== "fail") {
        this.events.returned(
          call,
          outcome === "isolate" || blocked?.suspects.includes(id) === true,
          id <= lastStarted,
        );
      } else if (id === blocked?.late) {
        this.deferredFailures.set(call, timedOut(spec.name, call.timeout));
      } else if (later) this.deferredFailures.set(call, later.fails(failure));
      else this.deferredFailures.set(call, crashed ? death : failure(spec));
    }
    this.events.exit(crashed ? death : this.fault, crashed ? exit : undefined);
  }
}
