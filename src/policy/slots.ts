/** The line in which a stage's limited calls wait for the stage itself. */
import type { PolicyHost, Wait } from "./layer.ts";
import type { Mutex } from "./mutex.ts";
import { type Waiter, WaitingLine } from "./waiting_line.ts";

export interface SlotWaiter extends Waiter {
  waits(wait: Wait): void;
}

export class Slots<Member extends SlotWaiter> extends WaitingLine<Member> {
  used = 0;
  private pausedAt: number | undefined;
  private timePaused = 0;
  private readonly size: () => number;
  private readonly host: PolicyHost;
  private readonly mutex: Mutex | undefined;
  /** The time slice is over. */
  private yielding = false;
  /** The members that so far wait only for time to pass, as for a Retry-After. */
  private readonly delayed = new Set<Member>();

  /** A call that waited for the `mutex` after its limits would not be counted when it starts. */
  constructor(size: () => number, host: PolicyHost, mutex: Mutex | undefined) {
    super(host.clock);
    this.size = size;
    this.host = host;
    this.mutex = mutex;
    mutex?.onFree(() => this.serve());
  }

  get paused(): boolean {
    return this.pausedAt !== undefined;
  }

  countUsed(change: number): void {
    this.used += change;
  }

  setPaused(paused: boolean): void {
    const now = this.clock.now();
    this.timePaused += now - (this.pausedAt ?? now);
    this.pausedAt = paused ? now : undefined;
  }

  /** The time on a clock that stands still during a pause. */
  get activeTime(): number {
    return (this.pausedAt ?? this.clock.now()) - this.timePaused;
  }

  /** Follows a start that the run loop did not make. */
  yieldIfDue(): void {
    this.yielding ||= this.host.mustYield(() => {
      this.yielding = false;
      this.serve();
    });
  }

  override join(member: Member): void {
    this.delayed.add(member);
    super.join(member);
    this.watchStall();
  }

  override forget(member: Member, started: boolean): void {
    this.delayed.delete(member);
    super.forget(member, started);
  }

  protected watchStall(): undefined {
    for (const member of this.isClosed ? this.delayed : []) {
      this.delayed.delete(member);
      member.waits("slot");
    }
  }

  private get isClosed(): boolean {
    return this.paused || this.host.isOver() || this.mutex?.taken || this.used >= this.size();
  }

  protected timeUntilRoom(): number {
    return this.yielding || this.isClosed ? Infinity : 0;
  }
}
