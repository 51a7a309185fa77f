/** What a server writes to one run's stream. */
import type { Buffer } from "node:buffer";
import { toError } from "../../errors.ts";
import { afterRealTime, defer } from "../../runtime/host.ts";
import { JOB_MS } from "./job_sizer.ts";
import { type CallEvent, EMIT, type Field, packEvents, toBytes } from "./protocol.ts";
import type { Redis } from "./redis.ts";

/** Larger groups of events are halved, to stay far below the largest string that Redis takes. */
const ENTRY_BYTES = 16 * 2 ** 20;

export class Replies {
  private readonly redis: Redis;
  private readonly uploads: Redis;
  private readonly stream: string;
  private readonly onError: (error: unknown) => void;
  private events: CallEvent[] = [];
  private cancelTimer: (() => void) | undefined;
  private deferred = false;
  private last: Promise<unknown> = Promise.resolve();

  /** Events and errors go through `uploads`. */
  constructor(redis: Redis, uploads: Redis, stream: string, onError: (error: unknown) => void) {
    this.redis = redis;
    this.uploads = uploads;
    this.stream = stream;
    this.onError = onError;
  }

  /** Sends a short message, which may overtake events. */
  say(field: Field, text: string): void {
    this.write(this.redis, field, text);
  }

  /** The run cannot go on. */
  fatal(error: unknown): void {
    this.last = this.write(this.uploads, "fatal", toBytes([toError(error)])[0]);
  }

  /**
   * A generator's values leave after this turn of the event loop. Outcomes wait briefly for the end of
   * their job, since a job that is answered in pieces is followed by jobs as small (bench: bullmq).
   */
  add(event: CallEvent): void {
    this.events.push(event);
    if (event.kind !== EMIT) this.cancelTimer ??= afterRealTime(JOB_MS, () => this.flush());
    else if (!this.deferred) {
      this.deferred = true;
      defer(() => this.flush());
    }
  }

  /** Resolves when Redis has answered for everything so far. */
  flush(): Promise<unknown> {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    this.deferred = false;
    if (this.events.length > 0) this.send(this.events.splice(0));
    return this.last;
  }

  private send(events: CallEvent[]): void {
    const bytes = packEvents(events);
    if (bytes.length <= ENTRY_BYTES || events.length === 1) {
      this.last = this.write(this.uploads, "events", bytes);
      return;
    }
    this.send(events.splice(0, events.length >> 1));
    this.send(events);
  }

  /** Writes nothing once the run has ended, so no key comes back to life. */
  private write(redis: Redis, field: Field, body: Buffer | string): Promise<unknown> {
    return redis.xadd(this.stream, "NOMKSTREAM", "*", field, body).catch(this.onError);
  }

  async runIsAlive(): Promise<boolean> {
    return await this.redis.exists(this.stream) === 1;
  }
}
