/** Where a stage gets its workers: it starts its own, or it borrows those of a `pool()`. */
import type { Ready } from "../../protocol/control.ts";
import type { Exit } from "../../runtime/handle.ts";
import type { Isolation } from "../../runtime/isolation.ts";
import type { Launch, WorkerInit } from "./launch.ts";
import { type LoadedStage, WorkerLifecycle } from "./worker_lifecycle.ts";

/** What the owner of a worker sees of the session that borrows it. */
export interface Borrower {
  /** Calls that it has been sent and has not handed back. */
  readonly given: number;
  /** It holds calls, if only paused generators. */
  readonly busy: boolean;
  /** Code of its stage is running, or about to. */
  readonly active: boolean;
  /** The timeout, or the like, for which it has been told to go. */
  readonly fault: Error | undefined;
  /** It is to take no more calls. */
  retire(): void;
  /** Gives up its calls, and tells whether they have all ended. It never settles on a blocked worker. */
  close(reason: unknown): Promise<boolean>;
  /** It ends, and the worker lives on. */
  release(): void;
  teardownFailed(error: Error | undefined, death?: Exit): void;
}

/** One session's hold on a worker. */
export interface Lease {
  readonly worker: WorkerLifecycle;
  /** The calls that the worker may still be given before it is replaced. */
  readonly allowance: number;
  /** Another run has had code in the worker, and may have left a timer or a promise behind. */
  readonly servedOtherRuns?: boolean;
  /** The worker has ended, and some stage had calls in it. */
  endedBusy?(): boolean;
  /** Gives the stage at once if the worker has it already. */
  load(init: WorkerInit): LoadedStage | Promise<LoadedStage>;
  /** The session's calls have changed. */
  changed?(): void;
  /** The session is over. With `replace`, the worker is not to be used again. */
  end(reason: unknown, busy: boolean, replace: boolean): void;
}

/** How soon a slot could take a call: now, once the stage is loaded, or once a worker has started. */
export type Readiness = "warm" | "running" | "empty";

export interface WorkerSource {
  /** The workers belong to a pool, and a stage uses only those that its work needs. */
  readonly shared: boolean;
  readonly place: Isolation;
  /** Calls may have timeouts from now on. Tells whether the workers move to subprocesses for that. */
  requireProcesses(): boolean;
  /** Lets workers start while the stage's code is being checked, and gives how many slots to open. */
  begin(launch: Launch): number;
  /** What the stage's function is, if an earlier run has found that out. */
  known(init: WorkerInit): Ready | undefined;
  readiness(slot: number): Readiness;
  /** How many other runs would have this slot before the stage does. */
  rivalsAt(slot: number): number;
  /** Whether the stage may start work in this slot now. If not, it is woken when it may. */
  claim(slot: number): boolean;
  /** Throws if a worker has to be started and cannot be. */
  lease(slot: number, launch: Launch, borrower: Borrower): Lease;
  close(): void;
}

export class OwnWorkers implements WorkerSource {
  readonly shared = false;
  place: Isolation;

  constructor(place: Isolation) {
    this.place = place;
  }

  requireProcesses(): boolean {
    this.place = "process";
    return true;
  }

  begin({ spec }: Launch): number {
    return spec.workers;
  }

  known(): undefined {}

  readiness(): Readiness {
    return "warm";
  }

  rivalsAt(): number {
    return 0;
  }

  claim(): boolean {
    return true;
  }

  lease(_slot: number, { connect, options, host, spec }: Launch, borrower: Borrower): Lease {
    const worker = new WorkerLifecycle(connect, options, {
      inContext: host.inRunContext,
      teardownFailed: (_stages, error, death) => borrower.teardownFailed(error, death),
      exit: () => worker.ranPlainCalls && host.tookFastPath?.("plainCalls"),
    });
    return {
      worker,
      get allowance() {
        return (spec.recycle ?? Infinity) - borrower.given;
      },
      load: (init) => worker.load(init),
      end: (reason, busy) => worker.stop(reason, busy),
    };
  }

  close(): void {}
}
