/** The line in which a stage's limited calls wait for the stage itself. */
import type { PolicyHost } from "./layer.ts";
import type { Mutex } from "./mutex.ts";
import { type Waiter, WaitingLine } from "./waiting_line.ts";

export class Slots<Member extends Waiter> extends WaitingLine<Member> {
  used = 0;
  /** The calls that have been let go, and are not known to have started. */
  unstarted = 0;
  /** Its calls have waited long for a worker, so one at a time takes a place in the limits until one starts. */
  stalled = false;
  private pausedAt: number | undefined;
  private timePaused = 0;
  private readonly size: () => number;
  private readonly host: PolicyHost;
  private readonly mutex: Mutex | undefined;
  /** The time slice is over. */
  private yielding = false;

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

  set paused(paused: boolean) {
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

  protected timeUntilRoom(): number {
    const closed = this.paused || this.yielding || this.host.isOver() || this.mutex?.taken;
    const full = this.used >= this.size() || this.stalled && this.unstarted > 0;
    return closed || full ? Infinity : 0;
  }
}
