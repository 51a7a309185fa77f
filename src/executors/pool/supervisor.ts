/** The workers of a stage: starts them, replaces them and stops them. */
import type { StageSpec } from "../../plan/plan.ts";
import type { Ready } from "../../protocol/control.ts";
import type { Exit } from "../../runtime/handle.ts";
import type { Isolation } from "../../runtime/isolation.ts";
import { refuseWhileLoading } from "../../shipping/ancestry.ts";
import type { ExecutorHost } from "../executor.ts";
import { isExcused } from "./crash_blame.ts";
import { type Launch, prepare, type WorkerInit } from "./launch.ts";
import { SlowStarts } from "./slow_starts.ts";
import { cannotStart } from "./worker_errors.ts";
import { type CallEvents, WorkerHandle } from "./worker_handle.ts";
import type { Borrower, WorkerSource } from "./worker_source.ts";

/** One of a stage's `workers`, which a worker and then its replacements fill. */
export interface WorkerSlot {
  readonly number: number;
  /** The last is the newest. Any before it are retiring. */
  readonly workers: readonly WorkerHandle[];
}

interface OwnSlot extends WorkerSlot {
  workers: WorkerHandle[];
  /** Workers in a row that died without having done anything. */
  failedStarts: number;
  /** The last worker did not get as far as being ready. */
  lastStartFailed: boolean;
}

interface SupervisorEvents extends CallEvents {
  /** Makes a change to the workers, and then gives out what calls it can. */
  change(apply?: () => void): void;
}

/** What the dispatcher has for a slot. */
export interface Demand {
  /** The calls that wait for any worker, or Infinity if some wait for this one. */
  readonly calls: number;
  readonly concurrency: number;
  /** The workers that are ready have had their share. */
  readonly mayStart: boolean;
}

/** A stage is given up after this many in a row. Fewer could be one item's doing; see crash_blame.ts. */
const MAX_FAILED_STARTS = 8;

export class Supervisor {
  readonly slots: readonly WorkerSlot[];
  place: Isolation;
  ready: Ready | undefined;
  /** What a worker needs to load the stage, once that is packed. */
  init: WorkerInit | undefined;
  /** It starts no more workers. */
  closed = false;
  private readonly spec: StageSpec;
  private readonly host: ExecutorHost;
  private readonly events: SupervisorEvents;
  private readonly source: WorkerSource;
  private launch: Launch | undefined;
  private preparing: Promise<unknown> | undefined;
  /** The slots to fill before the first call. */
  private firstSlots = 0;
  private spawned = 0;
  private opening: { resolve(): void; reject(error: unknown): void } | undefined;
  private closing = false;
  private readonly slowStarts: SlowStarts;
  private teardownError: Error | undefined;

  constructor(spec: StageSpec, host: ExecutorHost, source: WorkerSource, events: SupervisorEvents) {
    this.spec = spec;
    this.host = host;
    this.source = source;
    this.place = source.place;
    this.events = events;
    this.slowStarts = new SlowStarts(spec.name);
    this.slots = Array.from(
      { length: spec.workers },
      (_, number): OwnSlot => ({ number, workers: [], failedStarts: 0, lastStartFailed: false }),
    );
  }

  get workers(): WorkerHandle[] {
    return this.slots.flatMap((slot) => slot.workers);
  }

  /** Resolves when every worker is ready, or a pool's first, or when the supervisor is closed. */
  async open(): Promise<void> {
    refuseWhileLoading(this.spec.name);
    await (this.preparing = this.prepare());
    if (this.closed || this.ready) return;
    await new Promise<void>((resolve, reject) => {
      this.opening = { resolve, reject };
      this.fillFirstSlots();
      this.launch!.init().then((init) => this.init ??= init, (error) => this.fail(error));
    });
  }

  /** Checks and packs the stage, and leaves its workers to start when it has calls for them. */
  async openLate(): Promise<void> {
    refuseWhileLoading(this.spec.name);
    await (this.preparing = this.prepare());
    this.init = await this.launch!.init();
  }

  private async prepare(): Promise<void> {
    const { source } = this;
    const launch = this.launch = await prepare(this.spec, this.host, this.place);
    if (this.closed) return;
    this.firstSlots = source.begin(launch);
    if (source.shared) this.ready = source.known(this.init = await launch.init());
  }

  /** While the stage opens. A pool may have no worker for it yet, and wakes it when it has. */
  fillFirstSlots(): void {
    const { source, slots } = this;
    const running = slots.filter(({ number }) => source.readiness(number) !== "empty");
    this.fill(running);
    // Another run's call may keep a running worker for long.
    if (this.workers.length > 0 || running.some(({ number }) => source.rivalsAt(number) === 0)) {
      return;
    }
    this.fill(slots.filter((slot) => !running.includes(slot)));
  }

  private fill(slots: readonly WorkerSlot[]): void {
    for (const slot of slots) {
      if (!this.opening || this.closed || this.workers.length >= this.firstSlots) return;
      if (slot.workers.length === 0 && this.source.claim(slot.number)) this.spawn(slot);
    }
  }

  /** Replaces every worker with one of another kind. */
  relocate(place: Isolation): Promise<unknown> {
    const relocate = async (): Promise<void> => {
      const launch = await prepare(this.spec, this.host, place);
      this.source.known(this.init = await launch.init());
      this.launch = launch;
      this.place = place;
      for (const worker of this.workers) worker.retire();
    };
    return this.preparing = Promise.resolve(this.preparing).then(relocate);
  }

  /**
   * The worker in this slot that takes calls, if it is ready. Where there is none, a successor is
   * started once the old workers leave a slot free for it and none of them is still tearing down.
   */
  workerFor(slot: WorkerSlot, occupied: number, demand: Demand): WorkerHandle | undefined {
    const { concurrency } = demand;
    const newest = slot.workers.at(-1);
    if (newest && !newest.retiring && !this.isSpent(newest)) {
      return newest.session.ready ? newest : undefined;
    }
    // With `recycle`, the successor waits for the last call, so that `teardown` precedes its `setup`.
    const room = occupied < (newest && !newest.retiring ? 1 : concurrency);
    if (!room || slot.workers.some(({ leaving }) => leaving)) return undefined;
    newest?.retire();
    if (!this.isWorthFilling(slot, demand) || !this.source.claim(slot.number)) return undefined;
    this.spawn(slot);
    const successor = slot.workers.at(-1);
    return successor !== newest && successor?.session.ready ? successor : undefined;
  }

  /** A pool loads a stage, or starts a worker, only for calls that none of its others is about to take. */
  private isWorthFilling({ number }: WorkerSlot, { calls, mayStart }: Demand): boolean {
    const readiness = this.source.readiness(number);
    if (readiness === "warm") return true;
    return mayStart && calls > this.workers.filter(({ session }) => session.loading).length;
  }

  /** Stops the workers in this slot that have had their last call. */
  stopFinished({ workers }: WorkerSlot): void {
    for (const worker of workers) {
      if (worker.calls.size === 0 && this.isSpent(worker)) worker.retire();
      worker.stopIfDone();
    }
  }

  async close(reason: unknown): Promise<void> {
    this.closed = this.closing = true;
    this.opening?.resolve();
    this.slowStarts.close();
    const { workers } = this;
    for (const worker of workers) worker.stop(reason);
    this.source.close();
    await Promise.all(workers.map((worker) => worker.session.gone));
    if (this.teardownError) throw this.teardownError;
  }

  fail(error: Error): void {
    if (this.closed) return;
    this.closed = true;
    this.slowStarts.close();
    if (this.opening) this.opening.reject(error);
    else this.host.fatal(error);
  }

  private isSpent(worker: WorkerHandle): boolean {
    return worker.session.lease.allowance <= 0;
  }

  private spawn(given: WorkerSlot): void {
    if (this.closed) return;
    const slot = given as OwnSlot;
    const launch = this.launch!;
    const lease = (borrower: Borrower) => this.source.lease(slot.number, launch, borrower);
    try {
      const worker: WorkerHandle = new WorkerHandle(++this.spawned, launch, lease, {
        ...this.events,
        ready: (ready, warm) => this.joined(slot, worker, ready, warm),
        startFailed: (error) => this.startFailed(slot, worker, error),
        teardownFailed: (error) => this.closing ? this.teardownError ??= error : this.fail(error),
        exit: (error, death) => this.left(slot, worker, error, death),
        released: () => this.events.change(() => this.remove(slot, worker)),
      });
      slot.workers.push(worker);
      worker.session.start(this.init);
      this.slowStarts.watch(worker.session);
    } catch (error) {
      this.fail(cannotStart(this.spec, this.place, error));
    }
  }

  /** A replacement may meet a passing fault, such as a database that restarts, so a live run tries twice. */
  private mayTryAgain(slot: OwnSlot): boolean {
    const isFirst = !slot.lastStartFailed && !this.opening && this.host.itemTimeouts;
    slot.lastStartFailed = true;
    return isFirst;
  }

  private startFailed(slot: OwnSlot, worker: WorkerHandle, error: Error): void {
    if (!this.mayTryAgain(slot)) return this.fail(error);
    this.events.change(() => {
      worker.retire();
      worker.stopIfDone();
    });
  }

  private joined(slot: OwnSlot, worker: WorkerHandle, ready: Ready, warm: boolean): void {
    this.ready ??= ready;
    slot.lastStartFailed = false;
    this.slowStarts.forget(worker.session);
    if (!warm) this.host.workerStart(worker.number, worker.session.worker.connection.pid);
    const isOpen = () => this.slots.every(({ workers }) => workers.at(-1)?.started);
    if (this.opening && (this.source.shared || isOpen())) {
      this.opening.resolve();
      this.opening = undefined;
    }
    this.events.change();
  }

  private left(
    slot: OwnSlot,
    worker: WorkerHandle,
    error: Error | undefined,
    death: Exit | undefined,
  ): void {
    if (death) {
      slot.failedStarts = worker.hasRunCalls ? 0 : slot.failedStarts + 1;
      // A signal may have come from outside; anything else would probably end the next start as well.
      const hopeless = !worker.started && !(worker.mayBeOtherRuns(death) && isExcused(slot)) &&
        (this.opening || (!death.signal || death.outOfMemory) && !this.mayTryAgain(slot));
      if (hopeless || slot.failedStarts >= MAX_FAILED_STARTS) this.fail(error!);
    }
    if (worker.started) this.host.workerExit(worker.number, !this.closed, error);
    this.events.change(() => {
      // The worker stays in its slot meanwhile, where a call that is cancelled is looked for.
      worker.flushFailures();
      this.remove(slot, worker);
      // After `recycle`, or several failed starts, the next worker waits until it is needed.
      const wanted = error && (slot.failedStarts <= 1 || this.opening);
      const vacant = slot.workers.every(({ retiring }) => retiring);
      if (wanted && vacant && !this.source.shared) this.spawn(slot);
    });
  }

  private remove(slot: OwnSlot, worker: WorkerHandle): void {
    this.slowStarts.forget(worker.session);
    slot.workers = slot.workers.filter((other) => other !== worker);
    if (this.source.shared) this.fillFirstSlots();
  }
}
