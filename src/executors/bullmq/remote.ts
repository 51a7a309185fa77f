/** The executor on the run's side: it groups calls into jobs and settles each exactly once. */
import { show, toError, WorkerError } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { lentSlots } from "../../call/slot_lending.ts";
import { Tagged } from "../../call/context.ts";
import type { Call, Executor, ExecutorHost } from "../executor.ts";
import { Link } from "./link.ts";
import {
  type CallEvent,
  EMIT,
  NOT_STARTED,
  REJECT,
  RESOLVE,
  toBytes,
  VERSION,
  WINDOW,
} from "./protocol.ts";
import type { Address } from "./settings.ts";
import { namesOf } from "./task_names.ts";

/** A job should hold about this much work, and no more than these items and bytes. */
const JOB_MS = 10;
const JOB_ITEMS = 250;
const JOB_BYTES = 2 ** 20;
/** How often Redis may lose one call's job or reply. */
const MAX_LOSSES = 5;

interface Settings {
  readonly address: Address;
  readonly task: string | undefined;
  readonly patience: number;
}

/** An unsettled call. It gets a new id each time that it is sent. */
interface Flight {
  readonly call: Call;
  id: number;
  job: SentJob | undefined;
  /** Values received from its generator, and the number that the server may reach. */
  seen: number;
  allowed: number;
  losses: number;
}

interface SentJob {
  readonly first: number;
  readonly length: number;
  /** The share of the stage's concurrency that it holds while it has unsettled calls. */
  readonly width: number;
  unsettled: number;
  readonly cancelled: number[];
}

export class Remote implements Executor {
  readonly place = "bullmq";
  readonly slots: number;
  readonly cost = { work: 0, copy: 0 };
  generates = false;
  private readonly spec: StageSpec;
  private readonly host: ExecutorHost;
  private readonly settings: Settings;
  private link: Link | undefined;
  private opening: { resolve(): void; reject(error: unknown): void } | undefined;
  private closed = false;
  private readonly flights = new Map<Call, Flight>();
  private readonly sent = new Map<number, Flight>();
  private readonly jobs = new Map<number, SentJob>();
  private readonly paused = new Set<Flight>();
  private unsent: Flight[] = [];
  private gathering: ReturnType<typeof setTimeout> | undefined;
  private isRecalled: ((call: Call) => boolean) | undefined;
  private busy = 0;
  private nextId = 0;
  /** Items in the next job, and the most that their size in bytes has allowed. */
  private size = 1;
  private fitting = JOB_ITEMS;

  constructor(spec: StageSpec, host: ExecutorHost, settings: Settings) {
    this.spec = spec;
    this.host = host;
    this.settings = settings;
    this.slots = spec.concurrency;
  }

  get capacity(): number {
    return Math.ceil(this.slots / this.widthFor(this.size)) * this.size;
  }

  /** Leaves room for three jobs a server: one on its way, one running, one being answered. */
  private widthFor(length: number): number {
    return Math.min(length, Math.ceil(this.slots / (3 * (this.link?.servers ?? 1))));
  }

  async open(): Promise<void> {
    const { spec, settings: { address, task, patience } } = this;
    const request = {
      version: VERSION,
      run: crypto.randomUUID(),
      stage: spec.name,
      names: task === undefined ? await namesOf(spec) : [task],
      filter: spec.filter,
      timed: Number.isFinite(spec.timeout) || this.host.itemTimeouts,
    };
    if (this.closed) return;
    await new Promise<void>((resolve, reject) => {
      this.opening = { resolve, reject };
      this.link = new Link(address, patience, request, {
        waiting: () => this.opening !== undefined || this.flights.size > 0,
        state: () => ({
          cancelled: [...this.jobs.values()].flatMap((job) => job.cancelled),
          recalled: this.isRecalled &&
            [...this.sent.values()].filter((f) => f.seen === 0 && this.isRecalled!(f.call)).map((
              f,
            ) => f.id),
          allowed: [...this.sent.values()].filter((f) => f.seen > 0).map((f) => [f.id, f.allowed]),
        }),
        ready: (generates) => {
          if (this.opening) this.generates = generates;
          this.opening = void resolve();
        },
        events: (events, unpacking) =>
          this.host.inRunContext(() => this.receive(events, unpacking)),
        gone: (job) => this.host.inRunContext(() => this.gone(job)),
        fail: (error) => this.opening ? reject(error) : this.host.fatal(error),
      });
      this.link.open().catch(reject);
    });
  }

  run(call: Call): void {
    const flight = { call, id: -1, job: undefined, seen: 0, allowed: WINDOW, losses: 0 };
    this.flights.set(call, flight);
    this.unsent.push(flight);
  }

  flush(): void {
    this.dispatch(false);
  }

  private dispatch(overdue: boolean): void {
    while (this.unsent.length > 0 && this.busy < this.slots && !this.closed) {
      // Each small job would otherwise be followed by another as small, for the rest of the run.
      const scant = 2 * this.unsent.length < this.size;
      if (scant && !overdue && this.jobs.size >= 3 * this.link!.servers) {
        this.gathering ??= setTimeout(() => {
          this.gathering = undefined;
          this.dispatch(true);
        }, JOB_MS);
        return;
      }
      this.send(this.unsent.splice(0, this.size));
    }
    if (this.paused.size === 0 || this.unsent.length === 0) return;
    // The results of a paused generator may be waiting for an earlier item, such as a retry.
    this.unsent.sort((a, b) => a.call.sequence - b.call.sequence);
    while (this.unsent.length > 0 && !this.closed) {
      const lent = lentSlots(
        [...this.paused].map(({ call }) => call),
        this.unsent[0]!.call.sequence,
      );
      if (this.busy - lent >= this.slots) return;
      this.send(this.unsent.splice(0, 1));
    }
  }

  private send(flights: Flight[]): void {
    const start = performance.now();
    const values = flights.map(({ call }) => call.value);
    const details = [];
    for (const { call } of flights) details.push(call.index, call.attempt, call.timeout);
    const [bytes, refused] = toBytes([...values, details]);
    this.cost.copy += performance.now() - start;
    this.fitting = Math.ceil(flights.length * JOB_BYTES / bytes.length);
    if (refused || (bytes.length > 4 * JOB_BYTES && flights.length > 1)) {
      this.size = Math.min(this.size, this.fitting);
      this.unsent = flights.filter((_, i) => !refused?.has(i)).concat(this.unsent);
      for (const [i, error] of refused ?? []) {
        if (this.flights.delete(flights[i]!.call)) flights[i]!.call.reject(error);
      }
      return;
    }
    const { length } = flights;
    const width = Math.max(1, Math.min(this.widthFor(length), this.slots - this.busy));
    const job = { first: this.nextId, length, width, unsettled: length, cancelled: [] };
    this.jobs.set(job.first, job);
    this.busy += width;
    for (const flight of flights) {
      flight.job = job;
      this.sent.set(flight.id = this.nextId++, flight);
      if (flight.seen > 0) this.link!.announce();
    }
    this.link!.add({ first: job.first, width, items: bytes.toString("base64") });
  }

  private receive(events: CallEvent[], unpacking: number): void {
    this.cost.copy += unpacking;
    let work = 0;
    let settled = 0;
    for (const { id, kind, sequence, ran, queue, value, pushed } of events) {
      const flight = this.sent.get(id);
      // A job that is delivered again repeats what its generator has already yielded.
      if (!flight || (kind === EMIT && sequence < flight.seen)) continue;
      if (sequence > flight.seen) {
        this.abandon(flight);
        this.again(flight);
        continue;
      }
      if (kind === NOT_STARTED) {
        this.land(flight);
        this.again(flight);
        continue;
      }
      const { call } = flight;
      if (pushed) { for (const item of pushed) if (this.sent.has(id)) call.push(item); }
      if (!this.sent.has(id)) continue;
      const routed = queue === undefined ? value : new Tagged(queue, value);
      if (kind === EMIT) {
        flight.seen++;
        this.size = 1;
        if (!call.emit(routed) && this.sent.has(id)) this.paused.add(flight);
        else if (!this.paused.has(flight)) this.allow(flight);
        continue;
      }
      this.land(flight);
      this.flights.delete(call);
      if (ran !== undefined) {
        work += ran;
        if (flight.seen === 0) settled++;
      }
      if (kind === RESOLVE) call.resolve(routed, ran);
      else if (kind === REJECT) call.reject(toError(value), ran);
      else call.end(ran);
    }
    this.cost.work += work;
    if (settled > 0 && !this.generates) {
      const affordable = Math.floor(JOB_MS * settled / Math.max(work, 1e-6));
      this.size = Math.max(1, Math.min(affordable, this.size * 4, this.fitting, JOB_ITEMS));
    }
    this.flush();
  }

  private allow(flight: Flight): void {
    if (flight.allowed - flight.seen > WINDOW / 2) return;
    flight.allowed = flight.seen + WINDOW;
    this.link!.announce();
  }

  /** The call no longer belongs to its job. */
  private land(flight: Flight): void {
    const job = flight.job!;
    flight.job = undefined;
    this.sent.delete(flight.id);
    this.paused.delete(flight);
    if (--job.unsettled > 0) return;
    this.busy -= job.width;
    if (job.cancelled.length === 0) this.jobs.delete(job.first);
    else this.link!.withdraw(job.first);
  }

  private abandon(flight: Flight): void {
    flight.job!.cancelled.push(flight.id);
    this.link!.announce();
    this.land(flight);
  }

  private gone(first: number): void {
    const job = this.jobs.get(first);
    if (!job) return;
    for (let id = first + job.length - 1; id >= first; id--) {
      const flight = this.sent.get(id);
      if (!flight) continue;
      this.land(flight);
      this.again(flight);
    }
    this.jobs.delete(first);
    this.flush();
  }

  /** The call was recalled, or Redis lost its job or a reply to it, as it may when it restarts. */
  private again(flight: Flight): void {
    if (flight.seen === 0 && this.giveBackIfRecalled(flight)) return;
    if (++flight.losses <= MAX_LOSSES) return void this.unsent.unshift(flight);
    this.flights.delete(flight.call);
    const message =
      `Stage ${show(this.spec.name)} sent the item ${flight.losses} times, and each ` +
      "time Redis lost it or its result. Check that Redis has memory to spare and evicts nothing.";
    flight.call.reject(new WorkerError(message));
  }

  resume(call: Call): void {
    const flight = this.flights.get(call);
    if (flight && this.paused.delete(flight)) this.allow(flight);
  }

  /** The servers learn of the calls that they have from the next notice. */
  recall(match: (call: Call) => boolean): void {
    this.isRecalled = match;
    this.link?.announce();
    const unsent = this.unsent.splice(0);
    this.unsent = unsent.filter(({ call }) => !match(call));
    for (const flight of unsent) this.giveBackIfRecalled(flight);
  }

  private giveBackIfRecalled({ call }: Flight): boolean {
    if (!this.isRecalled?.(call)) return false;
    if (this.flights.delete(call)) call.recalled();
    return true;
  }

  cancel(call: Call): void {
    const flight = this.flights.get(call);
    if (!flight) return;
    this.flights.delete(call);
    if (flight.job) {
      this.abandon(flight);
      queueMicrotask(() => this.flush());
    } else this.unsent = this.unsent.filter((other) => other !== flight);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.gathering);
    this.opening?.resolve();
    this.flights.clear();
    this.sent.clear();
    this.paused.clear();
    this.unsent = [];
    await this.link?.close();
  }
}
