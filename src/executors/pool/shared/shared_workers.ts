/** The workers of a `pool()`: starts them as work needs them, and ends those that have been idle. */
import { messageOf, toError } from "../../../errors.ts";
import type { PoolSpec, PoolWorkers } from "../../../plan/pool.ts";
import { beforeExit, inBackground } from "../../../runtime/background.ts";
import { realTime, warn } from "../../../runtime/host.ts";
import type { Launch } from "../launch.ts";
import { NestedRunWatch } from "./nested_runs.ts";
import { SharedWorker } from "./shared_worker.ts";
import { type Claimant, mayOverlap, type Role, Turns } from "./turns.ts";

interface Slot {
  /** They take turns. Besides those that are retiring there is one, or one for each `Role`. */
  workers: SharedWorker[];
  readonly turns: Turns;
}

/** State that is due for its `teardown` while the worker is busy is looked at again after this long. */
const RETRY_EXPIRY_MS = 50;

export class SharedWorkers implements PoolWorkers {
  private readonly spec: PoolSpec;
  private readonly slots: Slot[];
  private readonly nestedRuns: NestedRunWatch;
  private granting = false;
  private checkScheduled = false;
  private expiry = Infinity;
  private cancelExpiry: (() => void) | undefined;
  private cancelBeforeExit: (() => void) | undefined;
  private closing = false;
  private teardownError: Error | undefined;

  constructor(spec: PoolSpec) {
    this.spec = spec;
    this.slots = Array.from({ length: spec.size }, (): Slot => {
      const slot: Slot = { workers: [], turns: new Turns((claimant) => isFree(slot, claimant)) };
      return slot;
    });
    this.nestedRuns = new NestedRunWatch(this.slots);
  }

  get all(): SharedWorker[] {
    return this.slots.flatMap(({ workers }) => workers.filter(({ gone }) => !gone));
  }

  get started(): number {
    return this.all.length;
  }

  get busy(): number {
    return this.all.filter(({ busy }) => busy).length;
  }

  /** The worker in this slot that takes a new session, if there is one. Two roles never share one. */
  current(slot: number, role: Role): SharedWorker | undefined {
    const open = this.slots[slot]!.workers.filter(({ retiring, gone }) => !retiring && !gone);
    if (role === undefined) return open[0];
    return open.find((worker) => worker.role === role) ??
      open.find((worker) => worker.lastRole === role && !worker.role) ??
      open.find((worker) => !worker.role);
  }

  /** Starts workers until there are this many, where a slot is empty. */
  prestart(count: number, launch: Launch): void {
    for (let slot = 0; slot < this.slots.length && this.started < count; slot++) {
      try {
        if (this.slots[slot]!.workers.length === 0) this.start(slot, launch);
      } catch {
        // The stage that needs this slot tries again, and reports the error.
        return;
      }
    }
  }

  start(slot: number, launch: Launch): SharedWorker {
    const worker = new SharedWorker(launch, this.spec, {
      changed: () => this.changed(),
      teardownFailed: (error) => this.teardownFailed(toError(error)),
    });
    this.slots[slot]!.workers.push(worker);
    this.cancelBeforeExit ??= beforeExit(() => this.tearDownAll());
    this.changedSoon();
    return worker;
  }

  /** The other runs that have the slot, or wait for it. */
  rivalsAt(slot: number, run: object): number {
    const { workers, turns } = this.slots[slot]!;
    const isTaken = workers.some(({ occupied, borrowers }) =>
      occupied || [...borrowers].some(([{ active }, holder]) => active && holder.run !== run)
    );
    return Number(isTaken) + turns.othersWaiting(run);
  }

  claim(slot: number, claimant: Claimant): boolean {
    if (this.slots[slot]!.turns.claim(claimant)) return true;
    this.nestedRuns.start();
    this.changedSoon();
    return false;
  }

  withdraw(claimant: Claimant): void {
    for (const { turns } of this.slots) turns.withdraw(claimant);
  }

  changedSoon(): void {
    if (this.checkScheduled || this.granting) return;
    this.checkScheduled = true;
    Promise.resolve().then(() => {
      this.checkScheduled = false;
      this.changed();
    });
  }

  /** Hands the free slots to those who wait. */
  private changed(): void {
    if (this.granting) return;
    this.granting = true;
    try {
      if (this.expiry <= realTime()) this.expire();
      for (let more = true; more;) {
        more = false;
        for (const slot of this.slots) {
          if (slot.workers.some(({ gone }) => gone)) {
            slot.workers = slot.workers.filter(({ gone }) => !gone);
          }
          for (const worker of slot.workers) worker.stopIfDone();
          more = slot.turns.grant() || more;
        }
      }
    } finally {
      this.granting = false;
    }
    for (const { workers, turns } of this.slots) {
      for (const worker of workers) worker.limitLeftLoading(turns.isWanted);
    }
    if (this.cancelExpiry === undefined) this.scheduleExpiry();
  }

  private expire(): void {
    const now = realTime();
    for (const { workers, turns } of this.slots) {
      for (const worker of workers) if (!worker.gone) worker.expire(now, turns.isWanted);
    }
    this.cancelExpiry?.();
    this.cancelExpiry = undefined;
  }

  /** Use only ever puts an expiry off, so a timer that is set stays early enough. */
  private scheduleExpiry(): void {
    const { all } = this;
    this.expiry = Math.min(...all.map(({ nextExpiry }) => nextExpiry));
    if (all.length === 0) this.cancelBeforeExit = void this.cancelBeforeExit?.();
    if (this.expiry === Infinity) return;
    this.cancelExpiry = inBackground(Math.max(this.expiry - realTime(), RETRY_EXPIRY_MS), () => {
      this.cancelExpiry = undefined;
      this.changed();
    });
  }

  /** The program has nothing left to do and has not closed the pool. A `teardown` may have data to flush. */
  private tearDownAll(): void {
    for (const worker of this.all) if (worker.lifecycle.hasTeardown) worker.retire();
    this.changed();
  }

  /** Rejects if a `teardown` throws, but only once every worker has ended. */
  async close(): Promise<void> {
    const { all } = this;
    this.closing = true;
    for (const worker of all) worker.retire();
    this.changed();
    await Promise.all(all.map(({ lifecycle }) => lifecycle.gone));
    this.cancelExpiry?.();
    this.cancelBeforeExit?.();
    if (this.teardownError) throw this.teardownError;
  }

  private teardownFailed(error: Error): void {
    if (this.closing) this.teardownError ??= error;
    // The same `teardown` in the other workers has nothing to add.
    if (this.teardownError && messageOf(error) === messageOf(this.teardownError)) return;
    warn(`A teardown in a pool's worker failed: ${messageOf(error)}`, error.stack);
  }
}

function isFree({ workers }: Slot, claimant: Claimant): boolean {
  for (const worker of workers) {
    if (worker.occupied) return false;
    for (const [{ active, busy }, holder] of worker.borrowers) {
      // Stages of one run may load side by side.
      const loads = !busy && holder.run === claimant.run && !claimant.timed && !worker.retiring;
      if (active && !loads && !mayOverlap(holder, claimant)) return false;
    }
  }
  return true;
}
