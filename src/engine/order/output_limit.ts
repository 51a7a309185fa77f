/**
 * Limits the values that a stage's generators have emitted and the sink has not yet passed. Queues
 * cannot do that, because values that wait for their turn behind a slow item are in no queue.
 */
import { Heap } from "../../util/heap.ts";

export class OutputLimit {
  private readonly limit: number;
  private outstanding = 0;
  /** The calls that are running or have values outstanding. Finished ones leave when they come first. */
  private readonly quotas = new Heap<CallQuota>((a, b) => a.sequence < b.sequence);

  constructor(limit: number) {
    this.limit = limit;
  }

  quotaFor(sequence: number): CallQuota {
    const quota = new CallQuota(this, sequence);
    this.oldest();
    this.quotas.push(quota);
    return quota;
  }

  count(change: number): void {
    this.outstanding += change;
  }

  /**
   * Results leave in order, so values from later generators wait for the oldest one. If they could use
   * the whole limit, the oldest would be paused too and nothing would move. The oldest is therefore
   * paused only when its own values reach the limit.
   */
  isSpentFor(quota: CallQuota): boolean {
    return this.outstanding >= this.limit &&
      (this.oldest() !== quota || quota.outstanding >= this.limit);
  }

  private oldest(): CallQuota | undefined {
    const { quotas } = this;
    while (quotas.peek()?.finished) quotas.shift();
    return quotas.peek();
  }
}

/** One call's part of the limit. */
export class CallQuota {
  readonly sequence: number;
  outstanding = 0;
  /** The call is still running. */
  open = true;
  private readonly limit: OutputLimit;

  constructor(limit: OutputLimit, sequence: number) {
    this.limit = limit;
    this.sequence = sequence;
  }

  get spent(): boolean {
    return this.limit.isSpentFor(this);
  }

  get finished(): boolean {
    return !this.open && this.outstanding === 0;
  }

  hold(): void {
    this.outstanding++;
    this.limit.count(1);
  }

  release(): void {
    this.outstanding--;
    this.limit.count(-1);
  }

  close(): void {
    this.open = false;
  }
}
