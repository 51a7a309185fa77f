/** One worker of a pool: who is to blame when it hangs or dies, and what becomes of the rest. */
import { timedOut } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { BLOCKER, REVOKE_AFTER, slotCell } from "../../protocol/status_buffer.ts";
import { GRACE, Kind, type Ready, type ReportMessage, type Seq } from "../../protocol/messages.ts";
import { pack } from "../../codec/values.ts";
import type { Call } from "../executor.ts";
import type { Exit } from "./connection.ts";
import { cutShort, died } from "./deaths.ts";
import { Ledger } from "./ledger.ts";
import { type Launch, Lifeline } from "./lifeline.ts";

interface MemberEvents {
  ready(ready: Ready): void;
  unfit(error: Error): void;
  teardownFailed(error: Error): void;
  report(member: Member, report: ReportMessage): void;
  /** The call is to run elsewhere; `alone` if it may be what brought this worker down. */
  back(call: Call, alone: boolean): void;
  /** `death` is set if nobody told it to go. The calls that fail with it await `pronounce`. */
  exit(error: Error | undefined, death: Exit | undefined): void;
}

/** Deaths that nobody was seen to cause, after which a call that was there for each one fails. */
const STRIKES = 4;
const strikes = new WeakMap<Call, number>();

export class Member {
  readonly life: Lifeline;
  readonly ledger: Ledger;
  readonly number: number;
  /** Its `setup` has finished. */
  started = false;
  /** It has finished a call, or died of one. */
  useful = false;
  /** It takes no more calls, and stops when it has none. */
  retiring = false;
  /** It is busy with a slow call, so nothing is to wait behind that. */
  stuck = false;
  /** A call that must have this worker to itself, until it settles. */
  sole: Seq = 0;

  private readonly spec: StageSpec;
  private readonly events: MemberEvents;
  /** This thread's clock minus the worker's, and at most a message's delay more. */
  private skew = Infinity;
  /** Calls that fail once the worker is gone, so that a retry cannot meet it. */
  private readonly verdicts = new Map<Call, Error>();
  /** Why it was told to go, if for a fault. */
  private fault: Error | undefined;
  /** Those of its running calls that could be the one that blocked it. */
  private suspects: Set<Seq> | undefined;
  /** What the last look at the board found. */
  private lastRunning: Seq = 0;
  private lastRunningSince = 0;
  private lastOverdue: Seq = 0;

  constructor(number: number, launch: Launch, events: MemberEvents) {
    this.number = number;
    this.spec = launch.spec;
    this.events = events;
    this.life = new Lifeline(launch, {
      ready: (ready) => {
        this.started = true;
        this.heard(ready.clock);
        events.ready(ready);
      },
      unfit: events.unfit,
      // What has just hung is likely to close badly too, which is no reason to fail the run.
      teardownFailed: (error) =>
        this.fault ? this.fault.cause ??= error : events.teardownFailed(error),
      report: (report) => events.report(this, report),
      exit: (exit) => this.exited(exit),
    });
    this.ledger = new Ledger(this.life.connection, {
      back: (call) => events.back(call, false),
      fatal: (call, error) => this.condemn(call, error),
      spoilt: (call, error) => {
        this.cancel(call, error);
        call.reject(error);
      },
    });
  }

  /** It is on its way out, and holds nothing that anyone waits for but verdicts. */
  get leaving(): boolean {
    const { state } = this.life;
    return state === "stopping" || state === "killed";
  }

  /** It is at work, and nothing that it holds calls for care. */
  get untroubled(): boolean {
    const { calls, flows, ghosts } = this.ledger;
    return this.life.state === "ready" && !this.retiring && !this.stuck &&
      flows.size + ghosts.size === 0 && !calls.has(this.sole);
  }

  heard(clock: number): void {
    this.skew = Math.min(this.skew, performance.now() - clock);
  }

  /** Tells whether it held the call. */
  cancel(call: Call, reason: unknown): boolean {
    if (this.verdicts.delete(call)) return true;
    const seq = this.ledger.forget(call);
    if (seq === undefined) return false;
    const { connection } = this.life;
    const { payload } = pack([this.life.sendable(reason)], {
      medium: connection.medium,
      move: false,
    });
    connection.send([Kind.cancel, payload, seq]);
    return true;
  }

  /** Forgets every call and stops the worker. */
  dismiss(reason: unknown): void {
    const { calls, flows, ghosts } = this.ledger;
    const busy = calls.size + ghosts.size > 0;
    for (const held of [calls, flows, this.verdicts]) held.clear();
    this.life.stop(reason, busy);
  }

  /** Stops a retiring worker that has nothing left to finish. */
  stopIfDone(): void {
    const { calls, ghosts } = this.ledger;
    if (this.retiring && calls.size === 0) this.life.stop(this.fault, ghosts.size > 0);
  }

  /**
   * Looks at the board for what a busy worker cannot report. Nothing is done at first sight, since
   * this thread may be the one that is behind.
   */
  inspect(timed: boolean, shareable: boolean): void {
    const { calls, ghosts } = this.ledger;
    const backlog = shareable && calls.size > 1 && this.ledger.flows.size === 0;
    if (this.life.state !== "ready" || !(timed || backlog || ghosts.size > 0)) return;
    const board = this.life.connection.board();
    const running = runningOn(board);
    const now = performance.now();

    const isOverdue = (seq: Seq) => running.get(seq)! + this.skew + GRACE < now;
    const overdue = [...running.keys()].find((seq) => calls.has(seq) && isOverdue(seq)) ?? 0;
    const again = overdue !== 0 && overdue === this.lastOverdue;
    this.lastOverdue = overdue;
    if (again) return this.blocked(overdue, board[BLOCKER]!, running, isOverdue);

    // A cancelled call that ignores its signal would keep its slot for ever.
    for (const [seq, since] of ghosts) {
      if (running.has(seq) && now - since > 3 * GRACE) this.retiring = true;
    }

    const [seq = 0] = running.keys();
    if (seq !== this.lastRunning) [this.lastRunning, this.lastRunningSince] = [seq, now];
    const slow = seq !== 0 && now - this.lastRunningSince > 2 * REVOKE_AFTER;
    if (backlog && slow && seq < this.ledger.calls.last) this.relieve(seq);
  }

  /** Takes back what waits behind a call that blocks the worker. */
  private relieve(seq: Seq): void {
    const { connection } = this.life;
    const { calls, moved } = this.ledger;
    if (calls.entries().some(([other, call]) => other > seq && moved.has(call))) return;
    // If that call is still running after the write, the worker reads it before it starts another.
    if (!connection.revoke(this.ledger.calls.last) || !runningOn(connection.board()).has(seq)) {
      return;
    }
    this.stuck = true;
    this.ledger.reclaim(seq);
  }

  /** A call is past its limit and the worker has not said so: something in it does not yield. */
  private blocked(
    overdue: Seq,
    blocker: Seq,
    running: Map<Seq, number>,
    isOverdue: (seq: Seq) => boolean,
  ): void {
    const { calls } = this.ledger;
    const culprit = running.size === 1 ? overdue : blocker;
    if (calls.has(culprit) && !isOverdue(culprit)) {
      // The blocker is within its rights. If it has a limit, the worker's fate is decided then.
      const late = calls.get(overdue)!;
      if (running.get(culprit) === Infinity) this.condemn(late, this.timedOut(late));
      return;
    }
    const call = calls.get(culprit);
    this.fault ??= this.timedOut(call ?? calls.get(overdue)!);
    if (call) {
      this.ledger.forget(call);
      this.verdicts.set(call, this.timedOut(call));
    }
    // A loop entered after an `await` leaves no trace of whose it is.
    if (culprit === 0) this.suspects = new Set(running.keys());
    this.retiring = true;
    this.life.kill();
  }

  private timedOut(call: Call): Error {
    return timedOut(this.spec.name, call.timeout);
  }

  private condemn(call: Call | undefined, error: Error): void {
    this.retiring = this.useful = true;
    this.fault ??= error;
    if (!call) return;
    this.ledger.forget(call);
    this.verdicts.set(call, error);
  }

  /** Calls that the worker goes on with do not hold up the failure of another. */
  releaseVerdicts(): void {
    if (this.verdicts.size > 0 && this.ledger.calls.size > 0 && !this.leaving) this.pronounce();
  }

  pronounce(): void {
    for (const [call, error] of this.verdicts) {
      this.verdicts.delete(call);
      call.reject(error);
    }
  }

  private exited(exit: Exit): void {
    const unasked = !this.leaving;
    const death = died(this.spec, exit, this.started ? undefined : "While starting");
    const running = unasked ? runningOn(this.life.connection.board()) : undefined;
    const { calls, flows, ghosts } = this.ledger;
    const explained = !running ||
      [...running.keys()].some((seq) => calls.has(seq) || ghosts.has(seq));
    this.useful ||= explained;
    const again: [Call, boolean][] = [];
    for (const [seq, call] of calls.entries()) {
      const struck = explained ? 0 : (strikes.get(call) ?? 0) + 1;
      if (struck > 0) strikes.set(call, struck);
      if (
        running?.has(seq) || flows.has(call) || this.ledger.moved.has(call) || struck >= STRIKES
      ) {
        const late = this.suspects && seq === this.lastOverdue;
        const error = late
          ? this.timedOut(call)
          : unasked
          ? death
          : cutShort(this.spec, this.fault);
        this.verdicts.set(call, error);
        strikes.delete(call);
      } else again.push([call, struck > 1 || this.suspects?.has(seq) === true]);
    }
    for (const held of [calls, flows, ghosts]) held.clear();
    for (const [call, alone] of again) this.events.back(call, alone);
    this.events.exit(unasked ? death : this.fault, unasked ? exit : undefined);
  }
}

/** The deadline of each call on the board. */
function runningOn(board: Float64Array): Map<Seq, number> {
  const running = new Map<Seq, number>();
  for (let cell = slotCell(0); cell < board.length; cell += 2) {
    if (board[cell + 1] !== 0) running.set(board[cell + 1]!, board[cell]!);
  }
  return running;
}
