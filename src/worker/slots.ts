/** The calls that a worker is running, and their marks in the status buffer. */
import type { CallId } from "../protocol/messages.ts";
import type { StatusWriter } from "../protocol/status_buffer.ts";

/** The slots in use in all of this worker's sessions, those that have been closed included. */
let inWorker = 0;

export class Slots<Call> {
  size = 0;
  private readonly status: StatusWriter;
  private readonly calls: (Call | undefined)[] = [];
  private readonly free: number[] = [];
  /** A freed slot that still shows its call. The next call overwrites it, which saves a write. */
  private stale = -1;
  private readonly ids: CallId[] = [];

  constructor(status: StatusWriter) {
    this.status = status;
  }

  /** A call of another session is under way, so the pool cannot tell by the marks which one blocks. */
  get overlaps(): boolean {
    return inWorker > this.size;
  }

  /** Gives the slot. */
  take(call: Call, id: CallId, deadline: number): number {
    const slot = this.free.pop() ?? this.size;
    this.calls[slot] = call;
    this.ids[slot] = id;
    this.size++;
    inWorker++;
    this.stale = -1;
    this.status.mark(slot, id, deadline);
    return slot;
  }

  release(slot: number): void {
    this.clearStale();
    this.calls[slot] = undefined;
    this.free.push(this.stale = slot);
    this.size--;
    inWorker--;
  }

  /** Lets the call that ended last stay marked, with no deadline, until `clearStale`. */
  keepStale(): void {
    if (this.stale >= 0) this.status.mark(this.stale, this.ids[this.stale]!, Infinity);
  }

  /** Brings the status buffer up to date. Call it before anything but the start of another call. */
  clearStale(): void {
    if (this.stale >= 0) this.status.mark(this.stale, 0, Infinity);
    this.stale = -1;
  }

  all(): Call[] {
    return this.calls.filter((call) => call !== undefined);
  }
}
