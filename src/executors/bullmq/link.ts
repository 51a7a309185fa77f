/** A run's connection to Redis: it adds jobs, reads replies, beats, and notices silence. */
import type { Buffer } from "node:buffer";
import { ConfigError, show, toError, WorkerError } from "../../errors.ts";
import { unpack } from "../../codec/values.ts";
import * as protocol from "./protocol.ts";
import { within } from "../../util/within.ts";
import { Connections, loadPackages, type Queue, reasonOf, type Redis } from "./redis.ts";
import { Silence } from "./silence.ts";
import type { Address } from "./settings.ts";

/** What the link needs from the executor above it. None of these is called after `close`. */
interface LinkOwner {
  /** Whether anything waits for a server. An idle run does not mind silence. */
  waiting(): boolean;
  state(): protocol.RunState;
  ready(generates: boolean): void;
  events(events: protocol.CallEvent[], unpacking: number): void;
  /** The job has left Redis, and every reply to it has been passed to `events`. */
  gone(job: number): void;
  fail(error: Error): void;
}

const ignore = (): void => {};

export class Link {
  /** How many servers answered lately. */
  servers = 1;
  private readonly address: Address;
  private readonly request: protocol.Request;
  private readonly owner: LinkOwner;
  private readonly patience: number;
  private readonly silence: Silence;
  private readonly stream: string;
  private readonly connections: Connections;
  private redis: Redis | undefined;
  /** Jobs have a connection of their own, so that no beat waits behind them. */
  private uploads: Redis | undefined;
  private queue: Queue | undefined;
  /** The jobs that may be in Redis, and whether it has confirmed each. */
  private readonly jobs = new Map<number, boolean>();
  private readonly heard = new Set<string>();
  private timer: ReturnType<typeof setInterval> | undefined;
  /** Some server has been ready for the task. */
  private served = false;
  /** The number of the last job without items. These count down, away from the calls' ids. */
  private lastEmptyJob = 0;
  private beating = false;
  /** Beats that were due while Redis still owed the answer to an earlier one. */
  private unanswered = 0;
  private changed = false;
  private closed = false;

  constructor(address: Address, patience: number, request: protocol.Request, owner: LinkOwner) {
    this.address = address;
    this.request = request;
    this.owner = owner;
    this.patience = patience;
    this.silence = new Silence(address, patience);
    this.stream = protocol.streamOf(address, request.run);
    this.connections = new Connections(address, (reason) => this.silence.trouble = reason);
  }

  async open(): Promise<void> {
    const { Queue, Redis } = await loadPackages();
    const connect = () => this.connections.open(Redis, this.patience);
    const [redis, uploads, reader] = await Promise.all([connect(), connect(), connect()]);
    if (this.closed) return;
    this.redis = redis;
    this.uploads = uploads;
    this.queue = new Queue(this.address.queue, {
      connection: uploads,
      streams: { events: { maxLen: 100 } },
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
    }).on("error", ignore);
    this.timer = setInterval(() => this.tick(), this.silence.interval);
    this.beat();
    this.read(reader).catch((error) => this.refused(error));
  }

  /** Jobs are numbered by their first call. */
  add(job: Pick<protocol.JobData, "first" | "width" | "items" | "returnable">): void {
    const { first } = job;
    this.jobs.set(first, false);
    this.queue!.add(this.request.names[0]!, { ...this.request, ...job }, {
      jobId: this.idOf(first),
    })
      .then(() => this.jobs.has(first) && this.jobs.set(first, true), (e) => this.refused(e));
  }

  /** Takes a job out of the queue, unless a server already has it. */
  withdraw(job: number): void {
    this.queue!.remove(this.idOf(job)).catch(ignore);
  }

  /** Tells the servers soon of a change in the owner's `state`. */
  announce(): void {
    if (this.changed) return;
    this.changed = true;
    queueMicrotask(() => {
      this.changed = false;
      if (!this.closed) this.publish("change").catch(ignore);
    });
  }

  async close(): Promise<void> {
    this.closed = true;
    clearInterval(this.timer);
    // A command to a Redis that is down never settles.
    if (this.redis?.status === "ready") await within(2000, this.clear(this.redis));
    this.jobs.clear();
    this.connections.close();
    if (this.queue) await within(100, this.queue.close());
  }

  private async clear(redis: Redis): Promise<void> {
    await Promise.all([redis.del(this.stream), this.publish("end"), this.queue!.waitUntilReady()]);
    // A job that a server holds cannot be removed. The server drops it on hearing of the end.
    for (let pause = 1;; pause = Math.min(pause * 2, 50)) {
      for (const job of await this.missing([...this.jobs.keys()])) {
        if (this.jobs.get(job)) this.jobs.delete(job);
      }
      if (this.jobs.size === 0) return;
      for (const job of this.jobs.keys()) this.withdraw(job);
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  }

  private idOf(job: number): string {
    return `${this.request.run}-${job}`;
  }

  private async missing(jobs: number[]): Promise<number[]> {
    const keys = jobs.map((job) => this.queue!.toKey(this.idOf(job)));
    const found = await Promise.all(keys.map((key) => this.redis!.exists(key)));
    return jobs.filter((_, i) => found[i] === 0);
  }

  private publish(kind: protocol.Notice["kind"]): Promise<unknown> {
    const notice: protocol.Notice = {
      ...this.request,
      kind,
      readsRefusals: true,
      ...this.owner.state(),
    };
    return this.redis!.publish(protocol.channelOf(this.address), JSON.stringify(notice));
  }

  private tick(): void {
    const { silence } = this;
    if (this.heard.size > 0) this.servers = this.heard.size;
    else if (!this.served && this.jobs.size === 0) this.callForServers();
    this.heard.clear();
    if (silence.isTooLong(this.owner.waiting())) {
      const connected = this.redis!.status === "ready" && this.uploads!.status === "ready";
      const late = this.beating && (silence.trouble !== undefined || this.unanswered > 2);
      return this.fail(silence.explain(connected && !late));
    }
    this.beat();
  }

  /** Items are sent only once a server has answered, but a fleet may start none for an empty queue. */
  private callForServers(): void {
    const [bytes] = protocol.toBytes([[]]);
    this.add({ first: --this.lastEmptyJob, width: 1, items: bytes.toString("base64") });
  }

  /**
   * Keeps the stream alive, and looks for jobs that have left Redis. Their numbers go to the end of
   * the stream, so that they come back after the last reply that any server can have written.
   */
  private beat(): void {
    if (this.beating) return void this.unanswered++;
    this.beating = true;
    const confirmed = [...this.jobs].filter(([, added]) => added).map(([job]) => job);
    this.missing(confirmed).then(async (jobs) => {
      if (this.closed) return;
      await Promise.all([
        this.redis!.xadd(this.stream, "*", "mark", JSON.stringify(jobs)),
        this.redis!.pexpire(this.stream, protocol.RUN_LIFETIME),
        this.publish("beat"),
      ]);
      this.beating = false;
      this.unanswered = 0;
      if (this.uploads!.status === "ready") this.silence.trouble = undefined;
    }).catch((error) => this.refused(error));
  }

  /** An entry is deleted only once it has been read, so a broken connection loses none. */
  private async read(reader: Redis): Promise<void> {
    const watch = () => reader.stream.on("data", ({ length }) => this.silence.receiving(length));
    reader.on("connect", watch);
    watch();
    while (!this.closed) {
      const found = await reader.xreadBuffer(
        "COUNT",
        64,
        "BLOCK",
        5000,
        "STREAMS",
        this.stream,
        "0",
      );
      this.silence.received();
      const entries = found?.[0]?.[1] ?? [];
      if (entries.length > 0) reader.xdel(this.stream, ...entries.map(([id]) => id)).catch(ignore);
      for (const [, [field, body]] of entries) {
        if (!this.closed) this.receive(String(field) as protocol.Field, body!);
      }
    }
  }

  private receive(field: protocol.Field, body: Buffer): void {
    if (field === "mark") {
      for (const job of JSON.parse(String(body))) if (this.jobs.delete(job)) this.owner.gone(job);
      return;
    }
    if (field === "refusal") return void (this.silence.refusal = String(body));
    // While jobs cannot be sent, an answer is no reason to go on waiting.
    if (this.uploads!.status === "ready") this.silence.end();
    if (field === "events") {
      const start = performance.now();
      const events = protocol.eventsOf(unpack(body));
      this.owner.events(events, performance.now() - start);
    } else if (field === "fatal") {
      this.owner.fail(toError(unpack(body)[0]));
    } else {
      const { version, server, generates }: protocol.Hello = JSON.parse(String(body));
      this.heard.add(server);
      if (version !== protocol.VERSION) {
        const message = `Cannot run stage ${show(this.request.stage)}: a server on queue ` +
          `${show(this.address.queue)} speaks protocol ${version}, and this program ` +
          `${protocol.VERSION}. Install the same version of millrace on every machine.`;
        this.owner.fail(new ConfigError(message));
      } else if (generates !== undefined) {
        this.served = true;
        this.owner.ready(generates);
      }
    }
  }

  /** Commands wait out a lost connection, so one that rejects was refused, as by a full Redis. */
  private refused(error: unknown): void {
    this.fail(`Redis at ${this.address.label} failed: ${reasonOf(error, this.address)}`);
  }

  private fail(why: string): void {
    if (this.closed) return;
    clearInterval(this.timer);
    this.owner.fail(new WorkerError(`Cannot run stage ${show(this.request.stage)}: ${why}`));
  }
}
