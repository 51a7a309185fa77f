/** Warns of a worker that is slow to start. A `setup` that never ends would otherwise go unnoticed. */
import { show } from "../../errors.ts";
import { afterRealTime, warn } from "../../runtime/host.ts";
import type { Session } from "./session.ts";

/** Loading a large model takes seconds. */
const SLOW_START_MS = 30_000;

/** Each start is timed alone, since with `recycle` some worker may be starting at every moment. */
export class SlowStarts {
  private readonly stage: string;
  private readonly timers = new Map<Session, () => void>();
  private closed = false;

  constructor(stage: string) {
    this.stage = stage;
  }

  watch(session: Session): void {
    if (this.closed || !session.loading) return;
    // A test runner's fake timers do not make a worker start any sooner.
    this.timers.set(session, afterRealTime(SLOW_START_MS, () => session.loading && this.warn()));
  }

  forget(session: Session): void {
    this.timers.get(session)?.();
    this.timers.delete(session);
  }

  close(): void {
    this.closed = true;
    for (const session of this.timers.keys()) this.forget(session);
  }

  private warn(): void {
    this.close();
    warn(
      `A worker of stage ${show(this.stage)} has not started after ${SLOW_START_MS / 1000} s. ` +
        "Its setup, or a module that it imports, is still running, and the run waits for it.",
      undefined,
    );
  }
}
