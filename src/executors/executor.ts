/**
 * The one interface between the engine, which decides when, and a place where calls run.
 *
 * From `run` on, the executor alone owns a call, and only it knows whether the call is queued, sent
 * or started. It gives the call back in exactly one way: it settles it (`resolve`, `end`, `reject`),
 * it returns it unstarted (`recalled`), or the engine takes it back with `cancel`. A settled call has
 * also stopped, unless the executor has said otherwise with `stillRunning`.
 */
import type { FastPath, Overrides } from "../plan/overrides.ts";
import type { Plan, StageSpec } from "../plan/plan.ts";
import type { AsyncContext } from "../runtime/async_context.ts";
import type { Clock } from "../runtime/clock.ts";
import type { RemoteExecutor } from "../types/stage_options.ts";

/** The `worker` of a call that may run anywhere. */
export const ANY_WORKER = -1;

/** How the last attempt at an item ended. */
export interface FinalFailure {
  readonly error: Error;
  readonly attempts: number | undefined;
}

/**
 * One attempt at one item. It may be settled before `run` returns. None of these methods throws or
 * calls the stage's function, but a policy may call `run`, `cancel` or `recall` from inside them.
 */
export interface Call {
  readonly value: unknown;
  readonly index: number;
  readonly attempt: number;
  /** Rises in the order in which the stage took its items. A retry keeps its number. */
  readonly sequence: number;
  /** Milliseconds that the attempt may take from its start, or Infinity. See call/deadline.ts. */
  readonly timeout: number;
  /** The worker, from 0, that its key belongs to; without a key, `ANY_WORKER`. */
  readonly worker: number;
  /** Where the user's code on the calling thread runs for this item. Undefined for the run's own. */
  readonly asyncContext: AsyncContext | undefined;
  /** Its item's signal has aborted. A `cancel` is about to follow, and nothing is to start it meanwhile. */
  readonly cancelled?: boolean | undefined;

  /** The timeout that it would have in a stage with this one. Only the engine's own calls tell. */
  timeoutIn?(stageTimeout: number): number;
  /**
   * Its function is being called in a worker. Only a stage with a `rateLimit` needs to hear it, and
   * until then counts the call as one that may start at any moment.
   */
  started?(): void;
  /**
   * The function gave this value, which may be a `Tagged`. `ran` is, here and below, the milliseconds
   * that the call took in a worker, or its share of a message's. Only a fallback gives `failure`.
   */
  resolve(value: unknown, ran?: number, failure?: FinalFailure): void;
  /**
   * The function's generator yielded this value. After `false` the call is paused: values already
   * on their way are still accepted, but no more are asked for until `Executor.resume`.
   */
  emit(value: unknown): boolean;
  /** The function's generator is done. */
  end(ran?: number): void;
  /** Only the retry policy gives `attempts`. */
  reject(error: Error, ran?: number, attempts?: number): void;
  /** The function called `ctx.push`. */
  push(item: unknown): void;
  /** The item's buffers were moved away, and it has come back unstarted as this copy. */
  restore(value: unknown): void;
  /**
   * It had started in a worker that is gone, and is to run again. True if a policy takes it back, as
   * after `recalled`, because that start has to wait for the limits too.
   */
  interrupted?(): boolean;
  /** It matched a `recall`, and was never started. */
  recalled(): void;
  /**
   * It is being given up after a timeout or a `cancel`, but its function runs on until `stopped`
   * resolves, which it always does. This comes before the rejection, and only for a call with a key.
   */
  stillRunning(stopped: Promise<void>): void;
}

/** First attempts at items in a row, with no timeout, that have no `Call` until one needs it. */
export interface CallRange {
  /** The items that it began with. */
  readonly values: readonly unknown[];
  /** How many are left: the last ones. */
  readonly size: number;
  /** The first of those. The others follow it in `index` and `sequence`. */
  readonly first: Call;
  /** Takes the first item out, as a call like any other. */
  shift(): Call;
  /** The first `count` items gave the `outputs` that start at `from`, none of them a `Tagged`. */
  resolve(outputs: unknown[], from: number, count: number, ran: number): void;
  /**
   * The same, for items that have been through the next stages too, whose times `ran` has after this
   * stage's. False, with nothing done, unless that makes them results for which there is room.
   */
  resolveChained(outputs: unknown[], from: number, count: number, ran: readonly number[]): boolean;
}

export interface RangePort {
  /**
   * The items in the range that it would take now, or undefined if it takes only calls for now.
   * After 0 it settles a call sooner or later, which is the time to ask again. With `long`, many more
   * items are sure to follow, and reading them ahead would gain nothing.
   */
  rangeSize(long: boolean): number | undefined;
  /** A range of fewer items costs more than it evens out among the workers. */
  readonly shortestRange: number;
  /** Follows `rangeSize`, with no wait between them. */
  runRange(range: CallRange): void;
}

/** `attempted` tells that an earlier attempt at the call has been made. */
export type RecallFilter = (call: Call, attempted?: boolean) => boolean;

/** Where a stage's calls run. */
export interface Executor {
  /** `"main"`, `"thread"`, `"process"` or a remote executor's kind. An item's timeout can change it. */
  readonly place: string;
  /** Calls that can run at the same moment. */
  readonly slots: number;
  /**
   * Unsettled calls that it wants to hold now: `slots`, and more where cheap items are sent ahead.
   * The engine may hand it fewer, or more for slots that are lent (see call/slot_lending.ts).
   */
  readonly capacity: number;
  /** The function is a generator function. Final once `open` resolves. */
  readonly generates: boolean;
  /** Milliseconds spent inside the function, and on copying values on both sides, and on starting workers. */
  readonly cost?: { readonly work: number; readonly copy: number; readonly start?: number };
  /** Where it has one, a faster way in than `run`. */
  readonly ranges?: RangePort | undefined;

  /** In a pool, how many other runs would have that worker before a call that is sent to it now. */
  rivalsAt?(worker: number): number;
  /** Loads the code and runs `setup`. A rejection fails the run before an item is taken. */
  open(): Promise<void>;
  /** Takes a call, and starts it now or, at the latest, at the next `flush` with a slot free. */
  run(call: Call): void;
  /** No more calls are coming for now: send what `run` collected. */
  flush(): void;
  /** Lets a paused generator go on. Harmless for any other call. */
  resume(call: Call): void;
  /**
   * From now on it starts no call that matches, wherever that waits, and gives each back through
   * `recalled` as soon as it knows that it has not started. A later `recall` replaces this one.
   */
  recall(match: RecallFilter): void;
  /** Is offered each call that it was given and that is `recalled`. True if it will yet run it. */
  takeBack?(call: Call): boolean;
  /** Aborts the call's `ctx.signal` and forgets the call: once this returns, it hears no more. */
  cancel(call: Call, reason: unknown): void;
  /**
   * Cancels all unsettled calls with `reason`, runs `teardown`, and resolves when nothing is left
   * running. Called once, also during or after a failed `open`. Rejects if `teardown` throws.
   */
  close(reason?: unknown): Promise<void>;
}

/** The part of a stage's executor that keeps the calls that it already has from starting. */
export interface Pausable {
  setPaused(paused: boolean): void;
}

export interface StagePosition {
  /** The same object for every stage of one run. */
  readonly run: object;
  readonly plan: Plan;
  /** The stage's node in the plan. */
  readonly id: number;
  /** The number of inputs, if it is known. */
  readonly inputs: number | null;
  /** Somebody listens to the starts or the exits of workers. */
  readonly watchesWorkers: boolean;
  /** The run is unordered and has branches, so one of them never has to wait for another. */
  readonly hasFreeBranches: boolean;
  /** Whether any input so far has come with a timeout or a signal of its own. */
  hasStoppableInputs(): boolean;
  /** Whether an item in any of the run's queues may have to go ahead of the others. */
  servesByPriority(): boolean;
  /** Whether `queueMemory` has room for the call's value. If not, `flush` is called when that may have changed. */
  hasRoomFor(call: Call): boolean;
  /** Takes the call at hand out of the items that the stage has had, and that the one before has given. */
  uncountItem(): void;
  /** The stage's function has returned a generator in another stage's call. */
  expectGenerators(): void;
}

/** What an executor knows of the run, and tells it. */
export interface ExecutorHost {
  readonly clock: Clock;
  /** Items that may wait before the stage. Those on their way to a worker count against it. */
  readonly queueSize: number;
  /** A call may carry a timeout of its own, or be cancelled (a live run). */
  readonly itemTimeouts: boolean;
  /** Something else may still read an item after this stage has it, so its buffers must stay. */
  readonly sharesItems: boolean;
  /** The run gives up at this many failures. */
  readonly maxFailures: number | undefined;
  /** It then finishes the earlier items. Otherwise it ends there and then, as `values()` does. */
  readonly cutsOff?: boolean;
  /** The run handles SIGINT and SIGTERM, so subprocesses must outlive the terminal's Ctrl-C. */
  readonly handleSignals: boolean;
  /** Where the stage stands in its run. A server's stages stand nowhere. */
  readonly position?: StagePosition;
  readonly fastPaths?: Overrides["fastPaths"];
  tookFastPath?(path: FastPath): void;
  /** Runs `task` in the async context of the run. Whatever comes from outside must go through it. */
  inRunContext(task: () => void): void;
  /** The stage cannot go on, say because a replacement worker's `setup` throws. Fails the run. */
  fatal(error: Error): void;
  /** `ctx.push` was called in a worker after its call had ended. Throws if that is too late. */
  pushLate(item: unknown): void;
  /** `worker` numbers the stage's workers from 1, and a replacement gets a new number. */
  workerStart(worker: number, pid: number | undefined): void;
  /** `error` is why it died; it is undefined after `recycle` and at the end of the run. */
  workerExit(worker: number, replaced: boolean, error: Error | undefined): void;
}

/** The inside of the `executor` option. */
export interface ExecutorFactory extends RemoteExecutor {
  /** Throws a `ConfigError` for a function or an option that cannot hold there. */
  check(spec: StageSpec): void;
  create(spec: StageSpec, host: ExecutorHost): Executor;
}
