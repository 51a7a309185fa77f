/**
 * A server's side of Redis: it takes jobs and answers notices. It fetches jobs itself, as BullMQ's
 * "manually processing jobs" pattern has it, because a paused generator must make room for another.
 */
import { show, toError, WorkerError } from "../../errors.ts";
import type { StageFunction } from "../../plan/plan.ts";
import type { ServeOptions } from "./options.ts";
import { Pools } from "./pools.ts";
import * as protocol from "./protocol.ts";
import { within } from "../../util/within.ts";
import { Connections, type Job, loadPackages, reasonOf } from "./redis.ts";
import type { Redis, Worker } from "./redis.ts";
import { Replies } from "./replies.ts";
import { type KnownRun, ServedJob } from "./served_job.ts";
import type { Address } from "./settings.ts";

/** How often a job may outlive a server before its items fail. */
const MAX_STALLS = 3;
const CONNECT_TIMEOUT = 10_000;
/** Milliseconds for which one request for a job waits, and so the longest that closing waits for it. */
const POLL = 250;

/** Milliseconds after a notice for which its run is taken to be alive without asking Redis. */
const RECENT = 2000;

const ignore = (): void => {};

interface Held {
  served: ServedJob | undefined;
  /** The server is closing, and the job goes back to the queue. */
  returned: boolean;
  finished: Promise<void> | undefined;
}

export class Listener {
  private readonly id = crypto.randomUUID();
  private readonly address: Address;
  private readonly stallTimeout: number;
  private readonly onError: (error: Error) => void;
  private readonly pools: Pools;
  private readonly connections: Connections;
  private readonly runs = new Map<string, KnownRun>();
  private readonly held = new Map<Job, Held>();
  private redis!: Redis;
  private worker!: Worker;
  private timer: ReturnType<typeof setInterval> | undefined;
  private fetching: Promise<void> | undefined;
  private wake = ignore;
  private state: "open" | "closing" | "closed" = "open";
  private troubled = false;

  constructor(address: Address, tasks: Map<string, StageFunction | URL>, options: ServeOptions) {
    this.address = address;
    this.stallTimeout = Math.ceil(options.stallTimeout ?? 10_000);
    this.onError = options.onError ?? ((error) => console.error(`millrace: ${error.message}`));
    this.pools = new Pools(tasks, options, (error) => this.report(error));
    this.connections = new Connections(address, (reason) => this.trouble(reason));
  }

  async open(): Promise<void> {
    const { Redis, Worker } = await loadPackages();
    const [redis, subscriber] = await Promise.all([
      this.connections.open(Redis, CONNECT_TIMEOUT),
      this.connections.open(Redis, CONNECT_TIMEOUT),
    ]);
    this.redis = redis.on("ready", () => this.troubled = false);
    try {
      this.worker = new Worker(this.address.queue, null, {
        connection: redis,
        lockDuration: this.stallTimeout,
        stalledInterval: Math.ceil(this.stallTimeout / 4),
        maxStalledCount: MAX_STALLS,
        drainDelay: POLL / 1000,
      }).on("error", (error) => this.trouble(error));
      await this.worker.waitUntilReady();
      await this.worker.startStalledCheckTimer();
      subscriber.on("message", (_, text) => this.hear(text));
      await subscriber.subscribe(protocol.channelOf(this.address));
    } catch (error) {
      await this.close(0);
      const reason = reasonOf(error, this.address);
      throw new WorkerError(`Cannot serve on Redis at ${this.address.label}: ${reason}`);
    }
    this.timer = setInterval(() => this.renew(), Math.min(this.stallTimeout / 4, 5000));
    this.fetching = this.fetch();
  }

  async close(timeout: number): Promise<void> {
    this.state = "closing";
    this.wake();
    const finished = () => Promise.all([...this.held.values()].map((held) => held.finished));
    // Without Redis, no result could be delivered.
    const grace = (limit: number) => this.redis.status === "ready" ? limit : 0;
    await within(grace(POLL + 2000), Promise.resolve(this.fetching));
    await within(grace(timeout), finished());
    for (const held of this.held.values()) {
      held.returned = true;
      held.served?.drop();
    }
    await within(grace(2000), finished());
    this.state = "closed";
    clearInterval(this.timer);
    if (this.worker) await within(2000, this.worker.close(true));
    this.connections.close();
    await this.pools.close();
  }

  private async fetch(): Promise<void> {
    // One job more than there are slots, so that no worker waits for Redis.
    const room = this.pools.workers * this.pools.concurrency + 1;
    for (let count = 0; this.state === "open";) {
      let busy = 0;
      for (const { jobs } of this.runs.values()) for (const job of jobs) if (!job.idle) busy++;
      if (busy >= room) {
        await new Promise<void>((resolve) => this.wake = resolve);
        continue;
      }
      try {
        const job = await this.worker.getNextJob(`${this.id}:${count++}`);
        if (!job || this.state as string === "closed") continue;
        const held: Held = { served: undefined, returned: false, finished: undefined };
        this.held.set(job, held);
        held.finished = this.process(job, held).catch((error) => this.trouble(error))
          .then(() => void this.held.delete(job));
      } catch (error) {
        this.trouble(error);
        if (this.state === "open") await within(POLL, new Promise(ignore));
      }
    }
  }

  private async process(job: Job, held: Held): Promise<void> {
    const data = job.data as protocol.JobData | null;
    if (data?.version !== protocol.VERSION || typeof data.run !== "string") {
      const error = new Error(`Job ${show(job.name)} was not made by this version of millrace`);
      this.report(error);
      return void await job.moveToFailed(error, job.token!, false);
    }
    const run = this.runOf(data.run);
    try {
      const served = held.served = new ServedJob(data, run, () => this.wake());
      run.jobs.add(served);
      if (performance.now() - run.heardAt < RECENT || await run.replies.runIsAlive()) {
        const pool = this.pools.find(data);
        if (!pool.ready) await Promise.race([pool.opened, served.done]);
        if (job.deferredFailure) served.fail(stalled(data.stage));
        else served.start(pool);
        await served.done;
        pool.remove(served);
      }
    } catch (error) {
      run.replies.fatal(error);
    }
    run.jobs.delete(held.served!);
    this.wake();
    // The replies come first: a run takes a job that has left Redis as fully answered.
    await run.replies.flush();
    // Either fails only if the lock ran out, and then BullMQ has given the job to another server.
    const token = job.token!;
    await (held.returned ? job.moveToWait(token) : job.moveToCompleted(null, token, false)).then(
      () => this.troubled = false,
      ignore,
    );
  }

  private runOf(id: string): KnownRun {
    let run = this.runs.get(id);
    if (!run) {
      const stream = protocol.streamOf(this.address, id);
      const replies = new Replies(this.redis, stream, (error) => this.trouble(error));
      run = {
        replies,
        jobs: new Set(),
        cancelled: new Set(),
        recalled: new Set(),
        allowed: new Map(),
        heardAt: -Infinity,
      };
      this.runs.set(id, run);
    }
    return run;
  }

  private hear(text: string): void {
    if (this.state === "closed") return;
    try {
      const notice: protocol.Notice = JSON.parse(text);
      const run = this.runOf(notice.run);
      run.heardAt = performance.now();
      if (notice.kind === "end") return this.forget(notice.run, run);
      if (notice.kind === "beat") this.greet(notice, run);
      if (notice.version !== protocol.VERSION) return;
      run.cancelled = new Set(notice.cancelled);
      run.recalled = new Set(notice.recalled);
      run.allowed = new Map(notice.allowed);
      for (const job of run.jobs) job.update();
    } catch (error) {
      this.report(new Error(`Ignored a notice that cannot be read: ${toError(error).message}`));
    }
  }

  private greet(notice: protocol.Notice, { replies }: KnownRun): void {
    const fatal = (error: unknown) => replies.fatal(error);
    const hello = (generates?: boolean) => {
      const message: protocol.Hello = { version: protocol.VERSION, server: this.id, generates };
      replies.write("hello", JSON.stringify(message));
    };
    if (notice.version !== protocol.VERSION || this.state !== "open") return hello();
    try {
      const pool = this.pools.find(notice);
      if (!pool.ready) hello();
      pool.opened.then(() => hello(pool.executor.generates), fatal);
    } catch (error) {
      fatal(error);
    }
  }

  private forget(id: string, run: KnownRun): void {
    this.runs.delete(id);
    for (const job of run.jobs) job.drop();
  }

  /** Keeps the locks of the jobs in hand, and lets go of runs that ended without a word. */
  private renew(): void {
    if (this.redis.status !== "ready") return;
    for (const job of this.held.keys()) job.extendLock(job.token!, this.stallTimeout).catch(ignore);
    for (const [id, run] of this.runs) {
      if (performance.now() - run.heardAt < RECENT) continue;
      run.replies.runIsAlive().then((alive) => alive || this.forget(id, run), ignore);
    }
  }

  /** Reports once for each outage, which every command and connection would otherwise repeat. */
  private trouble(error: unknown): void {
    if (this.troubled || this.state !== "open") return;
    this.troubled = true;
    const { label } = this.address;
    const reason = reasonOf(error, this.address);
    this.report(new WorkerError(`Redis at ${label} failed: ${reason}. The server keeps trying.`));
  }

  private report(error: Error): void {
    // Outside the caller's stack, so that a listener that throws cannot break a job.
    queueMicrotask(() => this.onError(error));
  }
}

function stalled(stage: string): WorkerError {
  return new WorkerError(
    `Stage ${show(stage)} lost ${MAX_STALLS + 1} servers in a row while they had this item's job`,
  );
}
