/**
 * Holds back a limited call that its worker could not start: its key's worker is full, or a paused
 * generator keeps the slot (see call/slot_lending.ts). It would wait there with its place in the limits,
 * which an earlier item may need before that generator can go on.
 */
import { lentSlots } from "../call/slot_lending.ts";
import { ANY_WORKER, type Call } from "../executors/executor.ts";
import type { Waiter } from "./waiting_line.ts";

type Member = Pick<Waiter, "advance" | "arrival"> & Pick<Call, "sequence" | "worker">;

interface Stage {
  /** Those of paused generators count as free. */
  freeSlots(): number;
  slotsPerWorker(): number;
}

export class WorkerSlots {
  private readonly stage: Stage;
  private readonly paused = new Set<Member>();
  private readonly held = new Set<Member>();
  /** By worker, the calls of its keys that have been let go and are not paused. */
  private readonly active: number[] = [];

  constructor(stage: Stage) {
    this.stage = stage;
  }

  count({ worker }: Member, change: number): void {
    if (worker !== ANY_WORKER) this.active[worker] = (this.active[worker] ?? 0) + change;
  }

  markPaused(generator: Member): void {
    this.paused.add(generator);
  }

  /** The call is neither paused nor held any more. */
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
    if (this.held.size === 0) return;
    // A call that has been back to its limit meanwhile is still ahead of the later ones of its key.
    for (const call of [...this.held].sort((a, b) => a.arrival - b.arrival)) {
      if (!this.blocks(call) && this.held.delete(call)) call.advance();
    }
  }

  private blocks({ sequence, worker }: Member): boolean {
    const paused = [...this.paused].filter((other) => other.worker === worker);
    const kept = paused.length - lentSlots(paused, sequence);
    return worker === ANY_WORKER
      ? kept > 0 && kept >= this.stage.freeSlots()
      : kept + (this.active[worker] ?? 0) >= this.stage.slotsPerWorker();
  }
}
