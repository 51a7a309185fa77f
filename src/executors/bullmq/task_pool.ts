/** A server's workers for one task, and the jobs that they are running. */
import type { Executor } from "../executor.ts";

export class TaskPool<Job> {
  readonly executor: Executor;
  readonly workers: number;
  readonly concurrency: number;
  /** Rejects if the task cannot be loaded or set up. */
  readonly opened: Promise<void>;
  ready = false;
  private readonly running = new Set<Job>();
  private lastTurn = -1;
  private firstTurn = 0;

  constructor(executor: Executor, workers: number, concurrency: number) {
    this.executor = executor;
    this.workers = workers;
    this.concurrency = concurrency;
    this.opened = executor.open().then(() => void (this.ready = true));
  }

  /** Oldest first. */
  get jobs(): ReadonlySet<Job> {
    return this.running;
  }

  /** Gives the job's turn, which follows all others. */
  add(job: Job): number {
    this.running.add(job);
    return ++this.lastTurn;
  }

  remove(job: Job): void {
    this.running.delete(job);
  }

  /** A turn that comes before all others. */
  earlierTurn(): number {
    return --this.firstTurn;
  }
}
