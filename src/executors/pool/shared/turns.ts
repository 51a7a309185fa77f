/**
 * Decides who may use one slot of a pool. A worker runs the code of one run at a time, so that a run's
 * crash or timeout cannot reach another's items. Runs take turns, and a run's later stages go first.
 */

/** A paused generator is lost with its worker, which a stage with a timeout may get killed. */
export type Role = "generator" | "timeout" | "generator with timeout" | undefined;

/** One stage of one run. */
export interface Claimant {
  readonly run: object;
  /** A higher one goes first within its run. Equal ones take turns. */
  readonly rank: number;
  /** Its calls may be given up at a deadline, which other code in the worker would make them miss. */
  readonly timed: boolean;
  /** Its calls mostly wait, so other stages of its run may use the worker meanwhile. */
  readonly waits: boolean;
  readonly role: Role;
  inRunContext(task: () => void): void;
  /** It is to claim again what it still needs. */
  wake(): void;
}

/** Whether the two may have code running in one worker at the same time. */
export function mayOverlap(holder: Claimant, newcomer: Claimant): boolean {
  return holder === newcomer ||
    holder.run === newcomer.run && holder.waits && !holder.timed && !newcomer.timed;
}

export class Turns {
  /** By run, in the order of their turns. */
  private readonly waiting = new Map<object, Set<Claimant>>();
  private readonly isFreeFor: (claimant: Claimant) => boolean;
  private granted: Claimant | undefined;

  constructor(isFreeFor: (claimant: Claimant) => boolean) {
    this.isFreeFor = isFreeFor;
  }

  /** Somebody is in line. */
  get isWanted(): boolean {
    return this.waiting.size > 0;
  }

  /** How many runs but this one are in line. */
  othersWaiting(run: object): number {
    return this.waiting.size - Number(this.waiting.has(run));
  }

  /** Tells whether it may send work now. Otherwise it is put in line. */
  claim(claimant: Claimant): boolean {
    const isDue = claimant === this.granted || !this.isOutranked(claimant);
    if (isDue && this.isFreeFor(claimant)) return true;
    const stages = this.waiting.get(claimant.run) ?? new Set();
    this.waiting.set(claimant.run, stages.add(claimant));
    return false;
  }

  withdraw(claimant: Claimant): void {
    const stages = this.waiting.get(claimant.run);
    if (stages?.delete(claimant) && stages.size === 0) this.waiting.delete(claimant.run);
  }

  /** Wakes the next in line if the slot is free for it, and tells whether it did. */
  grant(): boolean {
    const [stages] = this.waiting.values();
    if (stages === undefined) return false;
    const next = [...stages].reduce((a, b) => b.rank > a.rank ? b : a);
    if (!this.isFreeFor(next)) return false;
    this.waiting.delete(next.run);
    if (stages.delete(next) && stages.size > 0) this.waiting.set(next.run, stages);
    this.granted = next;
    try {
      next.wake();
    } finally {
      this.granted = undefined;
    }
    return true;
  }

  private isOutranked(claimant: Claimant): boolean {
    for (const [run, stages] of this.waiting) {
      if (run !== claimant.run) return true;
      for (const other of stages) {
        if (other !== claimant && other.rank >= claimant.rank) return true;
      }
    }
    return false;
  }
}
