/** The calls that a worker is running, and their marks on the board. */
import type { BoardWriter } from "../protocol/status_buffer.ts";
import type { Job } from "./job.ts";

export class Slots {
  size = 0;
  private readonly board: BoardWriter;
  private readonly jobs: (Job | undefined)[] = [];
  private readonly free: number[] = [];
  /** A freed slot that still shows its call. The next call overwrites it, which saves a write. */
  private stale = -1;

  constructor(board: BoardWriter) {
    this.board = board;
  }

  take(job: Job): void {
    job.slot = this.free.pop() ?? this.size;
    this.jobs[job.slot] = job;
    this.size++;
    this.stale = -1;
    this.mark(job);
  }

  mark(job: Job): void {
    this.board.mark(job.slot, job.seq, job.started + job.timeout);
  }

  release(job: Job): void {
    this.wipe();
    this.jobs[job.slot] = undefined;
    this.free.push(this.stale = job.slot);
    this.size--;
    job.slot = -1;
  }

  /** Brings the board up to date. Call it before anything but the start of another call. */
  wipe(): void {
    if (this.stale >= 0) this.board.mark(this.stale, 0, Infinity);
    this.stale = -1;
  }

  all(): Job[] {
    return this.jobs.filter((job) => job !== undefined);
  }
}
