/** The workers of a stage: starts them, replaces them and stops them. */
import type { StageSpec } from "../../plan/plan.ts";
import type { Ready } from "../../protocol/control.ts";
import type { Exit } from "../../runtime/handle.ts";
import type { Isolation } from "../../runtime/isolation.ts";
import { refuseWhileLoading } from "../../shipping/ancestry.ts";
import type { ExecutorHost } from "../executor.ts";
import { type Launch, prepare } from "./launch.ts";
import { cannotStart } from "./worker_errors.ts";
import { type CallEvents, WorkerHandle } from "./worker_handle.ts";

/** One of a stage's `workers`, which a worker and then its replacements fill. */
export interface WorkerSlot {
  /** The last is the newest. Any before it are retiring. */
  readonly workers: readonly WorkerHandle[];
}

interface OwnSlot extends WorkerSlot {
  workers: WorkerHandle[];
  /** Workers in a row that died without having done anything. */
  failedStarts: number;
}

interface SupervisorEvents extends CallEvents {
  /** Makes a change to the workers, and then gives out what calls it can. */
  change(apply?: () => void): void;
}

/** A stage is given up after this many in a row. Fewer could be one item's doing; see crash_blame.ts. */
const MAX_FAILED_STARTS = 8;

export class Supervisor {
  readonly slots: readonly WorkerSlot[];
  place: Isolation;
  ready: Ready | undefined;
  /** It starts no more workers. */
  closed = false;
  private readonly spec: StageSpec;
  private readonly host: ExecutorHost;
  private readonly events: SupervisorEvents;
  private launch: Launch | undefined;
  private spawned = 0;
  private opening: { resolve(): void; reject(error: unknown): void } | undefined;
  private closing = false;
  private teardownError: Error | undefined;

  constructor(spec: StageSpec, host: ExecutorHost, place: Isolation, events: SupervisorEvents) {
    this.spec = spec;
    this.host = host;
    this.place = place;
    this.events = events;
    this.slots = Array.from(
      { length: spec.workers },
      (): OwnSlot => ({ workers: [], failedStarts: 0 }),
    );
  }

  get workers(): WorkerHandle[] {
    return this.slots.flatMap((slot) => slot.workers);
  }

  /** Resolves when every worker is ready, or when the supervisor is closed. */
  async open(): Promise<void> {
    refuseWhileLoading(this.spec.name);
    const launch = this.launch = await prepare(this.spec, this.host, this.place);
    if (this.closed) return;
    await new Promise<void>((resolve, reject) => {
      this.opening = { resolve, reject };
      for (const slot of this.slots) this.spawn(slot);
      launch.init().catch((error) => this.fail(error));
    });
  }

  /** Replaces every worker with one of another kind. */
  async relocate(place: Isolation): Promise<void> {
    const launch = await prepare(this.spec, this.host, place);
    await launch.init();
    this.launch = launch;
    this.place = place;
    for (const worker of this.workers) worker.retire();
  }

  /**
   * The worker in this slot that takes calls, if it is ready. Where there is none, a successor is
   * started once the old workers leave a slot free for it and none of them is still tearing down.
   */
  workerFor(slot: WorkerSlot, occupied: number, concurrency: number): WorkerHandle | undefined {
    const newest = slot.workers.at(-1);
    if (newest && !newest.retiring && !this.isSpent(newest)) {
      return newest.lifecycle.state === "ready" ? newest : undefined;
    }
    // With `recycle`, the successor waits for the last call, so that `teardown` precedes its `setup`.
    const room = occupied < (newest && !newest.retiring ? 1 : concurrency);
    if (!room || slot.workers.some(({ leaving }) => leaving)) return undefined;
    newest?.retire();
    this.spawn(slot);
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
    const { workers } = this;
    for (const worker of workers) worker.close(reason);
    await Promise.all(workers.map((worker) => worker.lifecycle.gone));
    if (this.teardownError) throw this.teardownError;
  }

  fail(error: Error): void {
    if (this.closed) return;
    this.closed = true;
    if (this.opening) this.opening.reject(error);
    else this.host.fatal(error);
  }

  private isSpent(worker: WorkerHandle): boolean {
    return worker.calls.given >= (this.spec.recycle ?? Infinity);
  }

  private spawn(given: WorkerSlot): void {
    if (this.closed) return;
    const slot = given as OwnSlot;
    try {
      const worker: WorkerHandle = new WorkerHandle(++this.spawned, this.launch!, {
        ...this.events,
        ready: (ready) => this.joined(worker, ready),
        startFailed: (error) => this.fail(error),
        teardownFailed: (error) => this.closing ? this.teardownError ??= error : this.fail(error),
        exit: (error, death) => this.left(slot, worker, error, death),
      });
      slot.workers.push(worker);
    } catch (error) {
      this.fail(cannotStart(this.spec, this.place, error));
    }
  }

  private joined(worker: WorkerHandle, ready: Ready): void {
    this.ready = ready;
    this.host.workerStart(worker.number, worker.lifecycle.connection.pid);
    if (this.opening && this.slots.every(({ workers }) => workers.at(-1)?.started)) {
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
      // A signal may have come from outside; anything else would end the next start as well.
      const hopeless = !worker.started && (this.opening || !death.signal || death.outOfMemory);
      if (hopeless || slot.failedStarts >= MAX_FAILED_STARTS) this.fail(error!);
    }
    if (worker.started) this.host.workerExit(worker.number, !this.closed, error);
    this.events.change(() => {
      // The worker stays in its slot meanwhile, where a call that is cancelled is looked for.
      worker.flushFailures();
      slot.workers = slot.workers.filter((other) => other !== worker);
      // After `recycle`, or several failed starts, the next worker waits until it is needed.
      const wanted = error && (slot.failedStarts <= 1 || this.opening);
      if (wanted && slot.workers.every(({ retiring }) => retiring)) this.spawn(slot);
    });
  }
}
