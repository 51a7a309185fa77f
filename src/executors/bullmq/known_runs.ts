/** What a server knows of the runs on its queue, from their notices. */
import { type Notice, VERSION } from "./protocol.ts";
import type { Replies } from "./replies.ts";
import type { KnownRun } from "./served_job.ts";

/** Milliseconds after a notice for which its run is taken to be alive without asking Redis. */
const RECENT = 2000;

export const isRecent = (run: KnownRun): boolean => performance.now() - run.heardAt < RECENT;

export class KnownRuns {
  private readonly runs = new Map<string, KnownRun>();
  private readonly repliesTo: (run: string) => Replies;

  constructor(repliesTo: (run: string) => Replies) {
    this.repliesTo = repliesTo;
  }

  all(): Iterable<KnownRun> {
    return this.runs.values();
  }

  get(id: string): KnownRun {
    let run = this.runs.get(id);
    if (!run) {
      run = {
        replies: this.repliesTo(id),
        jobs: new Set(),
        pool: undefined,
        cancelled: new Set(),
        recalled: new Set(),
        allowed: new Map(),
        heardAt: -Infinity,
      };
      this.runs.set(id, run);
    }
    return run;
  }

  hear(notice: Notice): KnownRun {
    const run = this.get(notice.run);
    run.heardAt = performance.now();
    if (notice.kind === "end") this.forget(notice.run, run);
    else if (notice.version === VERSION) {
      run.cancelled = new Set(notice.cancelled);
      run.recalled = new Set(notice.recalled);
      run.allowed = new Map(notice.allowed);
      for (const job of run.jobs) job.update();
    }
    return run;
  }

  /** Lets go of the runs that ended without a word. */
  sweep(): void {
    for (const [id, run] of this.runs) {
      if (isRecent(run)) continue;
      run.replies.runIsAlive().then((alive) => alive || this.forget(id, run), () => {});
    }
  }

  private forget(id: string, run: KnownRun): void {
    this.runs.delete(id);
    for (const job of run.jobs) job.drop();
  }
}
