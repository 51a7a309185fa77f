/** The executor on the run's side: it groups calls into jobs and settles each exactly once. */
import { show, toError, WorkerError } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { lentSlots } from "../../call/slot_lending.ts";
import { Tagged } from "../../call/context.ts";
import type { Call, Executor, ExecutorHost } from "../executor.ts";
import { JOB_MS, JobSizer } from "./job_sizer.ts";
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
import { type Flight, SentJobs } from "./sent_jobs.ts";
import type { Address } from "./settings.ts";
import { namesOf } from "./task_names.ts";

/** How often Redis may lose one call's job or reply. */
const MAX_LOSSES = 5;
/** A call that servers have given back this often stays with the next one, so that it has its turn. */
const MAX_RETURNS = 5;

interface Settings {
  readonly address: Address;
  readonly task: string | undefined;
  readonly patience: number;
}

const bySequence = (a: Flight, b: Flight): number => a.call.sequence - b.call.sequence;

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
  private readonly jobs = new SentJobs((job) => this.link!.withdraw(job));
  private readonly sizer = new JobSizer();
  private readonly paused = new Map<Call, Flight>();
  private unsent: Flight[] = [];
  private gathering: ReturnType<typeof setTimeout> | undefined;
  private isRecalled: ((call: Call) => boolean) | undefined;

  constructor(spec: StageSpec, host: ExecutorHost, settings: Settings) {
    this.spec = spec;
    this.host = host;
    this.settings = settings;
    this.slots = spec.concurrency;
  }

  get capacity(): number {
    const { size } = this.sizer;
    // The items of the next job are gathered while the others are away.
    return Math.ceil(this.slots / this.widthFor(size)) * size + size - 1;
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
        waiting: () => this.opening !== undefined || this.jobs.busy + this.unsent.length > 0,
        state: () => this.jobs.state(this.isRecalled),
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
    this.unsent.push({
      call,
      id: -1,
      job: undefined,
      seen: 0,
      allowed: WINDOW,
      losses: 0,
      returns: 0,
    });
  }

  flush(): void {
    this.dispatch(false);
  }

  private dispatch(overdue: boolean): void {
    const { jobs, sizer } = this;
    while (this.unsent.length > 0 && jobs.busy < this.slots && !this.closed) {
      // Each small job would otherwise be followed by another as small, for the rest of the run.
      const scant = this.unsent.length < sizer.size;
      if (scant && !overdue && jobs.size >= 3 * this.link!.servers) {
        this.gathering ??= setTimeout(() => {
          this.gathering = undefined;
          this.dispatch(true);
        }, JOB_MS);
        return;
      }
      this.send(this.unsent.splice(0, sizer.size));
    }
    if (this.paused.size === 0 || this.unsent.length === 0) return;
    // The results of a paused generator may be waiting for an earlier item, such as a retry.
    this.unsent.sort(bySequence);
    while (this.unsent.length > 0 && !this.closed) {
      const lent = lentSlots(this.paused.keys(), this.unsent[0]!.call.sequence);
      if (jobs.busy - lent >= this.slots) return;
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
    if (!this.sizer.fits(flights.length, bytes.length) || refused) {
      this.unsent = flights.concat(this.unsent);
      for (const [i, error] of refused ?? []) {
        if (this.takeUnsent(flights[i]!.call)) flights[i]!.call.reject(error);
      }
      return;
    }
    const width = Math.max(1, Math.min(this.widthFor(flights.length), this.slots - this.jobs.busy));
    const first = this.jobs.add(flights, width);
    if (flights.some(({ seen }) => seen > 0)) this.link!.announce();
    const returnable = flights.every(({ returns }) => returns < MAX_RETURNS);
    this.link!.add({ first, width, returnable, items: bytes.toString("base64") });
  }

  private receive(events: CallEvent[], unpacking: number): void {
    const { jobs, sizer } = this;
    this.cost.copy += unpacking;
    // While answers keep coming, so will the items that fill the next job.
    this.gathering = void clearTimeout(this.gathering);
    let returned = false;
    for (const event of events) {
      const { id, kind, sequence } = event;
      const flight = jobs.flight(id);
      // A job that is delivered again repeats what its generator has already yielded.
      if (!flight || (kind === EMIT && sequence < flight.seen)) continue;
      if (sequence > flight.seen) {
        this.takeOut(flight, true);
        this.lost(flight);
      } else if (kind === NOT_STARTED) {
        this.takeOut(flight, false);
        flight.returns++;
        returned = true;
        if (!this.giveBackIfRecalled(flight)) this.unsent.push(flight);
      } else this.deliver(flight, event);
    }
    if (returned) {
      // The items have turned slow, so each gets a job of its own, which any idle server can take.
      sizer.restart(jobs.nextId);
      this.unsent.sort(bySequence);
    } else if (!this.generates) sizer.adjust();
    this.flush();
  }

  /** Each of the call's methods may cancel it, which takes it out of its job. */
  private deliver(flight: Flight, { id, kind, ran, queue, value, pushed }: CallEvent): void {
    const { call } = flight;
    if (pushed) { for (const item of pushed) if (flight.job) call.push(item); }
    if (!flight.job) return;
    const routed = queue === undefined ? value : new Tagged(queue, value);
    if (kind === EMIT) {
      flight.seen++;
      this.sizer.restart(this.jobs.nextId);
      if (!call.emit(routed) && flight.job) this.paused.set(call, flight);
      else if (!this.paused.has(call)) this.allow(flight);
      return;
    }
    this.takeOut(flight, false);
    if (ran !== undefined) {
      this.cost.work += ran;
      if (flight.seen === 0) this.sizer.measured(id, ran);
    }
    if (kind === RESOLVE) call.resolve(routed, ran);
    else if (kind === REJECT) call.reject(toError(value), ran);
    else call.end(ran);
  }

  private allow(flight: Flight): void {
    if (flight.allowed - flight.seen > WINDOW / 2) return;
    flight.allowed = flight.seen + WINDOW;
    this.link!.announce();
  }

  private takeOut(flight: Flight, cancelled: boolean): void {
    if (cancelled) this.link!.announce();
    if (flight.seen > 0) this.paused.delete(flight.call);
    this.jobs.remove(flight, cancelled);
  }

  private gone(job: number): void {
    for (const flight of this.jobs.unanswered(job).reverse()) {
      if (!flight.job) continue;
      this.takeOut(flight, false);
      this.lost(flight);
    }
    this.jobs.forget(job);
    this.flush();
  }

  /** Redis lost the call's job or a reply to it, as it may when it restarts. */
  private lost(flight: Flight): void {
    if (this.giveBackIfRecalled(flight)) return;
    if (++flight.losses <= MAX_LOSSES) return void this.unsent.unshift(flight);
    const message =
      `Stage ${show(this.spec.name)} sent the item ${flight.losses} times, and each ` +
      "time Redis lost it or its result. Check that Redis has memory to spare and evicts nothing.";
    flight.call.reject(new WorkerError(message));
  }

  resume(call: Call): void {
    const flight = this.paused.get(call);
    if (flight && this.paused.delete(call)) this.allow(flight);
  }

  /** The servers learn of the calls that they have from the next notice. */
  recall(match: (call: Call) => boolean): void {
    this.isRecalled = match;
    this.link?.announce();
    for (const { call, seen } of [...this.unsent]) {
      if (seen === 0 && match(call) && this.takeUnsent(call)) call.recalled();
    }
  }

  private giveBackIfRecalled({ call, seen }: Flight): boolean {
    if (seen > 0 || !this.isRecalled?.(call)) return false;
    call.recalled();
    return true;
  }

  /** Tells whether the call was still waiting here. */
  private takeUnsent(call: Call): boolean {
    const at = this.unsent.findIndex((flight) => flight.call === call);
    if (at >= 0) this.unsent.splice(at, 1);
    return at >= 0;
  }

  cancel(call: Call): void {
    const flight = this.takeUnsent(call) ? undefined : this.jobs.find(call);
    if (!flight) return;
    this.takeOut(flight, true);
    queueMicrotask(() => this.flush());
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.gathering);
    this.opening?.resolve();
    this.jobs.clear();
    this.paused.clear();
    this.unsent = [];
    await this.link?.close();
  }
}
