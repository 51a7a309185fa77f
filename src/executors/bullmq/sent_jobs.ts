/** A run's record of which calls are in which jobs, and of how much concurrency those hold. */
import type { Call } from "../executor.ts";
import { JOB_ITEMS } from "./job_sizer.ts";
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
  /** By position, until they are taken out. A map of all calls costs far more (bench: bullmq). */
  readonly flights: (Flight | undefined)[];
  /** How many of its calls may run at once. */
  readonly width: number;
  unsettled: number;
  readonly cancelled: number[];
}

export class SentJobs {
  /** The most calls that the servers can be running. */
  busy = 0;
  nextId = 0;
  private readonly jobs = new Map<number, SentJob>();
  private lastFound: SentJob | undefined;
  private readonly withdraw: (job: number) => void;

  /** `withdraw` hears of a job that has only cancelled calls left. */
  constructor(withdraw: (job: number) => void) {
    this.withdraw = withdraw;
  }

  get size(): number {
    return this.jobs.size;
  }

  flight(id: number): Flight | undefined {
    let job = this.lastFound;
    if (!job || id < job.first || id >= job.first + job.flights.length) {
      job = undefined;
      for (let first = id; !job && first > id - JOB_ITEMS; first--) job = this.jobs.get(first);
      this.lastFound = job;
    }
    return job?.flights[id - job.first];
  }

  find(call: Call): Flight | undefined {
    for (const { flights } of this.jobs.values()) {
      for (const flight of flights) if (flight?.call === call) return flight;
    }
    return undefined;
  }

  /** Keeps `flights`, and gives the job's number, which is the id of its first call. */
  add(flights: Flight[], width: number): number {
    const job = { first: this.nextId, flights, width, unsettled: flights.length, cancelled: [] };
    this.jobs.set(job.first, job);
    this.busy += width;
    for (const flight of flights) {
      flight.job = job;
      flight.id = this.nextId++;
    }
    return job.first;
  }

  /** Takes the call out of its job. A server is to stop it if it is `cancelled`. */
  remove(flight: Flight, cancelled: boolean): void {
    const job = flight.job!;
    flight.job = undefined;
    job.flights[flight.id - job.first] = undefined;
    if (cancelled) job.cancelled.push(flight.id);
    if (--job.unsettled < job.width) this.busy--;
    if (job.unsettled > 0) return;
    if (job.cancelled.length === 0) this.jobs.delete(job.first);
    else this.withdraw(job.first);
  }

  unanswered(first: number): Flight[] {
    const job = this.jobs.get(first);
    return job ? unsettledIn(job) : [];
  }

  /** The job has left Redis, so no server needs to hear of its cancelled calls. */
  forget(first: number): void {
    this.jobs.delete(first);
  }

  state(isRecalled: ((call: Call) => boolean) | undefined): RunState {
    const flights = [...this.jobs.values()].flatMap(unsettledIn);
    return {
      cancelled: [...this.jobs.values()].flatMap((job) => job.cancelled),
      recalled: isRecalled &&
        flights.filter(({ seen, call }) => seen === 0 && isRecalled(call)).map(({ id }) => id),
      allowed: flights.filter(({ seen }) => seen > 0).map(({ id, allowed }) => [id, allowed]),
    };
  }

  /** Forgets the calls. The servers learn from the end of the run that they are not wanted. */
  clear(): void {
    for (const job of this.jobs.values()) {
      for (const flight of unsettledIn(job)) flight.job = undefined;
      job.flights.fill(undefined);
    }
  }
}

function unsettledIn({ flights }: SentJob): Flight[] {
  return flights.filter((flight) => flight !== undefined);
}
