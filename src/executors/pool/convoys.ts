/** Takes convoys for a pool, while its items are cheap and nothing is amiss with its workers. */
import type { StageSpec } from "../../plan/plan.ts";
import { FULL } from "../../worker/protocol.ts";
import { hasTransfers } from "../../worker/wire/transfer.ts";
import type { Convoy, ConvoyLane } from "../executor.ts";
import type { CallQueue } from "./call_queue.ts";
import type { Crew } from "./crew.ts";
import type { Member } from "./member.ts";
import { type Pace, weigh } from "./pace.ts";
import { sendConvoy } from "./sending.ts";

/** The shortest chunk that is worth a convoy. */
const SHORTEST = 32;

export interface ConvoyHost {
  readonly crew: Crew;
  readonly pace: Pace;
  /** The calls that wait for any worker. */
  readonly shared: CallQueue;
  isMoved(value: unknown): boolean;
  /** A worker has been sent a chunk, which began to be packed at `began`. */
  sent(calls: number, bytes: number, began: number): void;
  flush(): void;
}

export function takesConvoys(
  { concurrency, key, recycle, timeout = Infinity }: StageSpec,
): boolean {
  return concurrency === 1 && !key && (recycle ?? Infinity) === Infinity && timeout === Infinity;
}

export class Convoys implements ConvoyLane {
  /** An item has moved its buffers. Such items are never part of a convoy. */
  closed = false;
  private readonly pool: ConvoyHost;
  private next: Member | undefined;

  constructor(pool: ConvoyHost) {
    this.pool = pool;
  }

  room(): number | undefined {
    const { crew, pace, shared } = this.pool;
    if (this.closed || crew.closed || pace.chunk < SHORTEST) return undefined;
    let least = Infinity;
    for (const { members } of crew.seats) {
      const member = members[0];
      if (members.length !== 1 || !member!.untroubled) return undefined;
      if (member!.ledger.calls.size >= least) continue;
      least = member!.ledger.calls.size;
      this.next = member;
    }
    const room = pace.depth - least;
    return shared.size > 0 || 2 * room < pace.chunk ? 0 : Math.min(room, pace.chunk);
  }

  send(convoy: Convoy): void {
    const { pool } = this;
    const began = performance.now();
    const bytes = this.fits(convoy.values) ? sendConvoy(this.next!.ledger, convoy) : undefined;
    if (bytes !== undefined) return pool.sent(convoy.values.length, bytes, began);
    while (convoy.size > 0) pool.shared.add(convoy.shift());
    pool.flush();
  }

  private fits(values: readonly unknown[]): boolean {
    const marks = hasTransfers();
    let weight = 0;
    for (let i = 0; i < values.length; i++) {
      const value = values[i];
      if (typeof value === "number") continue;
      if (marks && this.pool.isMoved(value)) return false;
      weight += weigh(value);
    }
    return weight < FULL;
  }
}
