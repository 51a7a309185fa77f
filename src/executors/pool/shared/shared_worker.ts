/** One worker of a `pool()`: the stages that it keeps warm, and the sessions that have borrowed it. */
import type { PoolSpec } from "../../../plan/pool.ts";
import { ENTRY_LENGTH, type FromWorker, Kind, Op } from "../../../protocol/messages.ts";
import type { Exit } from "../../../runtime/handle.ts";
import { afterRealTime, realTime, warn } from "../../../runtime/host.ts";
import type { Launch, WorkerInit } from "../launch.ts";
import { killIfLate } from "../watchdog.ts";
import { diedInTeardown } from "../worker_errors.ts";
import { type LoadedStage, WorkerLifecycle } from "../worker_lifecycle.ts";
import type { Borrower, Lease } from "../worker_source.ts";
import { keyOf } from "./stage_key.ts";
import type { Claimant, Role } from "./turns.ts";

interface WarmStage {
  loaded: LoadedStage | undefined;
  readonly loading: Promise<LoadedStage>;
  readonly users: Set<Borrower>;
  lastUsed: number;
}

/** Other runs wait this long for a `setup` that has outlived its run, and may never end. */
const LEFT_SETUP_MS = 10_000;

export interface SharedWorkerEvents {
  /** It may have become free, or have ended. */
  changed(): void;
  teardownFailed(error: Error): void;
}

export class SharedWorker {
  readonly lifecycle: WorkerLifecycle;
  readonly borrowers = new Map<Borrower, Claimant>();
  /** It gets no new session, and stops when those that it has hold no calls. */
  retiring = false;
  /** It probably still has the stages of that role loaded. */
  lastRole: Role = undefined;
  private readonly spec: PoolSpec;
  private readonly events: SharedWorkerEvents;
  private readonly stages = new Map<string, WarmStage>();
  /** The calls of the sessions that have ended. */
  private given = 0;
  private readonly runs = new WeakSet<object>();
  private runCount = 0;
  private lastUsed = realTime();
  private unloading = 0;
  private endedBusy = false;
  /** The stages that are still loading for a run that has ended. */
  private readonly leftLoading = new Set<WarmStage>();
  private cancelWait: (() => void) | undefined;

  constructor({ connect, options }: Launch, spec: PoolSpec, events: SharedWorkerEvents) {
    this.spec = spec;
    this.events = events;
    // Ctrl-C must not end a subprocess that a run with `handleSignals` may come to use.
    const own = { ...options, env: spec.env, handleSignals: true };
    this.lifecycle = new WorkerLifecycle(connect, own, {
      inContext: (task) => {
        const [, claimant] = [...this.borrowers].find(([{ busy, active }]) => busy && active) ??
          [...this.borrowers].find(([{ active }]) => active) ?? [];
        if (claimant) claimant.inRunContext(task);
        else task();
      },
      teardownFailed: (stages, error, death) => this.teardownFailed(stages, error, death),
      stray,
      exiting: () => this.endedBusy = this.busy,
      exit: () => {
        this.borrowers.clear();
        this.cancelWait?.();
        events.changed();
      },
    });
    this.keepAlive();
  }

  get gone(): boolean {
    return this.lifecycle.state === "gone";
  }

  /** It runs code that is no run's, or is on its way out, so nobody can have its slot. */
  get occupied(): boolean {
    return this.isTearingDown || this.leftLoading.size > 0 && !this.gone;
  }

  private get isTearingDown(): boolean {
    const { state } = this.lifecycle;
    return state === "crashed" || state === "stopping" || state === "killed" || this.unloading > 0;
  }

  get busy(): boolean {
    for (const { busy } of this.borrowers.keys()) if (busy) return true;
    return false;
  }

  /** Since when it has waited for a `proxy()` and reported nothing, or Infinity. */
  get stalledSince(): number {
    return Math.max(this.lifecycle.awaitsProxySince, this.lastUsed);
  }

  get role(): Role {
    return [...this.borrowers.values()].find(({ role }) => role)?.role;
  }

  private get inUse(): boolean {
    return [...this.borrowers.keys()].some(({ busy, active }) => busy || active);
  }

  private get allowance(): number {
    const { recycle } = this.spec;
    if (recycle === undefined) return Infinity;
    return [...this.borrowers.keys()].reduce(
      (left, { given }) => left - given,
      recycle - this.given,
    );
  }

  loaded(init: WorkerInit): LoadedStage | undefined {
    return this.stages.get(keyOf(init))?.loaded;
  }

  lend(borrower: Borrower, claimant: Claimant): Lease {
    const allowance = () => this.allowance;
    const servedOtherRuns = () => this.runCount > 1;
    if (!this.runs.has(claimant.run)) this.runCount++;
    this.runs.add(claimant.run);
    this.borrowers.set(borrower, claimant);
    this.lastRole = claimant.role ?? this.lastRole;
    this.keepAlive();
    return {
      worker: this.lifecycle,
      get allowance() {
        return allowance();
      },
      get servedOtherRuns() {
        return servedOtherRuns();
      },
      endedBusy: () => this.endedBusy,
      load: (init) => this.load(init, borrower),
      changed: () => {
        this.lastUsed = realTime();
        if (this.allowance <= 0) this.retire();
        this.events.changed();
      },
      end: (reason, busy, replace) => void this.end(borrower, reason, busy, replace),
    };
  }

  private load(init: WorkerInit, user: Borrower): LoadedStage | Promise<LoadedStage> {
    const key = keyOf(init);
    let stage = this.stages.get(key);
    if (stage === undefined) {
      const loading = this.lifecycle.load(init);
      const added: WarmStage = stage = {
        loaded: undefined,
        loading,
        users: new Set(),
        lastUsed: 0,
      };
      this.stages.set(key, added);
      loading.then((loaded) => added.loaded = loaded, () => this.stages.delete(key))
        .then(() => this.leftLoading.delete(added) && this.events.changed());
    }
    stage.users.add(user);
    return stage.loaded ?? stage.loading;
  }

  private async end(borrower: Borrower, reason: unknown, busy: boolean, replace: boolean) {
    const { lifecycle } = this;
    // A `setup` that an abort has interrupted may never end.
    const stuck = reason !== undefined &&
      [...this.stages.values()].some(({ loaded, users }) => !loaded && users.has(borrower));
    if (replace || stuck) this.retire();
    const isAlone = () =>
      [...this.borrowers.keys()].every((other) => other === borrower || !other.busy);
    if (!this.retiring || !isAlone()) {
      const answer = borrower.close(reason);
      if (busy) killIfLate(lifecycle, answer);
      const ended = await answer;
      if (this.gone) return;
      if (!ended) this.retire();
    }
    if (this.retiring && isAlone()) return this.stop(reason, busy);
    this.given += borrower.given;
    this.borrowers.delete(borrower);
    this.lastUsed = realTime();
    for (const stage of this.stages.values()) {
      if (!stage.users.delete(borrower)) continue;
      stage.lastUsed = this.lastUsed;
      if (!stage.loaded && stage.users.size === 0) this.leftLoading.add(stage);
    }
    borrower.release();
    this.keepAlive();
    this.events.changed();
  }

  retire(): void {
    if (this.retiring) return;
    this.retiring = true;
    for (const borrower of this.borrowers.keys()) borrower.retire();
  }

  stopIfDone(): void {
    if (this.retiring && !this.inUse) this.stop(undefined, false);
  }

  /** Only while the slot is `wanted` does a `setup` that no run waits for keep the program alive. */
  limitLeftLoading(wanted: boolean): void {
    if (!wanted || this.leftLoading.size === 0) this.cancelWait = void this.cancelWait?.();
    else {
      this.cancelWait ??= afterRealTime(this.lastUsed + LEFT_SETUP_MS - realTime(), () => {
        this.leftLoading.clear();
        this.events.changed();
      });
    }
  }

  private stop(reason: unknown, busy: boolean): void {
    if (this.gone) return;
    this.lifecycle.connection.keepAlive(true);
    this.lifecycle.stop(reason, busy);
  }

  /** When it, or the state of one of its stages, will have been idle for too long. */
  get nextExpiry(): number {
    if (this.retiring || this.isTearingDown) return Infinity;
    let oldest = this.inUse ? realTime() : this.lastUsed;
    for (const { loaded, users, lastUsed } of this.stages.values()) {
      if (loaded && users.size === 0) oldest = Math.min(oldest, lastUsed);
    }
    return oldest + this.spec.idleTimeout;
  }

  /**
   * Tears down what has been idle for too long. A `teardown` never runs beside a call. A worker that is
   * `wanted` stays, or stages that load more slowly than `idleTimeout` would never get to their calls.
   */
  expire(now: number, wanted: boolean): void {
    const limit = now - this.spec.idleTimeout;
    if (this.retiring || [...this.borrowers.keys()].some(({ active }) => active)) return;
    if (this.lastUsed <= limit && !this.inUse && !wanted) return this.retire();
    for (const [key, { loaded, users, lastUsed }] of this.stages) {
      if (!loaded || users.size > 0 || lastUsed > limit) continue;
      this.stages.delete(key);
      this.unloading++;
      this.keepAlive();
      this.lifecycle.unload(loaded).catch(this.events.teardownFailed).then(() => {
        this.unloading--;
        this.keepAlive();
        this.events.changed();
      });
    }
  }

  private keepAlive(): void {
    if (this.gone) return;
    this.lifecycle.connection.keepAlive(this.borrowers.size > 0 || this.isTearingDown);
  }

  /** The state is the pool's, and so is the error, unless a fault of that very stage has ended the worker. */
  private teardownFailed(numbers: number[], error: Error | undefined, death?: Exit): void {
    const failed = [...this.stages.values()]
      .filter(({ loaded }) => loaded && numbers.includes(loaded.number));
    const [first, ...others] = failed;
    const culprit = others.length === 0 && [...first?.users ?? []].find(({ fault }) => fault);
    if (culprit) culprit.teardownFailed(error, death);
    else this.events.teardownFailed(error ?? diedInTeardown(death!));
  }
}

function stray(message: FromWorker): void {
  if (message[0] !== Kind.report) return;
  if (!message[2].some((op, at) => at % ENTRY_LENGTH === 0 && op === Op.latePush)) return;
  warn("A stage called ctx.push after its run had ended, and the item was not taken", undefined);
}
