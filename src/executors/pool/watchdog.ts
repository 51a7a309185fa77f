/** Reads a worker's status buffer for what a busy worker cannot report, and says what to do about it. */
import { GRACE } from "../../call/deadline.ts";
import { show } from "../../errors.ts";
import type { CallId } from "../../protocol/messages.ts";
import { isRunning, isTraced, type Status } from "../../protocol/status_buffer.ts";
import { afterRealTime, realTime } from "../../runtime/host.ts";
import { warnOnce } from "../../util/warn_once.ts";
import { afterNoAnswer } from "./answer_timer.ts";
import type { InFlightCalls } from "./in_flight.ts";
import type { Session } from "./session.ts";
import type { WorkerLifecycle } from "./worker_lifecycle.ts";

/** Milliseconds between inspections: a fifth of `GRACE`, so that a timeout is little later for it. */
export const INSPECTION_MS = 20;
/** A cancelled call may run this long before its worker is replaced. The manual promises it. */
const MAX_ABANDONED_MS = 3 * GRACE;
/**
 * Inspections for which such a worker may ignore a ping. If an abandoned call is known to block it,
 * that is `GRACE`. A loop after an `await` may be another call's honest work, so it gets 5 seconds.
 */
const MAX_SILENCE = { known: GRACE / INSPECTION_MS, unknown: 5000 / INSPECTION_MS };

export interface Remedies {
  /** The worker is to take no more calls. */
  retire(): void;
  /** The call has timed out, and the worker is to end after its other calls. */
  timeOut(id: CallId): void;
  /** The worker is blocked by `culprit`, or by an unknown call if that is 0. `late` is overdue, or 0. */
  kill(culprit: CallId, late: CallId, running: CallId[]): void;
  /** The calls that wait behind this one are to go to other workers. */
  stealQueued(running: CallId): void;
}

/** Until `ended`, stands in for the watchdog of a session whose abandoned calls have outlived it. */
export function killIfBlocked(worker: WorkerLifecycle, ended: Promise<unknown>): void {
  let silence = 0;
  const inspect = (): void => {
    const isExplained = worker.sessions.statuses().some(
      worker.sessions.runsLeftCall ? isTraced : isRunning,
    );
    silence = worker.pinged && !isExplained ? silence + 1 : 0;
    if (silence >= MAX_SILENCE.unknown) return worker.kill();
    if (!worker.pinged) worker.ping();
    cancel = afterRealTime(INSPECTION_MS, inspect);
  };
  let cancel = afterRealTime(INSPECTION_MS, inspect);
  ended.then(() => cancel());
}

/**
 * A session of a pool's worker has been told to give up its calls, and `answered` is its answer. While
 * another session has a call running, that call may be what makes the answer late.
 */
export function killIfLate(worker: WorkerLifecycle, answered: Promise<unknown>): void {
  const wasShared = worker.sessions.statuses().some(isRunning);
  const cancel = afterNoAnswer(worker.patience, () => {
    const isShared = wasShared || worker.sessions.statuses().some(isRunning);
    if (isShared && !worker.sessions.isHeldByLeavingSession) killIfBlocked(worker, answered);
    else worker.kill();
  });
  answered.then(() => cancel());
}

export class Watchdog {
  private readonly calls: InFlightCalls;
  private readonly session: Session;
  private readonly remedies: Remedies;
  /** What the last inspection found. */
  private lastRunning: CallId = 0;
  private lastOverdue: CallId = 0;
  private silence = 0;
  /** Inspections in a row at which the worker had calls to start, and ran none. */
  private inactive = 0;

  constructor(calls: InFlightCalls, session: Session, remedies: Remedies) {
    this.calls = calls;
    this.session = session;
    this.remedies = remedies;
  }

  /** Nothing is done at first sight, since this thread may be the one that is behind. */
  inspect(timed: boolean, mayShareOut: boolean): void {
    const { calls, session } = this;
    const backlog = mayShareOut && calls.size > 1 && calls.generators === 0;
    if (!session.ready || !(timed || backlog || calls.abandoned.size > 0)) return;
    const status = session.status();
    const now = realTime();
    if (timed && this.checkDeadlines(status, now)) return;
    if (timed) this.checkBetweenCalls(status);
    this.checkAbandoned(status, now);

    const [id = 0] = status.running.keys();
    if (backlog && id !== 0 && id === this.lastRunning && id < calls.lastId) {
      this.remedies.stealQueued(id);
    }
    this.lastRunning = id;
  }

  /** Tells whether a call is past its limit without the worker saying so, which means it is blocked. */
  private checkDeadlines({ running, blocker }: Status, now: number): boolean {
    const { calls, remedies } = this;
    const isOverdue = (id: CallId) => running.get(id)! + this.session.worker.skew + GRACE < now;
    const overdue = [...running.keys()].find((id) => isOverdue(id) && calls.get(id)) ?? 0;
    const again = overdue !== 0 && overdue === this.lastOverdue;
    this.lastOverdue = overdue;
    if (!again) return false;
    if (!calls.get(blocker) || isOverdue(blocker)) {
      remedies.kill(blocker, overdue, [...running.keys()]);
    } // The blocker is within its rights. If it has a limit, the worker's fate is decided then.
    else if (running.get(blocker) === Infinity) remedies.timeOut(overdue);
    return true;
  }

  /** A timer or a promise that a call has left may block the worker, and no deadline covers that. */
  private checkBetweenCalls({ running }: Status): void {
    const { calls, session: { worker, stage } } = this;
    const isInactive = running.size === 0 && calls.size > calls.pausedGenerators &&
      worker.sessions.isIdle;
    this.inactive = isInactive ? this.inactive + 1 : 0;
    if (this.inactive < MAX_SILENCE.known) return;
    if (!worker.pinged) {
      this.inactive = 0;
      worker.ping();
    } else if (this.inactive === MAX_SILENCE.unknown) {
      warnOnce(
        `A worker of stage ${
          show(stage)
        } was killed, since it was blocked between two calls for 5 s. ` +
          "Look for a promise that is not awaited, or a timer that a call leaves behind.",
      );
      // This counts as a death, so that workers which all do the same are not replaced for ever.
      worker.connection.kill();
    }
  }

  /** An abandoned call that ignores its signal must not keep its slot, or block the calls beside it. */
  private checkAbandoned(status: Status, now: number): void {
    const { running, traced } = status;
    const { calls, session: { worker }, remedies } = this;
    const lingers = [...calls.abandoned.all].some(([id, { since }]) =>
      running.has(id) && now - since > MAX_ABANDONED_MS
    );
    // The worker ends only after its paused generators, and they may be waiting for these keys.
    if (calls.size > 0 && calls.size === calls.pausedGenerators) calls.abandoned.freeOverdueKeys();
    this.silence = lingers && worker.pinged ? this.silence + 1 : 0;
    if (!lingers) return;
    remedies.retire();
    if (calls.size === 0) return;
    if (!worker.pinged) return worker.ping();
    const others = worker.sessions.statuses(this.session);
    if (others.some(isTraced)) return void (this.silence = 0);
    const blocker = traced || !others.some(isRunning) ? status.blocker : 0;
    const known = calls.abandoned.all.has(blocker);
    if (
      known
        ? this.silence >= MAX_SILENCE.known
        : blocker === 0 && this.silence >= MAX_SILENCE.unknown
    ) {
      remedies.kill(blocker, 0, []);
    }
  }
}
