/**
 * The messages between the pool and a worker. Each is an array, which postMessage copies faster than
 * an object: its kind, then the values of users as `Packer` left them, then plain numbers and strings.
 *
 * Comlink carries the requests that have one answer: loading a stage, stop and whatever goes to a `proxy()`. A
 * message of calls is answered piece by piece, or not at all, so calls and reports travel beside those.
 */
import type { Medium } from "../codec/values.ts";
import { isOneCall } from "./spans.ts";

export const Kind = {
  hello: 0,
  link: 1,
  calls: 2,
  report: 3,
  credit: 4,
  cancel: 5,
  /** The worker has aborted its calls, and begins each `teardown`. */
  stopping: 6,
  crash: 7,
  capture: 8,
  revoke: 9,
  /** The worker sends it back, which shows that its event loop is turning. */
  ping: 10,
  open: 11,
  close: 12,
  closed: 13,
  chain: 14,
  /** The shared memory of mailbox.ts, which nothing else sees. */
  mailbox: 15,
  /** The worker is to exit at once, with no `teardown`. */
  exit: 16,
  tornDown: 17,
  /** A subprocess has run its last code, and should be gone in a moment. */
  exiting: 18,
  /** A value on its way back has lost its class. A session says so once. */
  lostClass: 19,
} as const;

/** Numbers a session's calls from 1, in the order in which they were sent. */
export type CallId = number;

export type LinkMessage = [
  kind: typeof Kind.link,
  payload: unknown,
  name: string,
  id: string,
  type: string,
  path: string[],
];

export type CallsMessage = [
  kind: typeof Kind.calls,
  items: unknown,
  first: CallId,
  /** The other fields of the calls, as spans.ts lays them out. */
  spans: number[],
  /** The worker is to report each outcome, and a generator's first value, at once. */
  urgent: boolean,
  /** The `Op.handBack` entries that the pool had seen. A message that crossed one is void. */
  epoch: number,
  /** The items' buffers were moved, so it is never void, and they come back only by `Op.returned`. */
  moved: boolean,
  /** Each item is to go on through the session's chain of later stages. */
  chained: boolean,
];

/** The position of a value that could not cross, and its `CloneError`. */
export type Refusal = [position: number, message: string, path: string];

export type ReportMessage = [
  kind: typeof Kind.report,
  values: unknown,
  /** `ENTRY_LENGTH` numbers for each entry: an `Op`, a `CallId` and a count. */
  entries: number[],
  refusals: Refusal[] | null,
  /** Calls that ended, and the milliseconds that they ran. */
  finished: number,
  work: number,
  /** Milliseconds spent on packing and unpacking since the last report. */
  copy: number,
  /** The size of the values, roughly. */
  bytes: number,
  /** The worker's `realTime()`. */
  time: number,
  /** If any call was chained, the milliseconds that each stage of the chain took. */
  stageTimes: number[] | null,
];

export const ENTRY_LENGTH = 3;

export type ToWorker =
  | LinkMessage
  | CallsMessage
  | [kind: typeof Kind.capture, data: unknown, stage: number]
  | [
    kind: typeof Kind.chain,
    none: undefined,
    stages: number[],
    filters: boolean[],
    patience: number,
  ]
  | [kind: typeof Kind.open, settings: unknown]
  | [kind: typeof Kind.close, reason: unknown, wantsAnswer: boolean]
  | [kind: typeof Kind.credit, none: undefined, id: CallId, values: number]
  | [kind: typeof Kind.cancel, reason: unknown, id: CallId]
  | [kind: typeof Kind.revoke, none: undefined, last: CallId]
  | [kind: typeof Kind.ping | typeof Kind.exit, none: undefined];

export type FromWorker =
  | LinkMessage
  | ReportMessage
  | [kind: typeof Kind.hello | typeof Kind.ping, none: undefined]
  /** `busyStages` have a call that has not ended. `ranPlainCalls` tells whether it ever took that fast path. */
  | [kind: typeof Kind.stopping, none: undefined, busyStages: number[], ranPlainCalls: boolean]
  /** `thrown` has one value if the stage's `teardown` threw, and otherwise none. */
  | [kind: typeof Kind.tornDown, thrown: unknown, stage: number]
  /** After one with `false`, another follows if the calls do end. */
  | [kind: typeof Kind.closed, none: undefined, callsHaveEnded: boolean]
  | [kind: typeof Kind.lostClass, none: undefined, loss: string]
  | [kind: typeof Kind.exiting, none: undefined, code: number]
  /** With `busy`, some call was under way, if only a paused generator. With `waits`, it exits when told to. */
  | [kind: typeof Kind.crash, error: unknown, busy: boolean, waits: boolean];

export type Message = ToWorker | FromWorker | [kind: typeof Kind.mailbox, memory: unknown];

/** Whether it holds a single call, or the outcome of one. */
export function isAboutOneCall(message: Message): boolean {
  if (message[0] === Kind.calls) return isOneCall(message[3]);
  return message[0] === Kind.report && message[4] === 1;
}

/** Every message about calls ends with the number of its session. */
export function inSession(message: Message, session: number): Message {
  (message as unknown[]).push(session);
  return message;
}

export function takeSession(message: Message): number {
  return message.pop() as number;
}

/** What a report says of a call. */
export const Op = {
  value: 0,
  yield: 1,
  push: 2,
  /** `ctx.push` was called after its call had ended. */
  latePush: 3,
  /** The name of the queue that the next value is for. */
  queue: 4,
  error: 5,
  /** After either of these two, the worker starts no other call. */
  timedOut: 6,
  outOfMemory: 7,
  end: 8,
  /** The generator has used up its credit. */
  paused: 9,
  /** The call was revoked, and will not start. */
  notStarted: 10,
  /** An abandoned call is no longer running. */
  stopped: 11,
  /** All calls from this one on are handed back, those on their way too, so that none overtakes. */
  handBack: 12,
  /** A call will not start, and this is its item, whose buffers had been moved. */
  returned: 13,
  /** As `value`, for an item that has passed every stage of the chain. */
  carried: 14,
  /** The function is about to be called. Only sent with `reportsStarts`. */
  started: 15,
} as const;

export type Op = typeof Op[keyof typeof Op];

const WITH_VALUE = new Set<Op>([
  Op.value,
  Op.yield,
  Op.push,
  Op.latePush,
  Op.queue,
  Op.error,
  Op.returned,
  Op.carried,
]);

/** Whether an entry takes one of the report's values for each of its count. */
export function carriesValue(op: Op): boolean {
  return WITH_VALUE.has(op);
}

/** Whether an entry's count stands for consecutive calls, as opposed to repeats for one call. */
export function spansCalls(op: Op): boolean {
  return op === Op.value || op === Op.carried || op === Op.notStarted;
}

/** The queue of a value that is a `ChainEnd`. No user's queue has such a name. */
export const CHAIN_END = "\0";

/** How an item left a chain other than with an ordinary value from the last stage. */
export type ChainEnd = [
  /** The position of the stage, where the one that was called is 0. */
  stage: number,
  ...(
    | [how: "gave", value: unknown]
    | [how: "routed", input: unknown, value: unknown, queue: string]
    | [how: "dropped"]
    // Comes before the values of a later stage's generator.
    | [how: "generates", input: unknown]
    | [
      how: "threw",
      input: unknown,
      error: unknown,
    ]
  ),
];

/** One side's way to the other. */
export interface Channel {
  readonly medium: Medium;
  send(message: Message, transfer?: ArrayBuffer[]): void;
}

/** The values that a generator may yield before it needs credit. Most short ones then need none. */
export const FIRST_CREDIT = 16;
