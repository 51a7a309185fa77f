/**
 * What a run and the servers say to each other.
 *
 * - Items go out as BullMQ jobs, which BullMQ delivers, and delivers again if a server stalls.
 * - Replies come back on a Redis stream that the run owns. While it exists, the run is alive.
 * - The run publishes its `Notice` on the queue's channel at every beat and when it changes. Each
 *   one is complete, so a lost one does no harm.
 *
 * A field that was added without a new `VERSION` is optional, and says what its absence means.
 *
 * Any message may arrive twice. Call ids and sequence numbers make the second one count for nothing.
 */
import { Buffer } from "node:buffer";
import type { CloneError } from "../../errors.ts";
import { pack } from "../../codec/values.ts";
import type { Address } from "./settings.ts";

/** Raise this with any change, here or to the payloads of `pack`, that an older side would misread. */
export const VERSION = 1;

/** Milliseconds after its last beat at which a run that died counts as gone. */
export const RUN_LIFETIME = 60_000;

/** Values that a generator may be ahead of the run. */
export const WINDOW = 256;

/** Channels ignore the database, so its number is in the name. */
export const channelOf = ({ queue, redis }: Address): string =>
  `millrace:${queue}:notices:${redis.db ?? 0}`;

export const streamOf = ({ queue }: Address, run: string): string => `millrace:${queue}:run:${run}`;

/** Who asks, and for what. */
export interface Request {
  readonly version: number;
  readonly run: string;
  readonly stage: string;
  /** The names that the task goes by. */
  readonly names: readonly string[];
  readonly filter: boolean;
  /** Calls may have a timeout, which can decide between threads and subprocesses. */
  readonly timed: boolean;
}

export interface JobData extends Request {
  /** The calls have consecutive ids from this one. */
  readonly first: number;
  /** How many of them may run at once. */
  readonly width: number;
  /** Packed, in Base64: the items, then a list of each one's index, attempt and timeout. */
  readonly items: string;
  /** A server may answer `NOT_STARTED` for calls that it cannot start soon. If absent, it may not. */
  readonly returnable?: boolean;
}

export interface Notice extends Request, RunState {
  /** A beat asks each server for a `Hello`. */
  readonly kind: "beat" | "change" | "end";
  /** If absent, the run would take a `refusal` for a `Hello`. */
  readonly readsRefusals?: boolean;
}

export interface RunState {
  readonly cancelled: readonly number[];
  /** These calls are not to start. A server that does not know this field runs them. */
  readonly recalled?: readonly number[];
  /** For a generator's call, how many values it may have yielded in all. */
  readonly allowed: readonly (readonly [id: number, count: number])[];
}

/**
 * The one field of an entry in the stream. `hello` and `mark` are JSON, `events` and `fatal` are
 * packed, and `refusal` is the text of the error that keeps a server from taking jobs.
 */
export type Field = "hello" | "refusal" | "events" | "fatal" | "mark";

export interface Hello {
  readonly version: number;
  readonly server: string;
  /** Absent while the task's workers are starting. */
  readonly generates?: boolean;
}

export const RESOLVE = 0;
export const REJECT = 1;
export const EMIT = 2;
export const END = 3;
/** The answer for a call that was recalled or is given back, and had not started. */
export const NOT_STARTED = 4;

/** It travels flat: `value` and `pushed` among the values, the rest in one list after them. */
export interface CallEvent {
  id: number;
  kind: number;
  /** The values that the call yielded before this event. */
  sequence: number;
  ran: number | undefined;
  /** From `ctx.to`. */
  queue: string | undefined;
  value: unknown;
  /** What the call gave to `ctx.push` since its last event. */
  pushed: unknown[] | undefined;
}

export function toBytes(values: unknown[]): [Buffer, Map<number, CloneError> | undefined] {
  const { payload, refused } = pack(values, { medium: "bytes", move: false });
  const { buffer, byteOffset, length } = payload as Uint8Array;
  return [Buffer.from(buffer, byteOffset, length), refused];
}

export function packEvents(events: readonly CallEvent[]): Buffer {
  const values: unknown[] = [];
  const heads: unknown[] = [];
  for (const { id, kind, sequence, ran, queue, value, pushed } of events) {
    heads.push(id, kind, sequence, ran, queue, pushed?.length ?? 0);
    values.push(value);
    if (pushed) { for (const item of pushed) values.push(item); }
  }
  values.push(heads);
  const [bytes, refused] = toBytes(values);
  if (!refused) return bytes;
  // These values have crossed from a worker, but memory that a thread shared may be too large to copy.
  let at = 0;
  return packEvents(events.map((event) => {
    const error = [event.value, ...event.pushed ?? []].map(() => refused.get(at++)).find(Boolean);
    return error ? { ...event, kind: REJECT, value: error, pushed: undefined } : event;
  }));
}

export function eventsOf(values: unknown[]): CallEvent[] {
  const heads = values.pop() as never[];
  const events: CallEvent[] = [];
  for (let i = 0, at = 0; i < heads.length; i += 6) {
    events.push({
      id: heads[i]!,
      kind: heads[i + 1]!,
      sequence: heads[i + 2]!,
      ran: heads[i + 3],
      queue: heads[i + 4],
      value: values[at++],
      pushed: heads[i + 5] ? values.slice(at, at += heads[i + 5]!) : undefined,
    });
  }
  return events;
}
