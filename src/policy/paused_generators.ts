/**
 * In a worker, a paused generator lends its slot only to earlier calls (see call/slot_lending.ts). A later
 * one that a limit let go would wait there, and hold the room that an earlier one needs. It waits here.
 */
import { lentSlots } from "../call/slot_lending.ts";
import type { Waiter } from "./waiting_line.ts";

interface Member extends Pick<Waiter, "advance"> {
  readonly sequence: number;
}

export class PausedGenerators {
  private readonly paused = new Set<Member>();
  private readonly held = new Set<Member>();
  private readonly keepSlots: boolean;
  private readonly freeSlots: () => number;

  /** `freeSlots` counts those of paused generators too. On the calling thread they really are free. */
  constructor(keepSlots: boolean, freeSlots: () => number) {
    this.keepSlots = keepSlots;
    this.freeSlots = freeSlots;
  }

  add(generator: Member): void {
    if (this.keepSlots) this.paused.add(generator);
  }

  /** The call is neither paused nor waiting any more. */
  forget(call: Member): void {
    this.paused.delete(call);
    this.held.delete(call);
  }

  /** Tells whether the call has to wait. It is then told to `advance` when that has changed. */
  holdBack(call: Member): boolean {
    if (!this.blocks(call)) return false;
    this.held.add(call);
    return true;
  }

  serve(): void {
    for (const call of this.held) {
      if (!this.blocks(call) && this.held.delete(call)) call.advance();
    }
  }

  private blocks({ sequence }: Member): boolean {
    const kept = this.paused.size - lentSlots(this.paused, sequence);
    return kept > 0 && kept >= this.freeSlots();
  }
}
