/** Takes convoys for a pool, while its items are cheap and nothing is amiss with its workers. */
import type { StageSpec } from "../../plan/plan.ts";
import { FULL } from "../../protocol/messages.ts";
import { hasTransfers } from "../../codec/transfer.ts";
import type { Convoy, ConvoyLane } from "../executor.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { hasTimeout } from "./launch.ts";
import type { Member } from "./member.ts";
import { weigh } from "./pace.ts";
import { sendConvoy } from "./sending.ts";

/** The shortest chunk that is worth a convoy. */
const SHORTEST = 32;

export function takesConvoys(spec: StageSpec): boolean {
  const { concurrency, key, recycle = Infinity } = spec;
  return concurrency === 1 && !key && recycle === Infinity && !hasTimeout(spec);
}

export class Convoys implements ConvoyLane {
  private readonly dispatcher: Dispatcher;
  private next: Member | undefined;

  constructor(dispatcher: Dispatcher) {
    this.dispatcher = dispatcher;
  }

  room(): number | undefined {
    const { crew, pace, shared, metMoved } = this.dispatcher;
    if (metMoved || crew.closed || pace.chunk < SHORTEST) return undefined;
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
    const { dispatcher } = this;
    const began = performance.now();
    const bytes = this.fits(convoy.values) ? sendConvoy(this.next!.ledger, convoy) : undefined;
    if (bytes !== undefined) return dispatcher.sent(convoy.values.length, bytes, began);
    while (convoy.size > 0) dispatcher.enqueue(convoy.shift());
    dispatcher.flush();
  }

  private fits(values: readonly unknown[]): boolean {
    const marks = hasTransfers();
    let weight = 0;
    for (let i = 0; i < values.length; i++) {
      const value = values[i];
      if (typeof value === "number") continue;
      if (marks && this.dispatcher.isMoved(value)) return false;
      weight += weigh(value);
    }
    return weight < FULL;
  }
}
