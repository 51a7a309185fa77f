/** The workers of a stage: starts them, replaces them and sees them off. */
import type { StageSpec } from "../../plan/plan.ts";
import type { Isolation } from "../../runtime/isolation.ts";
import { refuseWhileLoading } from "../../shipping/ancestry.ts";
import type { Ready, ReportMessage } from "../../protocol/messages.ts";
import type { Call, ExecutorHost } from "../executor.ts";
import { CallQueue } from "./call_queue.ts";
import type { Exit } from "./connection.ts";
import { cannotStart } from "./deaths.ts";
import { prepare } from "./launch.ts";
import type { Launch } from "./lifeline.ts";
import { Member } from "./member.ts";

/** The place of one worker, and of those that replace it. */
export class Seat {
  /** The last is the newest. Any before it are retiring. */
  members: Member[] = [];
  /** The calls of its lane. */
  readonly lane: CallQueue = new CallQueue();
  /** Workers in a row that died without having done anything. */
  barren = 0;
}

interface CrewEvents {
  report(member: Member, report: ReportMessage): void;
  back(call: Call, alone: boolean): void;
  /** Makes a change to the workers, and then gives out what calls it can. */
  change(apply?: () => void): void;
}

/** Workers in a row that may die for no item's fault before the stage is given up. */
const MOST_BARREN = 8;

export class Crew {
  readonly seats: Seat[];
  place: Isolation;
  ready: Ready | undefined;
  /** It starts no more workers. */
  closed = false;
  private readonly spec: StageSpec;
  private readonly host: ExecutorHost;
  private readonly events: CrewEvents;
  private launch: Launch | undefined;
  private hired = 0;
  private opening: { resolve(): void; reject(error: unknown): void } | undefined;
  private closing = false;
  private teardownError: Error | undefined;

  constructor(spec: StageSpec, host: ExecutorHost, place: Isolation, events: CrewEvents) {
    this.spec = spec;
    this.host = host;
    this.place = place;
    this.events = events;
    this.seats = Array.from({ length: spec.workers }, () => new Seat());
  }

  get members(): Member[] {
    return this.seats.flatMap((seat) => seat.members);
  }

  /** Resolves when every worker is ready, or when the crew is closed. */
  async open(): Promise<void> {
    refuseWhileLoading(this.spec.name);
    const launch = this.launch = await prepare(this.spec, this.host, this.place);
    if (this.closed) return;
    await new Promise<void>((resolve, reject) => {
      this.opening = { resolve, reject };
      for (const seat of this.seats) this.hire(seat);
      launch.cargo().catch((error) => this.fail(error));
    });
  }

  /** Replaces every worker with one of another kind. */
  async relocate(place: Isolation): Promise<void> {
    const launch = await prepare(this.spec, this.host, place);
    await launch.cargo();
    this.launch = launch;
    this.place = place;
    for (const member of this.members) member.retiring = true;
  }

  hire(seat: Seat): void {
    if (this.closed) return;
    try {
      const member: Member = new Member(++this.hired, this.launch!, {
        ready: (ready) => this.joined(member, ready),
        unfit: (error) => this.fail(error),
        teardownFailed: (error) => this.closing ? this.teardownError ??= error : this.fail(error),
        report: this.events.report,
        back: this.events.back,
        exit: (error, death) => this.left(seat, member, error, death),
      });
      seat.members.push(member);
    } catch (error) {
      this.fail(cannotStart(this.spec, this.place, error));
    }
  }

  async close(reason: unknown): Promise<void> {
    this.closed = this.closing = true;
    this.opening?.resolve();
    const { members } = this;
    for (const member of members) member.dismiss(reason);
    await Promise.all(members.map((member) => member.life.gone));
    if (this.teardownError) throw this.teardownError;
  }

  fail(error: Error): void {
    if (this.closed) return;
    this.closed = true;
    if (this.opening) this.opening.reject(error);
    else this.host.fatal(error);
  }

  private joined(member: Member, ready: Ready): void {
    this.ready = ready;
    this.host.workerStart(member.number, member.life.connection.pid);
    if (this.opening && this.seats.every(({ members }) => members.at(-1)?.started)) {
      this.opening.resolve();
      this.opening = undefined;
    }
    this.events.change();
  }

  private left(
    seat: Seat,
    member: Member,
    error: Error | undefined,
    death: Exit | undefined,
  ): void {
    if (death) {
      seat.barren = member.useful ? 0 : seat.barren + 1;
      // A signal may have come from outside; anything else would end the next start as well.
      const hopeless = !member.started && (this.opening || !death.signal || death.outOfMemory);
      if (hopeless || seat.barren >= MOST_BARREN) this.fail(error!);
    }
    if (member.started) this.host.workerExit(member.number, !this.closed, error);
    this.events.change(() => {
      // While it is still in its seat, where a call that is cancelled meanwhile is looked for.
      member.pronounce();
      seat.members = seat.members.filter((other) => other !== member);
      // After `recycle`, or lives that came to nothing, the next worker waits until it is needed.
      if (
        error && (seat.barren <= 1 || this.opening) &&
        seat.members.every(({ retiring }) => retiring)
      ) this.hire(seat);
    });
  }
}
