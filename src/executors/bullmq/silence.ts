/** Measures for how long a run has waited without a sign of life, and says whose fault that is. */
import { show } from "../../errors.ts";
import type { Address } from "./settings.ts";

/** More bytes than the replies that Redis sends unprompted by any server, such as marks. */
const SMALL_REPLY = 4096;

export class Silence {
  /** Milliseconds between beats. */
  readonly interval: number;
  /** The last error of a connection, until Redis answers again. */
  trouble: string | undefined;
  /** Why a server has said that it cannot take jobs. */
  refusal: string | undefined;
  private readonly address: Address;
  private readonly patience: number;
  /** Counted in beats, so that time for which this thread was blocked is not held against others. */
  private length = 0;
  /** Bytes of a reply that is still arriving, now and at the last beat. */
  private arrived = 0;
  private arrivedBefore = 0;

  constructor(address: Address, patience: number) {
    this.address = address;
    this.patience = patience;
    this.interval = Math.min(500, patience / 5);
  }

  /** A server has answered. */
  end(): void {
    this.length = 0;
    this.refusal = undefined;
  }

  receiving(bytes: number): void {
    this.arrived += bytes;
  }

  received(): void {
    this.arrived = this.arrivedBefore = 0;
  }

  /** Counts one beat, and tells whether patience has run out. */
  isTooLong(waiting: boolean): boolean {
    // On a slow link the servers' answers wait behind their results, which show as much life.
    const downloading = this.arrived > Math.max(this.arrivedBefore, SMALL_REPLY);
    this.arrivedBefore = this.arrived;
    this.length = waiting && !downloading ? this.length + this.interval : 0;
    return this.length > this.patience;
  }

  explain(redisAnswers: boolean): string {
    const { address: { label, queue }, patience, trouble = "no error", refusal } = this;
    if (!redisAnswers) return `Redis at ${label} has not answered for ${patience} ms (${trouble})`;
    const where = `on queue ${show(queue)} of Redis at ${label} for ${patience} ms`;
    return refusal !== undefined
      ? `no server has been able to take jobs ${where}. Redis refused one of them with: ${refusal}`
      : `no server has answered ${where}. Start one with serve(tasks, { connection, queue }), ` +
        "or give servers longer to start with bullmq({ patience })";
  }
}
