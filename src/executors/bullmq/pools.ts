/** A server's workers and its tasks. A task is opened when a run first asks for it. */
import { ConfigError, RunError, show, toError } from "../../errors.ts";
import type { StageFunction } from "../../plan/plan.ts";
import { PoolSpec } from "../../plan/pool.ts";
import { systemClock } from "../../runtime/clock.ts";
import { WorkerExecutor } from "../pool/worker_executor.ts";
import { BorrowedWorkers } from "../pool/shared/borrowed_workers.ts";
import type { ServeOptions } from "./options.ts";
import type { Request } from "./protocol.ts";
import type { ServedJob } from "./served_job.ts";
import { TaskPool } from "./task_pool.ts";

export class Pools {
  readonly workers: number;
  readonly concurrency: number;
  private readonly tasks: ReadonlyMap<string, StageFunction | URL>;
  private readonly options: ServeOptions;
  private readonly report: (error: Error) => void;
  private readonly onChange: () => void;
  /**
   * A pool's worker runs one task at a time. With a `concurrency`, one waiting call would thus keep
   * all of its slots from the other tasks, so each task then has workers of its own.
   */
  private readonly shared: PoolSpec | undefined;
  private readonly pools = new Map<string, TaskPool<ServedJob>>();
  private readonly closing = new Set<Promise<unknown>>();

  /** `onChange` is called when there may be room for another job. */
  constructor(
    tasks: ReadonlyMap<string, StageFunction | URL>,
    options: ServeOptions,
    report: (error: Error) => void,
    onChange: () => void,
  ) {
    this.tasks = tasks;
    this.options = options;
    this.report = report;
    this.onChange = onChange;
    const { workers: size, isolation, recycle, maxMemory } = options;
    const pool = new PoolSpec({ size, isolation, recycle, maxMemory, idleTimeout: Infinity });
    this.workers = pool.size;
    this.concurrency = options.concurrency ?? 1;
    this.shared = this.concurrency === 1 ? pool : undefined;
  }

  /** Throws a `ConfigError` for a task that this server was not started with. */
  find({ names, stage, filter, timed }: Request): TaskPool<ServedJob> {
    const name = names.find((name) => this.tasks.has(name));
    if (name === undefined) {
      throw new ConfigError(
        `Cannot run stage ${show(stage)}: a server on its queue has no task ${show(names[0])}, ` +
          `only ${
            [...this.tasks.keys()].map(show).join(", ")
          }. Give the task to serve() on every ` +
          "machine, or name another with bullmq({ task }).",
      );
    }
    const key = JSON.stringify([name, filter, timed]);
    return this.pools.get(key) ?? this.open(key, name, filter, timed);
  }

  private open(key: string, name: string, filter: boolean, timed: boolean): TaskPool<ServedJob> {
    const { workers, concurrency, shared } = this;
    const { isolation = "auto", capture, setup, teardown, recycle, maxMemory } = this.options;
    // A broken pool is forgotten, so that the next run tries again.
    const broke = (error: Error) => {
      if (this.pools.get(key) !== pool) return;
      this.pools.delete(key);
      pool.broken = true;
      for (const job of pool.jobs) job.failRun(error);
      pool.changed();
      this.report(error);
      const closed = executor.close(error).catch((error) => this.report(toError(error)));
      this.closing.add(closed);
      closed.then(() => this.closing.delete(closed));
    };
    const fn = this.tasks.get(name)!;
    const given = { isolation, capture, setup, teardown, recycle, maxMemory, pool: shared };
    const executor = new WorkerExecutor({ name, fn, filter, workers, concurrency, ...given }, {
      fatal: broke,
      workerStart() {},
      workerExit() {},
      pushLate() {
        throw new RunError(
          "On a server, an item can be fed back only during the call. " +
            "Call ctx.push before the task returns",
        );
      },
      inRunContext: (task) => task(),
      clock: systemClock,
      sharesItems: false,
      maxFailures: undefined,
      queueSize: Infinity,
      itemTimeouts: timed,
      // Ctrl-C must not fail items: either the program closes the server, or its jobs stall.
      handleSignals: true,
    }, shared && BorrowedWorkers);
    const pool: TaskPool<ServedJob> = new TaskPool(executor, workers, concurrency, {
      takenByOthers: () => {
        if (!shared) return 0;
        let taken = 0;
        for (const other of this.pools.values()) if (other !== pool) taken += other.taken;
        return taken;
      },
      changed: () => {
        for (const each of this.pools.values()) each.wakeWaiting();
        this.onChange();
      },
    });
    pool.opened.catch((error) => broke(toError(error)));
    this.pools.set(key, pool);
    return pool;
  }

  /** Rejects if a `teardown` throws, but only once every worker has ended. */
  async close(): Promise<void> {
    const pools = [...this.pools.values()];
    this.pools.clear();
    const closing = [...pools.map(({ executor }) => executor.close()), ...this.closing];
    const closed = Promise.allSettled(closing).then(() => this.shared?.close());
    for (const outcome of await Promise.allSettled([...closing, closed])) {
      if (outcome.status === "rejected") throw outcome.reason;
    }
  }
}
