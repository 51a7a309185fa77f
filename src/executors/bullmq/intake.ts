/**
 * Takes a server's jobs from BullMQ, runs them and ends them. It fetches jobs itself, as BullMQ's
 * "manually processing jobs" pattern has it, because room depends on the calls in hand, not the jobs.
 */
import { show, WorkerError } from "../../errors.ts";
import { within } from "../../util/within.ts";
import { isRecent, type KnownRuns } from "./known_runs.ts";
import type { Pools } from "./pools.ts";
import { type JobData, VERSION } from "./protocol.ts";
import type { Job, Worker } from "./redis.ts";
import { type KnownRun, ServedJob } from "./served_job.ts";
import { HOLD_MS } from "./task_pool.ts";

/** How often a job may outlive a server before its items fail. */
export const MAX_STALLS = 3;
/** Milliseconds for which one request for a job waits, and so the longest that closing waits for it. */
export const POLL = 250;

const ignore = (): void => {};

interface IntakeOwner {
  readonly runs: KnownRuns;
  readonly pools: Pools;
  /** Rejects if Redis would not let the server take a job. */
  checkAccess(): Promise<void>;
  /** Redis failed a command, or has carried one out. */
  trouble(error: unknown): void;
  recovered(): void;
  report(error: Error): void;
}

interface Held {
  served: ServedJob | undefined;
  /** The job goes back to the queue. */
  returned: boolean;
  finished: Promise<void> | undefined;
}

export class Intake {
  /** Why the last request for a job failed, until one succeeds. */
  failure: unknown;
  private readonly worker: Worker;
  private readonly owner: IntakeOwner;
  private readonly held = new Map<Job, Held>();
  private readonly fetching: Promise<void>;
  /** The run whose job went back for lack of room. That job would be the next one again. */
  private turnedAway: KnownRun | undefined;
  private workerError: unknown;
  private onWake = ignore;
  private state: "open" | "closing" | "closed" = "open";

  constructor(worker: Worker, owner: IntakeOwner) {
    this.worker = worker.on("error", (error) => this.workerError = error);
    // BullMQ 5 would fail a job that has stalled too often in silence, and the run would send it again.
    Object.assign(worker, { getUnrecoverableErrorMessage: ignore });
    this.owner = owner;
    this.fetching = this.fetch();
  }

  /** There may be room for another job. */
  readonly wake = (): void => this.onWake();

  extendLocks(duration: number): void {
    for (const job of this.held.keys()) job.extendLock(job.token!, duration).catch(ignore);
  }

  /** `wait` waits for a promise up to a time limit, if that is of any use. */
  async close(timeout: number, wait: typeof within): Promise<void> {
    this.state = "closing";
    this.wake();
    const finished = () => Promise.all([...this.held.values()].map((held) => held.finished));
    await wait(POLL + 2000, this.fetching);
    await wait(timeout, finished());
    for (const held of this.held.values()) {
      held.returned = true;
      held.served?.drop();
    }
    await wait(2000, finished());
    this.state = "closed";
  }

  private hasRoom(): boolean {
    const { runs, pools } = this.owner;
    let busy = 0;
    let wanted = false;
    for (const run of runs.all()) {
      for (const job of run.jobs) if (!job.idle) busy++;
      if (!run.pool || run.pool.hasRoom || run.pool.broken) wanted = true;
      else if (run === this.turnedAway) return false;
    }
    this.turnedAway = undefined;
    // One job more than there are slots, so that no worker with cheap items waits for Redis.
    return busy === 0 || wanted && busy <= pools.workers * pools.concurrency;
  }

  private async fetch(): Promise<void> {
    const id = crypto.randomUUID();
    for (let count = 0; this.state === "open";) {
      if (!this.hasRoom()) {
        // A full server makes no request that could show that the failure is over.
        this.failure = undefined;
        await new Promise<void>((resolve) => this.onWake = resolve);
        continue;
      }
      try {
        const job = await this.next(`${id}:${count++}`);
        if (!job || this.state as string === "closed") continue;
        const held: Held = { served: undefined, returned: false, finished: undefined };
        this.held.set(job, held);
        held.finished = this.process(job, held).catch((error) => this.owner.trouble(error))
          .then(() => void this.held.delete(job));
      } catch (error) {
        this.owner.trouble(this.failure = error);
        if (this.state === "open") await within(POLL, new Promise(ignore));
      }
    }
  }

  private async next(token: string): Promise<Job | undefined> {
    if (this.failure) await this.owner.checkAccess();
    this.workerError = undefined;
    const job = await this.worker.getNextJob(token);
    // BullMQ emits the refusal of its blocking command, and goes on as if the queue were empty.
    if (!job && this.workerError) throw this.workerError;
    this.failure = undefined;
    return job;
  }

  private async process(job: Job, held: Held): Promise<void> {
    const data = job.data as JobData | null;
    const token = job.token!;
    if (data?.version !== VERSION || typeof data.run !== "string") {
      const error = new Error(`Job ${show(job.name)} was not made by this version of millrace`);
      this.owner.report(error);
      return void await job.moveToFailed(error, token, false);
    }
    const run = this.owner.runs.get(data.run);
    try {
      const served = held.served = new ServedJob(data, run);
      run.jobs.add(served);
      if (!served.isEmpty && (isRecent(run) || await run.replies.runIsAlive())) {
        const pool = run.pool = this.owner.pools.find(data);
        if (!pool.hasRoom) await pool.waitForRoom(HOLD_MS);
        if (job.deferredFailure) served.fail(stalled(data.stage));
        else if (pool.hasRoom) served.start(pool);
        else {
          this.turnedAway = run;
          held.returned = true;
          served.drop();
        }
        await served.done;
        pool.remove(served);
      }
    } catch (error) {
      run.replies.fatal(error);
    }
    run.jobs.delete(held.served!);
    this.wake();
    // The replies come first: a run takes a job that has left Redis as fully answered.
    await run.replies.flush();
    // Either fails only if the lock ran out, and then BullMQ has given the job to another server.
    await (held.returned ? job.moveToWait(token) : job.moveToCompleted(null, token, false)).then(
      () => this.owner.recovered(),
      ignore,
    );
  }
}

function stalled(stage: string): WorkerError {
  return new WorkerError(
    `Stage ${show(stage)} lost ${
      MAX_STALLS + 1
    } servers in a row while they had this item's job. ` +
      "Check whether the job crashes them, or raise stallTimeout in serve()",
  );
}
