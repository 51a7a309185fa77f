/** A run, its options and its events, as users see them. */
import type { Result } from "../errors.ts";
import type { BreakerState } from "./policies.ts";
import type { StageStats, Stats } from "./stats.ts";

/**
 * The inputs of a run: an iterable, an async iterable or a `ReadableStream`. The run reads it as it
 * has room. A string is refused; put it in an array.
 *
 * The run reads ahead and does not copy the items, so a source must not refill an object or a
 * buffer that it has yielded.
 */
export type Source<T> = (Iterable<T> & object) | AsyncIterable<T> | ReadableStream<T>;

/** The result of an item that failed. */
export type Failure = Extract<Result<never>, { ok: false }>;

/** The events of a run by name, each with the value that its listeners receive. */
export interface RunEvents<Out = unknown> {
  /** The run is starting. It awaits the listeners before it runs any `setup` or takes any item. */
  start: { id: string; name: string };
  /**
   * The run has ended, successfully or not, and every `teardown` has run. If the run rejects,
   * `error` is the reason. The run awaits the listeners.
   */
  end: { stats: Stats; error?: unknown };
  /**
   * A stage is about to work on its first item. The event fires once per stage, not per item. For a
   * stage that gets no items, it fires just before `stageEnd`.
   */
  stageStart: { stage: string };
  /** A stage has finished its last item. */
  stageEnd: { stage: string; stats: StageStats };
  /** A result is being delivered, with a value or an error. An ordered run fires this in order. */
  result: Result<Out>;
  /** A result with an error is being delivered. An ordered run fires this in order. */
  failure: Failure;
  /** Attempt number `attempt` has failed, and the next one starts in `delay` milliseconds. */
  retry: { stage: string; index: number; attempt: number; delay: number; error: Error };
  /** A call of this stage has changed the state of its circuit breaker. */
  breaker: { stage: string; state: BreakerState };
  /** A worker is ready for calls. `pid` is set if the worker is a subprocess. */
  workerStart: { stage: string; worker: number; pid: number | undefined };
  /** A worker has ended. `error` is set if it died or had to be stopped. */
  workerExit: { stage: string; worker: number; error: Error | undefined };
  /**
   * A listener threw or rejected, and the run continues. If nothing listens to `listenerError`, the
   * first such error of each event becomes a process warning.
   */
  listenerError: { event: string; error: Error };
}

/** Listeners by event name. */
export type Listeners<Out = unknown> = {
  [Name in keyof RunEvents<Out>]?: (event: RunEvents<Out>[Name]) => unknown;
};

/** A logger such as `console` or pino. The run calls each method with one object, the log entry. */
export interface Logger {
  /** Receives the start and end of the run and of its workers, and the end of each stage. */
  info(entry: object): unknown;
  /** Receives retries, changes of a breaker's state and worker deaths. */
  warn(entry: object): unknown;
  /** Receives failed items, and the end of a run that was aborted. */
  error(entry: object): unknown;
}

/**
 * The options of one run. You can also give any of them to `batch()`, as a default for its runs.
 */
export interface RunOptions<In = unknown, Out = unknown> {
  /** The run's name in statistics, logs and the store. @default {"batch"} */
  name?: string;
  /**
   * Whether results come in input order. With `false`, they come as they finish.
   * @default {true}
   */
  ordered?: boolean;
  /** Aborting this signal cancels the run, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /**
   * The run gives up once this many items have failed. It rejects with a `RunError`, whose
   * `results` are the results so far.
   */
  maxFailures?: number;
  /**
   * The limit, in megabytes, on the estimated size of the values that wait in the run. At the
   * limit, the run stops reading its source. `Infinity` removes the limit. A `queueSize` of `0` or
   * `Infinity` also removes it, unless you set this option.
   * @default {256}
   */
  queueMemory?: number;
  /**
   * With `true`, every stage runs on the calling thread, one call at a time, so that a debugger can
   * step through it.
   * @default {false}
   */
  inline?: boolean;
  /**
   * Whether a live run keeps its results for `results()` while nothing iterates over it. Set it to
   * `false` in a long-lived run, whose memory would otherwise grow.
   * @default {true}
   */
  keep?: boolean;
  /** Event listeners by event name. The listeners that were given to `batch()` are called too. */
  on?: Listeners<Out>;
  /** With `true`, the run draws a live table of its stages on stderr. @default {false} */
  progress?: boolean;
  /**
   * With `true`, the run logs its events to stderr as JSON lines. With a logger, it passes each
   * entry to that logger.
   * @default {false}
   */
  log?: boolean | Logger;
  /**
   * With `true`, the first SIGINT, SIGTERM or SIGQUIT calls `stop()` and the second calls
   * `abort()`. With `{ drain: false }`, the first calls `stop({ drain: false })`.
   * @default {false}
   */
  handleSignals?: boolean | { drain?: boolean };
  /**
   * With `true`, the run keeps the latest 1,000 inputs that failed on `run.deadLetters`, where you
   * can inspect or retry them. `{ max }` sets another limit.
   * @default {false}
   */
  deadLetters?: boolean | { max?: number };
  /**
   * The path of a SQLite file in which the run records its progress. A later run with the same file
   * skips the finished items, so it can resume after a crash.
   */
  store?: string | URL;
  /**
   * Returns an item's id, a non-empty string. The store recognises an item by its id and its value,
   * or without this option, by its position and its value.
   */
  id?: (item: In) => string;
}

/** The options of `push()` and `submit()`, which apply to that one item. */
export interface PushOptions {
  /**
   * Items with a higher priority go first. An unordered run applies this in every queue, and an
   * ordered run only at its input.
   * @default {0}
   */
  priority?: number;
  /**
   * The time limit of each attempt in each stage, in milliseconds. It overrides the stages' own
   * `timeout`.
   */
  timeout?: number;
  /** Aborting this signal cancels the item, which then fails with the signal's reason. */
  signal?: AbortSignal;
  /** The id by which the store recognises the item, together with its value. */
  id?: string;
}

/** An input that failed and has no attempts left. */
export interface DeadLetter<In = unknown> {
  /** The position of the input, counted from 0. */
  index: number;
  /** The input as it entered the pipeline, not as it reached the stage that failed. */
  input: In;
  /** The name of the stage that failed. */
  stage: string;
  /** The last attempt's error. */
  error: Error;
  /** The number of attempts that were made. */
  attempts: number;
  /** The time of the failure, in milliseconds since the epoch. */
  time: number;
}

/** The failed inputs that a run keeps if it has the `deadLetters` option. */
export interface DeadLetters<In = unknown> extends Iterable<DeadLetter<In>> {
  /** The number of dead letters that are kept now. */
  readonly size: number;
  /** The number of dead letters that were discarded to make room for newer ones. */
  readonly overflow: number;
  /** Returns the dead letters, oldest first. */
  list(): DeadLetter<In>[];
  /** Removes a dead letter. Returns `false` if it was not there. */
  remove(letter: DeadLetter<In>): boolean;
  /** Removes all dead letters. */
  clear(): void;
  /**
   * Pushes the input of each dead letter into a run, this one by default, and removes the letters.
   * Resolves to the number of inputs that it pushed.
   */
  retry(into?: { push(item: In, options?: PushOptions): Promise<void> }): Promise<number>;
}

/**
 * A live run, which `start()` returns. It takes items until you close or stop it.
 *
 * Iterate over it with `for await` to get the results as they come. A slow loop slows the run down,
 * and leaving the loop cancels the run. `await using` calls `stop()`.
 */
export interface Run<In, Out> extends AsyncIterable<Result<Out>>, AsyncDisposable {
  /**
   * Adds an item. The promise resolves when the run has room for more, so await it for
   * backpressure. After `close()`, this method throws a `RunError`.
   */
  push(item: In, options?: PushOptions): Promise<void>;
  /**
   * Adds an item and resolves to its first value, or rejects with its error. If the pipeline drops
   * the item, it rejects with a `RunError`. The result does not appear in `results()`.
   */
  submit(item: In, options?: PushOptions): Promise<Out>;
  /**
   * Adds every item of a source, with backpressure. Several sources can be fed at once. If the
   * source throws, the promise rejects and the run continues.
   */
  feed(source: Source<In>): Promise<void>;
  /**
   * Closes the input, so that `push`, `submit` and `feed` are refused from now on. Feeds that have
   * begun continue, and stages can still call `ctx.push`.
   */
  close(): void;
  /** Closes the run, waits for it to end, and resolves to the kept results, sorted by `index`. */
  results(): Promise<Result<Out>[]>;
  /** Pauses the run: calls in flight finish, and no more start until `resume()` or `stop()`. */
  pause(): void;
  /** Lets a paused run start calls again. */
  resume(): void;
  /**
   * Stops the run gracefully: it takes no more input and finishes the items that it has taken. With
   * `drain: false`, it drops the inputs that no stage has begun.
   *
   * If the run has not ended after `timeout` milliseconds (30,000 by default), it is aborted and
   * the promise rejects with a `TimeoutError`.
   */
  stop(options?: { timeout?: number; drain?: boolean }): Promise<void>;
  /** Cancels the run at once. The promise resolves when every worker has ended. */
  abort(reason?: unknown): Promise<void>;
  /** Returns a snapshot of the run's statistics. */
  stats(): Stats;
  /** Adds an event listener, and returns a function that removes it. */
  on<Name extends keyof RunEvents<Out>>(
    event: Name,
    listener: (event: RunEvents<Out>[Name]) => unknown,
  ): () => void;
  /** The inputs that have failed. It stays empty unless the run has the `deadLetters` option. */
  readonly deadLetters: DeadLetters<In>;
}

/** What a display, a log or a dashboard needs of a run. */
export type Observable = Pick<Run<never, unknown>, "stats" | "on">;
