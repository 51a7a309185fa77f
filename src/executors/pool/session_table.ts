/** The sessions in one worker, and the calls that have outlived theirs. */
import { type FromWorker, Kind, takeSession } from "../../protocol/messages.ts";
import { isRunning, isTraced, type Status } from "../../protocol/status_buffer.ts";
import type { Exit } from "../../runtime/handle.ts";

/** How a worker ended, and what that means for one of its sessions. */
export interface SessionExit extends Exit {
  /** It had been told to go. */
  readonly expected: boolean;
  /** The names of the stages that it was loading. */
  readonly loading: readonly string[];
  /** It died while it was running the code of another session. */
  readonly inOtherStage: boolean;
}

export interface SessionListener {
  /** It is open, and has not been told to end. */
  readonly ready: boolean;
  status(): Status;
  receive(message: FromWorker): void;
  exited(exit: SessionExit): void;
}

const statusOf = (session: SessionListener): Status => session.status();

export class SessionTable {
  private readonly sessions = new Map<number, SessionListener>();
  /** By session, who waits for the calls that have outlived it. */
  private readonly lingering = new Map<number, () => void>();
  private isGone = false;
  private lastNumber = 0;

  /** Gives the number by which the session's messages are known. */
  attach(session: SessionListener): number {
    this.sessions.set(++this.lastNumber, session);
    return this.lastNumber;
  }

  detach(session: number): void {
    this.sessions.delete(session);
  }

  /** What the sessions that go on are running. */
  statuses(except?: SessionListener): Status[] {
    return this.all.filter((session) => session.ready && session !== except).map(statusOf);
  }

  /** No call of any session is under way. */
  get isIdle(): boolean {
    return !this.all.map(statusOf).some(isRunning);
  }

  /** Some call has outlived its session. */
  get hasLingeringCall(): boolean {
    return this.lingering.size > 0;
  }

  /** A call of a session that has been told to end is known to hold the worker's thread. */
  get isHeldByLeavingSession(): boolean {
    return this.leavingStatuses().some(isTraced);
  }

  /** Some call that a session has left, or is leaving, is under way. A paused generator is not. */
  get runsLeftCall(): boolean {
    return this.hasLingeringCall || this.leavingStatuses().some(isRunning);
  }

  /** Resolves when the calls that outlive this session have ended, or the worker has. */
  callsEnded(session: number): Promise<void> {
    return new Promise((resolve) => this.isGone ? resolve() : this.lingering.set(session, resolve));
  }

  /** Passes a message to its session. False if that has ended. */
  deliver(message: FromWorker): boolean {
    const number = takeSession(message);
    const session = this.sessions.get(number);
    if (message[0] === Kind.closed) {
      this.lingering.get(number)?.();
      this.lingering.delete(number);
    }
    session?.receive(message);
    return session !== undefined;
  }

  /** Tells each session that the worker is gone. */
  exited(exit: Omit<SessionExit, "inOtherStage">): void {
    this.isGone = true;
    for (const resolve of this.lingering.values()) resolve();
    const holder = exit.expected
      ? undefined
      : this.all.find((session) => isTraced(session.status()));
    for (const session of this.sessions.values()) {
      session.exited({ ...exit, inOtherStage: !!holder && holder !== session });
    }
  }

  private get all(): SessionListener[] {
    return [...this.sessions.values()];
  }

  private leavingStatuses(): Status[] {
    return this.all.filter(({ ready }) => !ready).map(statusOf);
  }
}
