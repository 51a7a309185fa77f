/** Warns when a pool can go no further, because its workers wait for runs that need its workers. */
import { inBackground } from "../../../runtime/background.ts";
import { realTime } from "../../../runtime/host.ts";
import { warnOnce } from "../../../util/warn_once.ts";
import type { SharedWorker } from "./shared_worker.ts";
import type { Turns } from "./turns.ts";

/** A proxy may only be slow, and few take this many milliseconds in every worker at once. */
const STALLED_MS = 5_000;

type Slot = { readonly workers: readonly SharedWorker[]; readonly turns: Turns };

export class NestedRunWatch {
  private readonly slots: readonly Slot[];
  private watching = false;

  constructor(slots: readonly Slot[]) {
    this.slots = slots;
  }

  /** Somebody has to wait for a slot. */
  start(): void {
    if (this.watching) return;
    this.watching = true;
    inBackground(STALLED_MS / 5, () => this.check());
  }

  private check(): void {
    this.watching = false;
    if (!this.slots.some(({ turns }) => turns.isWanted)) return;
    const limit = realTime() - STALLED_MS;
    const isStalled = ({ stalledSince }: SharedWorker): boolean => stalledSince < limit;
    if (!this.slots.every(({ workers }) => workers.some(isStalled))) return this.start();
    warnOnce(
      `Every worker of a pool has waited ${
        STALLED_MS / 1000
      } s for a proxy, while a stage waits for ` +
        "a worker. If the proxy runs that stage, neither can go on: give it a pool of its own.",
    );
  }
}
