/** One stage's way to the workers of a `pool()`, for one run. */
import { isGeneratorFunction } from "../../../call/classify.ts";
import { ConfigError, show } from "../../../errors.ts";
import type { StageSpec } from "../../../plan/plan.ts";
import type { PoolSpec } from "../../../plan/pool.ts";
import type { Ready } from "../../../protocol/control.ts";
import type { Isolation } from "../../../runtime/isolation.ts";
import type { ExecutorHost } from "../../executor.ts";
import type { Launch, WorkerInit } from "../launch.ts";
import { hasTimeout, isolationNeeded } from "../stage_rules.ts";
import type { Borrower, Lease, Readiness, WorkerSource } from "../worker_source.ts";
import { placeOf } from "../connection.ts";
import { SharedWorkers } from "./shared_workers.ts";
import type { Claimant, Role } from "./turns.ts";

/** What the pool needs of the stage's executor. */
export interface PoolUser extends Pick<Claimant, "timed" | "waits" | "wake"> {
  /** The pool's workers are of this kind from now on. */
  relocate(place: Isolation): void;
}

/** What kind of workers an `"auto"` pool has now, and the stages that use it. */
interface Placement {
  place: Isolation;
  readonly users: Set<BorrowedWorkers>;
}

const placements = new WeakMap<PoolSpec, Placement>();

export class BorrowedWorkers implements WorkerSource, Claimant {
  readonly shared = true;
  readonly run: object;
  readonly role: Role;
  readonly inRunContext: (task: () => void) => void;
  private readonly spec: StageSpec;
  private readonly host: ExecutorHost;
  private readonly user: PoolUser;
  private readonly workers: SharedWorkers;
  private readonly placement: Placement;
  private needs: Isolation | undefined;
  private init: WorkerInit | undefined;

  /** Throws a `ConfigError` if the stage needs another kind of worker than one that is running. */
  constructor(spec: StageSpec, host: ExecutorHost, user: PoolUser) {
    const pool = spec.pool!;
    this.spec = spec;
    this.host = host;
    this.user = user;
    this.run = host.position?.run ?? this;
    this.role = roleOf(spec);
    this.inRunContext = host.inRunContext;
    this.workers = pool.workers(() => new SharedWorkers(pool));
    const place = pool.isolation === "auto" ? "thread" : pool.isolation;
    this.placement = placements.get(pool) ?? { place, users: new Set() };
    placements.set(pool, this.placement);
    const needs = pool.isolation === "auto" ? isolationNeeded(spec) : place;
    const rival = this.require(needs);
    if (rival) throw conflict(spec, needs!, rival.spec);
    this.placement.users.add(this);
  }

  get place(): Isolation {
    return this.placement.place;
  }

  /** Later stages go first, unless that could keep an urgent item, or a whole branch, waiting. */
  get rank(): number {
    const { position } = this.host;
    return !position || position.hasFreeBranches || position.servesByPriority() ? 0 : position.id;
  }

  get timed(): boolean {
    return this.user.timed;
  }

  get waits(): boolean {
    return this.user.waits;
  }

  /** Makes the pool's workers of this kind, or gives the stage that needs them as they are. */
  private require(needs: Isolation | undefined): BorrowedWorkers | undefined {
    const { placement } = this;
    if (needs !== undefined && needs !== placement.place) {
      const rival = [...placement.users].find((other) => other.needs === placement.place);
      if (rival) return rival;
      placement.place = needs;
      for (const worker of this.workers.all) worker.retire();
      for (const other of placement.users) {
        if (other !== this) other.inRunContext(() => other.user.relocate(needs));
      }
      this.workers.changedSoon();
    }
    this.needs = needs;
  }

  requireProcesses(): boolean {
    return this.require("process") === undefined;
  }

  begin(launch: Launch): number {
    const { position } = this.host;
    // A server has promised all of its workers to the run that asks for a task.
    const count = Math.min(this.spec.workers, position ? position.inputs || 1 : Infinity);
    if (placeOf(launch) === this.place) this.workers.prestart(count, launch);
    return count;
  }

  known(init: WorkerInit): Ready | undefined {
    this.init = init;
    return this.workers.all.map((worker) => worker.loaded(init)).find(Boolean)?.ready;
  }

  readiness(slot: number): Readiness {
    const worker = this.workers.current(slot, this.role);
    return !worker ? "empty" : this.init && worker.loaded(this.init) ? "warm" : "running";
  }

  rivalsAt(slot: number): number {
    return this.workers.rivalsAt(slot, this.run);
  }

  claim(slot: number): boolean {
    return this.workers.claim(slot, this);
  }

  wake(): void {
    this.workers.withdraw(this);
    this.inRunContext(() => this.user.wake());
  }

  lease(slot: number, launch: Launch, borrower: Borrower): Lease {
    const { workers, role } = this;
    const current = workers.current(slot, role);
    const fits =
      (current?.lifecycle.connection.medium === "thread") === (placeOf(launch) === "thread");
    if (!fits) current?.retire();
    return (workers.current(slot, role) ?? workers.start(slot, launch)).lend(borrower, this);
  }

  close(): void {
    this.placement.users.delete(this);
    this.workers.withdraw(this);
    this.workers.changedSoon();
  }
}

function roleOf(spec: StageSpec): Role {
  // Only a worker can tell what a module exports, and by then the stage has its state there.
  if (typeof spec.fn !== "function") return hasTimeout(spec) ? "timeout" : "generator";
  if (!isGeneratorFunction(spec.fn)) return hasTimeout(spec) ? "timeout" : undefined;
  return hasTimeout(spec) ? "generator with timeout" : "generator";
}

function conflict(spec: StageSpec, needs: Isolation, rival: StageSpec): ConfigError {
  const kinds = {
    thread: "threads, for its isolation or the shared memory that it captures",
    process: "subprocesses, for its isolation or to enforce a timeout or maxMemory",
  };
  return new ConfigError(
    `Cannot run stage ${show(spec.name)} in this pool: it needs ${kinds[needs]}, while stage ` +
      `${show(rival.name)} needs ${kinds[needs === "thread" ? "process" : "thread"]}. ` +
      "Give one of them a pool of its own",
  );
}
