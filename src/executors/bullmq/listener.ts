/** A server's side of Redis: it opens and closes the connections, and answers the runs' notices. */
import { toError, WorkerError } from "../../errors.ts";
import type { StageFunction } from "../../plan/plan.ts";
import { within } from "../../util/within.ts";
import { checkAccess } from "./access.ts";
import { Intake, MAX_STALLS, POLL } from "./intake.ts";
import { KnownRuns } from "./known_runs.ts";
import type { ServeOptions } from "./options.ts";
import { Pools } from "./pools.ts";
import * as protocol from "./protocol.ts";
import { Connections, loadPackages, reasonOf, type Redis, type Worker } from "./redis.ts";
import { Replies } from "./replies.ts";
import type { KnownRun } from "./served_job.ts";
import type { Address } from "./settings.ts";

const CONNECT_TIMEOUT = 10_000;

export class Listener {
  private readonly id = crypto.randomUUID();
  private readonly address: Address;
  private readonly stallTimeout: number;
  private readonly onError: (error: Error) => void;
  private readonly pools: Pools;
  private readonly connections: Connections;
  private readonly runs: KnownRuns;
  /** Results have a connection of their own, so that no lock or hello waits behind them. */
  private uploads!: Redis;
  private redis!: Redis;
  private worker: Worker | undefined;
  private intake: Intake | undefined;
  private timer: ReturnType<typeof setInterval> | undefined;
  private state: "open" | "closing" | "closed" = "open";
  private troubled = false;

  constructor(address: Address, tasks: Map<string, StageFunction | URL>, options: ServeOptions) {
    this.address = address;
    this.stallTimeout = Math.ceil(options.stallTimeout ?? 10_000);
    this.onError = options.onError ?? ((error) => console.error(`millrace: ${error.message}`));
    this.pools = new Pools(
      tasks,
      options,
      (error) => this.report(error),
      () => this.intake?.wake(),
    );
    this.connections = new Connections(address, (reason) => this.trouble(reason));
    this.runs = new KnownRuns((run) =>
      new Replies(this.redis, this.uploads, protocol.streamOf(address, run), this.trouble)
    );
  }

  async open(): Promise<void> {
    const { Redis, Worker } = await loadPackages();
    const connect = () => this.connections.open(Redis, CONNECT_TIMEOUT);
    const [redis, uploads, subscriber] = await Promise.all([connect(), connect(), connect()]);
    const recovered = () => void (this.troubled = false);
    this.redis = redis.on("ready", recovered);
    this.uploads = uploads;
    try {
      await checkAccess(redis, this.address);
      this.worker = new Worker(this.address.queue, null, {
        connection: redis,
        lockDuration: this.stallTimeout,
        stalledInterval: Math.ceil(this.stallTimeout / 4),
        maxStalledCount: MAX_STALLS,
        drainDelay: POLL / 1000,
      }).on("error", this.trouble);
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
    this.intake = new Intake(this.worker, {
      runs: this.runs,
      pools: this.pools,
      checkAccess: () => checkAccess(redis, this.address),
      trouble: this.trouble,
      recovered,
      report: (error) => this.report(error),
    });
  }

  async close(timeout: number): Promise<void> {
    this.state = "closing";
    await this.intake?.close(timeout, this.whileConnected);
    this.state = "closed";
    clearInterval(this.timer);
    if (this.worker) await this.whileConnected(2000, this.worker.close(true));
    this.connections.close();
    await this.pools.close();
  }

  /** Without Redis no result could be delivered, so the wait ends if it does not come straight back. */
  private readonly whileConnected = async (
    limit: number,
    done: Promise<unknown>,
  ): Promise<void> => {
    const { redis } = this;
    if (redis.status !== "ready") return within(0, done);
    let onError!: () => void;
    const refused = new Promise<void>((resolve) =>
      redis.on("error", onError = () => redis.status === "connecting" && resolve())
    );
    await within(limit, Promise.race([done, refused]));
    redis.off("error", onError);
  };

  private hear(text: string): void {
    if (this.state === "closed") return;
    try {
      const notice: protocol.Notice = JSON.parse(text);
      const run = this.runs.hear(notice);
      if (notice.kind === "beat") this.greet(notice, run);
      this.intake?.wake();
    } catch (error) {
      this.report(new Error(`Ignored a notice that cannot be read: ${toError(error).message}`));
    }
  }

  /** A hello keeps the run waiting, so only a server that can be of use to it says one. */
  private greet(notice: protocol.Notice, run: KnownRun): void {
    const { replies } = run;
    const fatal = (error: unknown) => replies.fatal(error);
    const hello = (generates?: boolean) => {
      const message: protocol.Hello = { version: protocol.VERSION, server: this.id, generates };
      replies.say("hello", JSON.stringify(message));
    };
    if (this.uploads.status !== "ready") return;
    const failure = this.intake?.failure;
    if (failure && run.jobs.size === 0) {
      if (notice.readsRefusals) replies.say("refusal", reasonOf(failure, this.address));
      return;
    }
    if (notice.version !== protocol.VERSION || this.state !== "open") return hello();
    try {
      const pool = run.pool = this.pools.find(notice);
      if (!pool.ready) hello();
      pool.opened.then(() => hello(pool.executor.generates), fatal);
    } catch (error) {
      fatal(error);
    }
  }

  private renew(): void {
    // A server that cannot send results lets its jobs go to others.
    if (this.redis.status !== "ready" || this.uploads.status !== "ready") return;
    this.intake!.extendLocks(this.stallTimeout);
    this.runs.sweep();
  }

  /** Reports once for each outage, which every command and connection would otherwise repeat. */
  private readonly trouble = (error: unknown): void => {
    if (this.troubled || this.state !== "open") return;
    this.troubled = true;
    const { label } = this.address;
    const reason = reasonOf(error, this.address);
    this.report(new WorkerError(`Redis at ${label} failed: ${reason}. The server keeps trying.`));
  };

  private report(error: Error): void {
    // Outside the caller's stack, so that a listener that throws cannot break a job.
    queueMicrotask(() => this.onError(error));
  }
}
