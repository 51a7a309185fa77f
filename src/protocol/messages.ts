/**
 * The messages between the pool and a worker. Each is an array: its kind, then the values of users
 * as `pack` left them, if it has any, then plain numbers and strings.
 *
 * Comlink carries the calls that have one answer: start, stop and whatever goes to a `proxy()`. A
 * chunk is answered piece by piece, or not at all, so chunks and reports travel beside those calls.
 */
import type { Shipment } from "../shipping/shipment.ts";

export const Kind = {
  hello: 0,
  link: 1,
  chunk: 2,
  report: 3,
  credit: 4,
  cancel: 5,
  stopping: 6,
  crash: 7,
  capture: 8,
} as const;

/** Numbers a worker's calls from 1, in the order in which they were sent. */
export type Seq = number;

export type LinkMessage = [
  kind: typeof Kind.link,
  payload: unknown,
  name: string,
  id: string,
  type: string,
  path: string[],
];

export type ChunkMessage = [
  kind: typeof Kind.chunk,
  items: unknown,
  first: Seq,
  /** Five numbers for each run of calls: count, first index, first order, attempt and timeout. */
  runs: number[],
  /** Report each outcome, and a generator's first value, at once. */
  urgent: boolean,
  /** The `Op.rest` entries that the pool had seen. A chunk that crossed one is void. */
  epoch: number,
  /** The items' buffers were moved, so the pool no longer has them. */
  moved: boolean,
];

/** The position of a value that could not cross, and its `CloneError`. */
export type Refusal = [position: number, message: string, path: string];

export type ReportMessage = [
  kind: typeof Kind.report,
  values: unknown,
  /** Three numbers for each entry: an `Op`, a `Seq` and a count. */
  entries: number[],
  /** Calls that ended, and the milliseconds that they ran. */
  finished: number,
  work: number,
  /** Milliseconds spent on packing and unpacking since the last report. */
  copy: number,
  /** Bytes of the values, roughly. */
  size: number,
  /** The worker's `performance.now()`. */
  clock: number,
  refusals: Refusal[] | null,
];

export type ToWorker =
  | LinkMessage
  | ChunkMessage
  | [kind: typeof Kind.capture, data: unknown]
  | [kind: typeof Kind.credit, none: undefined, seq: Seq, values: number]
  | [kind: typeof Kind.cancel, reason: unknown, seq: Seq];

export type FromWorker =
  | LinkMessage
  | ReportMessage
  | [kind: typeof Kind.hello, none: undefined]
  | [kind: typeof Kind.stopping, none: undefined]
  | [kind: typeof Kind.crash, error: unknown];

export type Message = ToWorker | FromWorker;

/** What a report says of a call. The first seven take one value for each of their count. */
export const Op = {
  /** The calls from this `Seq` on gave these values. */
  value: 0,
  yield: 1,
  push: 2,
  /** The next value is for this queue. */
  tag: 3,
  error: 4,
  /** A moved item that will not start here, which is about to be handed back. */
  returned: 5,
  /** The call ran out of time or memory. The worker starts no other. */
  fatal: 6,
  end: 7,
  /** The generator has used up its credit. */
  stall: 8,
  /** These calls, from this `Seq` on, are revoked and will not start. */
  back: 9,
  /** A call that was cancelled is no longer running. */
  dropped: 10,
  /** All calls from this `Seq` on are handed back, those on their way too, so none overtakes. */
  rest: 11,
} as const;

export type Op = typeof Op[keyof typeof Op];

export type Medium = "thread" | "bytes";

/** One side's way to the other. */
export interface Channel {
  readonly medium: Medium;
  send(message: Message, transfer?: ArrayBuffer[]): void;
}

/** The argument of a subprocess, as JSON. */
export interface SubprocessSettings {
  parent: number;
  /** It inherits a file for its board. */
  file: boolean;
  compress: boolean;
  ignoreSignals: boolean;
  maxMemory: number | undefined;
}

export interface WorkerSettings {
  code: Shipment;
  proxies: string[];
  concurrency: number;
  filter: boolean;
  maxMemory: number | undefined;
  /** This worker cannot be killed, so it must interrupt its own loops. */
  interrupts: boolean;
  /** The stages whose workers this one descends from, its own included. */
  ancestry: string[];
  /** A thread's board. */
  memory: SharedArrayBuffer | undefined;
}

export interface Ready {
  generates: boolean;
  /** The function is an async one. */
  awaits: boolean;
  clock: number;
}

/** What a worker exposes through Comlink. */
export interface Control {
  /** Loads the code, with the captured data sent before, and runs `setup`. */
  start(settings: WorkerSettings): Promise<Ready>;
  /** Aborts what is running, runs `teardown`, and exits after it has answered. */
  stop(reason: unknown): Promise<void>;
}

/** The name of the link to `Control`. No captured name is empty. */
export const CONTROL = "";

/** Milliseconds that a call has to see `ctx.signal` abort before its worker is ended. */
export const GRACE = 100;

/** The values that a generator may yield before it is given more credit. */
export const FIRST_CREDIT = 16;

/** The bytes at which a chunk or a report is full. */
export const FULL = 2 ** 20;
