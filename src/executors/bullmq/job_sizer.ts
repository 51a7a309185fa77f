/** Decides how many items go into a job, by what the stage's items have been measured to cost. */

/** A job should hold about this much work, and no more than these items and bytes. */
export const JOB_MS = 10;
export const JOB_ITEMS = 250;
const JOB_BYTES = 2 ** 20;
/** A few cheap items say little about the next hundred, so jobs grow by at most this factor. */
const GROWTH = 4;

export class JobSizer {
  /** Items in the next job. */
  size = 1;
  /** The most items that their size in bytes has allowed. */
  private fitting = JOB_ITEMS;
  /** The id of the first call whose time counts. */
  private firstCounted = 0;
  private calls = 0;
  private work = 0;

  /** Tells whether items that were packed into this many bytes may travel as one job. */
  fits(items: number, bytes: number): boolean {
    this.fitting = Math.ceil(items * JOB_BYTES / bytes);
    if (bytes <= 4 * JOB_BYTES || items === 1) return true;
    this.size = Math.min(this.size, this.fitting);
    return false;
  }

  /** Starts again from one item a job. The calls before `nextId` say nothing about those to come. */
  restart(nextId: number): void {
    this.size = 1;
    this.firstCounted = nextId;
    this.calls = this.work = 0;
  }

  measured(id: number, ran: number): void {
    if (id < this.firstCounted) return;
    this.calls++;
    this.work += ran;
  }

  /** Sets `size` by the calls that were measured since the last time. */
  adjust(): void {
    if (this.calls === 0) return;
    const affordable = Math.floor(JOB_MS * this.calls / Math.max(this.work, 1e-6));
    this.size = Math.max(1, Math.min(affordable, this.size * GROWTH, this.fitting, JOB_ITEMS));
    this.calls = this.work = 0;
  }
}
