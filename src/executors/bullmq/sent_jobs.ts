/** A run's record of which calls are in which jobs, and of how much concurrency those hold. */
import type { Call } from "../executor.ts";
import type { RunState } from "./protocol.ts";

/** An unsettled call. It gets a new id each time that it is sent. */
export interface Flight {
  readonly call: Call;
  id: number;
  job: SentJob | undefined;
  /** Values received from its generator, and the number that the server may reach. */
  seen: number;
  allowed: number;
  /** How often Redis has lost it, and how often a server has given it back unstarted. */
  losses: number;
  returns: number;
}

interface SentJob {
  readonly first: number;
  readonly length: number;
  /** How many of its calls may run at once. */
  readonly width: number;
  unsettled: number;
  readonly cancelled: number[];
}

export class SentJobs {
  /** The most calls that the servers can be running. */
  busy = 0;
  nextId = 0;
  private readonly flights = new Map<number, Flight>();
  private readonly jobs = new Map<number, SentJob>();
  private readonly withdraw: (job: number) => void;

  /** `withdraw` hears of a job that has only cancelled calls left. */
  constructor(withdraw: (job: number) => void) {
    this.withdraw = withdraw;
  }

  get size(): number {
    return this.jobs.size;
  }

  flight(id: number): Flight | undefined {
    return this.flights.get(id);
  }

  /** Gives the job's number, which is the id of its first call. */
  add(flights: readonly Flight[], width: number): number {
    const { length } = flights;
    const job = { first: this.nextId, length, width, unsettled: length, cancelled: [] };
    this.jobs.set(job.first, job);
    this.busy += width;
    for (const flight of flights) {
      flight.job = job;
      this.flights.set(flight.id = this.nextId++, flight);
    }
    return job.first;
  }

  /** Takes the call out of its job. A server is to stop it if it is `cancelled`. */
  remove(flight: Flight, cancelled: boolean): void {
    const job = flight.job!;
    flight.job = undefined;
    this.flights.delete(flight.id);
    if (cancelled) job.cancelled.push(flight.id);
    if (--job.unsettled < job.width) this.busy--;
    if (job.unsettled > 0) return;
    if (job.cancelled.length === 0) this.jobs.delete(job.first);
    else this.withdraw(job.first);
  }

  /** Forgets a job that has left Redis, and gives the calls that it left unanswered. */
  forget(first: number): Flight[] {
    const length = this.jobs.get(first)?.length ?? 0;
    this.jobs.delete(first);
    return Array.from({ length }, (_, i) => this.flights.get(first + i) ?? []).flat();
  }

  state(isRecalled: ((call: Call) => boolean) | undefined): RunState {
    const flights = [...this.flights.values()];
    return {
      cancelled: [...this.jobs.values()].flatMap((job) => job.cancelled),
      recalled: isRecalled &&
        flights.filter(({ seen, call }) => seen === 0 && isRecalled(call)).map(({ id }) => id),
      allowed: flights.filter(({ seen }) => seen > 0).map(({ id, allowed }) => [id, allowed]),
    };
  }

  /** Forgets the calls. The servers learn from the end of the run that they are not wanted. */
  clear(): void {
    for (const flight of this.flights.values()) flight.job = undefined;
    this.flights.clear();
  }
}
