/** The one interface between the engine, which decides when, and a place where calls run. */
import type { StageSpec } from "../plan/plan.ts";
import type { RemoteExecutor } from "../types/stage_options.ts";

/**
 * One attempt at one item. The executor settles it exactly once, with `resolve`, `end` or `reject`,
 * which it may do before `run` returns. None of these methods throws or calls user code of the
 * stage, but a policy may call `run` or `cancel` from inside them.
 */
export interface Call {
  /** The item. An executor that has moved its buffers away and got them back puts them here. */
  value: unknown;
  readonly index: number;
  readonly attempt: number;
  /** Rises in the order in which the stage took its items. A retry keeps its number. */
  readonly order: number;
  /**
   * Milliseconds that the attempt may take, or Infinity. Time before it starts, and time for which
   * a generator is paused, do not count. The executor rejects with `timedOut()`.
   */
  readonly timeout: number;
  /** Calls with one lane go to one worker; -1 goes anywhere. From 0 to `spec.workers - 1`. */
  readonly lane: number;

  /** The function gave this value, which may be a `Tagged`. */
  resolve(value: unknown, ran?: number): void;
  /**
   * The function's generator yielded this value. After `false` the call is paused: values already
   * on their way are still accepted, but no more are asked for until `Executor.resume`.
   */
  emit(value: unknown): boolean;
  /** The function's generator is done. */
  end(ran?: number): void;
  /**
   * `ran` is, here as above, the milliseconds the call took in a worker, or its share of a chunk's.
   * Only the retry policy gives `attempts`.
   */
  reject(error: Error, ran?: number, attempts?: number): void;
  /** The function called `ctx.push`. Reported before the call is settled. */
  push(item: unknown): void;
}

/** First attempts at items in a row, with no timeout, that have no `Call` until one needs it. */
export interface Convoy {
  /** The items that it set out with. */
  readonly values: readonly unknown[];
  /** How many are left: the last ones. */
  readonly size: number;
  /** The first of those. The others follow it in `index` and `order`. */
  readonly first: Call;
  /** Takes the first item out, as a call like any other. */
  shift(): Call;
  /** The first `count` items gave the `outputs` that start at `from`, none of them a `Tagged`. */
  resolve(outputs: unknown[], from: number, count: number, ran: number): void;
}

export interface ConvoyLane {
  /**
   * The items in the convoy that it would take now, or undefined if it takes only calls for now.
   * After 0 it settles a call sooner or later, which is the time to ask again.
   */
  room(): number | undefined;
  /** Follows `room`, with no wait between them. */
  send(convoy: Convoy): void;
}

/** Where a stage's calls run. */
export interface Executor {
  /** `"main"`, `"thread"`, `"process"` or a remote executor's kind. An item's timeout can change it. */
  readonly place: string;
  /** Calls that can run at the same moment. */
  readonly slots: number;
  /**
   * Unsettled calls that it wants to hold now: `slots`, and more where cheap items travel in chunks.
   * The engine may hand it fewer (see `queueSize`); it must cope with more.
   */
  readonly capacity: number;
  /** The function is a generator function. Final once `open` resolves. */
  readonly generates: boolean;
  /** Milliseconds spent inside the function, and on copying values to and from it, on both sides. */
  readonly cost?: { readonly work: number; readonly copy: number };
  /** Where it has one, a faster way in than `run`. */
  readonly convoys?: ConvoyLane | undefined;

  /** Loads the code and runs `setup`. A rejection fails the run before an item is taken. */
  open(): Promise<void>;
  /**
   * Takes a call, and starts it now or, at the latest, at the next `flush` with a slot free. Paused
   * generators never keep a call of lower `order` from starting: they lend it their slot.
   */
  run(call: Call): void;
  /** No more calls are coming for now: send what `run` collected. */
  flush(): void;
  /** The calls that a policy is holding back. */
  waiting?(): Call[];
  /** Lets a paused generator go on. Harmless for any other call. */
  resume(call: Call): void;
  /** Aborts the call's `ctx.signal` and forgets the call: none of its methods is called again. */
  cancel(call: Call, reason: unknown): void;
  /**
   * Cancels all unsettled calls with `reason`, runs `teardown`, and resolves when nothing is left
   * running. Called once, also during or after a failed `open`. Rejects if `teardown` throws.
   */
  close(reason?: unknown): Promise<void>;
}

/** What an executor tells the run about itself. */
export interface ExecutorHost {
  /** The stage cannot go on, say because a replacement worker's `setup` throws. Fails the run. */
  fatal(error: Error): void;
  /** `worker` numbers the stage's workers from 1, and a replacement gets a new number. */
  workerStart(worker: number, pid: number | undefined): void;
  /** `error` is why it died; it is undefined after `recycle` and at the end of the run. */
  workerExit(worker: number, replaced: boolean, error: Error | undefined): void;
  /** Items that may wait before the stage. Chunks on their way count against it. */
  readonly queueSize: number;
  /** A call may carry a timeout of its own even though the stage has none (a live run). */
  readonly itemTimeouts: boolean;
  /** The run handles SIGINT and SIGTERM, so subprocesses must outlive the terminal's Ctrl-C. */
  readonly handleSignals: boolean;
}

/** The inside of the `executor` option. */
export interface ExecutorFactory extends RemoteExecutor {
  /** Throws a `ConfigError` for a function or an option that cannot hold there. */
  check(spec: StageSpec): void;
  create(spec: StageSpec, host: ExecutorHost): Executor;
}
