/** One task of a server: its executor, the jobs that it is running, and whether another fits. */
import { within } from "../../util/within.ts";
import type { Executor } from "../executor.ts";

/**
 * Milliseconds for which work may wait on a server before it goes back for others to take. That is
 * ten times the work that a job is sized for, so that a busy machine seldom reaches it by chance.
 */
export const HOLD_MS = 100;

interface Server {
  /** The workers that the slow calls of the other tasks have. */
  takenByOthers(): number;
  /** There may be room for another job. */
  changed(): void;
}

interface PooledJob {
  /** The slots that it can use now. */
  readonly load: number;
}

export class TaskPool<Job extends PooledJob> {
  readonly executor: Executor;
  readonly workers: number;
  readonly concurrency: number;
  /** Rejects if the task cannot be loaded or set up. */
  readonly opened: Promise<void>;
  ready = false;
  broken = false;
  /** The last call was over so soon that a job can afford to wait behind another like it. */
  private quick = false;
  private readonly server: Server;
  private readonly waiting = new Set<() => void>();
  private readonly running = new Set<Job>();
  private lastTurn = -1;
  private firstTurn = 0;

  constructor(executor: Executor, workers: number, concurrency: number, server: Server) {
    this.executor = executor;
    this.workers = workers;
    this.concurrency = concurrency;
    this.server = server;
    this.opened = executor.open().then(() => {
      this.ready = true;
      this.changed();
    });
  }

  /** Negative while calls wait for a slot. */
  get freeSlots(): number {
    return (this.workers - this.server.takenByOthers()) * this.concurrency - this.load;
  }

  /** The shared workers that it has, and will not soon give up. */
  get taken(): number {
    return this.quick ? 0 : Math.min(this.workers, this.load);
  }

  private get load(): number {
    let load = 0;
    for (const job of this.running) load += job.load;
    return load;
  }

  /** A job would start now, or very soon. */
  get hasRoom(): boolean {
    return this.ready && !this.broken &&
      (this.quick && this.server.takenByOthers() < this.workers || this.freeSlots > 0);
  }

  async waitForRoom(limit: number): Promise<void> {
    let check!: () => void;
    await within(
      limit,
      new Promise<void>((resolve) => this.waiting.add(check = () => this.hasRoom && resolve())),
    );
    this.waiting.delete(check);
  }

  /** A call has taken this long, or is still running after it. */
  measured(ran: number): void {
    this.quick = ran < HOLD_MS / 2;
  }

  changed(): void {
    this.server.changed();
  }

  wakeWaiting(): void {
    if (this.waiting.size > 0) { for (const check of this.waiting) check(); }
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
    this.changed();
  }

  /** A turn that comes before all others. */
  earlierTurn(): number {
    return --this.firstTurn;
  }
}
