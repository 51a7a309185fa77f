/** The calls that a worker has been sent and has not started. */
import { Job } from "./job.ts";
import type { ChunkMessage, Seq } from "../protocol/messages.ts";
import { unpack } from "../codec/values.ts";

/** What is left of a chunk. Its calls become jobs only when something needs them as such. */
export class Chunk {
  readonly values: unknown[];
  readonly first: Seq;
  /** The position of the next call. */
  at = 0;
  /** Its calls have no timeout, keep their buffers, and need not be reported one by one. */
  readonly plain: boolean;
  private readonly runs: number[];
  private readonly urgent: boolean;
  private readonly moved: boolean;
  /** The run of the last job made, and the position of its first call. */
  private run = 0;
  private runStart = 0;

  constructor([, items, first, runs, urgent, , moved]: ChunkMessage) {
    this.values = unpack(items);
    this.first = first;
    this.runs = runs;
    this.urgent = urgent;
    this.moved = moved;
    this.plain = !urgent && !moved && runs.every((field, at) => at % 5 < 4 || field < 0);
  }

  get size(): number {
    return this.values.length - this.at;
  }

  /** Positions must be asked for in rising order. */
  jobAt(at: number): Job {
    const { runs } = this;
    for (; at >= this.runStart + runs[this.run]!; this.run += 5) this.runStart += runs[this.run]!;
    const { run } = this;
    const step = at - this.runStart;
    const job = new Job(
      this.first + at,
      this.values[at],
      runs[run + 1]! + step,
      runs[run + 2]! + step,
      runs[run + 3]!,
      runs[run + 4]! < 0 ? Infinity : runs[run + 4]!,
      this.urgent,
    );
    job.moved = this.moved;
    this.values[at] = undefined;
    return job;
  }
}

export class JobQueue {
  private jobs: (Job | undefined)[] = [];
  private head = 0;
  /** It comes after the jobs. */
  private chunk: Chunk | undefined = undefined;

  get size(): number {
    return this.jobs.length - this.head + (this.chunk === undefined ? 0 : this.chunk.size);
  }

  /** The chunk, if it is a plain one and its turn has come. */
  get plain(): Chunk | undefined {
    const { chunk } = this;
    return chunk?.plain && chunk.size > 0 && this.head === this.jobs.length ? chunk : undefined;
  }

  add(message: ChunkMessage): void {
    this.jobs = this.all().slice(this.head);
    this.head = 0;
    this.chunk = new Chunk(message);
  }

  peek(): Job | undefined {
    const { chunk, jobs } = this;
    if (this.head === jobs.length && chunk !== undefined && chunk.size > 0) {
      jobs.push(chunk.jobAt(chunk.at++));
    }
    return jobs[this.head];
  }

  /** Removes what `peek` gave. */
  shift(): void {
    this.jobs[this.head++] = undefined;
  }

  /** Removes all but the first `keep`. */
  cut(keep: number): Job[] {
    return this.all().splice(this.head + keep) as Job[];
  }

  remove(seq: Seq): boolean {
    const at = this.all().findIndex((job) => job?.seq === seq);
    return at >= 0 && this.jobs.splice(at, 1).length > 0;
  }

  private all(): (Job | undefined)[] {
    const { chunk, jobs } = this;
    while (chunk !== undefined && chunk.size > 0) jobs.push(chunk.jobAt(chunk.at++));
    return jobs;
  }
}
