/** A run, its options and its events, as users see them. */
import type { Result } from "../errors.ts";
import type { BreakerState } from "./stage_options.ts";
import type { StageStats, Stats } from "./stats.ts";

/** Where items come from. It is pulled lazily. A bare string is refused. */
export type Source<T> = (Iterable<T> & object) | AsyncIterable<T> | ReadableStream<T>;

/** A result that holds an error. */
export type Failure = Extract<Result<never>, { ok: false }>;

/** Each event's name, and what its listeners receive. */
export interface RunEvents<Out = unknown> {
  /** Before any `setup` runs and any item is taken. Awaited. */
  start: { id: string; name: string };
  /** After every `teardown`, however the run ended; `error` is what it rejects with. Awaited. */
  end: { stats: Stats; error?: unknown };
  /**
   * A stage is about to work on its first item. It comes once for each stage, not for each item. A stage
   * that gets no item has it just before its `stageEnd`.
   */
  stageStart: { stage: string };
  /** A stage has finished its last item. */
  stageEnd: { stage: string; stats: StageStats };
  /** Every result, with a value or an error, when its turn comes. */
  result: Result<Out>;
  /** Every result with an error, when its turn comes. */
  failure: Failure;
  /** Attempt number `attempt` failed, and the next follows in `delay` milliseconds. */
  retry: { stage: string; index: number; attempt: number; delay: number; error: Error };
  /** A call of this stage changed its breaker's state. */
  breaker: { stage: string; state: BreakerState };
  /** A worker is ready. `pid` is set for a subprocess. */
  workerStart: { stage: string; worker: number; pid: number | undefined };
  /** A worker is gone. `error` is set if it died or had to be stopped. */
  workerExit: { stage: string; worker: number; error: Error | undefined };
  /** A listener threw. With no listener for this event, the first is a process warning. */
  listenerError: { event: string; error: Error };
}

/** Listeners by event name. */
export type Listeners<Out = unknown> = {
  [Name in keyof RunEvents<Out>]?: (event: RunEvents<Out>[Name]) => unknown;
};

/** A logger such as `console` or pino. Each method is given one entry, an object. */
export interface Logger {
  /** Takes the start and end of the run and of its stages. */
  info(entry: object): unknown;
  /** Takes retries, breaker changes and worker deaths. */
  warn(entry: object): unknown;
  /** Takes failures. */
  error(entry: object): unknown;
}

/** The options of one run. `batch()` takes defaults for all of them. */
export interface RunOptions<In = unknown, Out = unknown> {
  /** The name in statistics, logs and a store. @default {"batch"} */
  name?: string;
  /** Gives results in input order. @default {true} */
  ordered?: boolean;
  /** Cancels the run, which rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Gives up at this many failures, with a `RunError` that carries the results so far. */
  maxFailures?: number;
  /**
   * Megabytes, by an estimate, of the values that may wait in the run. `Infinity` lifts the limit, and
   * so does a lifted `queueSize` unless this is given. @default {256}
   */
  queueMemory?: number;
  /** Runs every stage on the calling thread, one call at a time. @default {false} */
  inline?: boolean;
  /** Keeps the results of a live run that has no reader. @default {true} */
  keep?: boolean;
  /** Listeners, added to those given to `batch()`. */
  on?: Listeners<Out>;
  /** Draws a live table on stderr. @default {false} */
  progress?: boolean;
  /** Writes JSON lines to stderr, or entries to a logger. @default {false} */
  log?: boolean | Logger;
  /** Stops at the first SIGINT, SIGTERM or SIGQUIT, as `stop` does, and aborts at the second. @default {false} */
  handleSignals?: boolean | { drain?: boolean };
  /** Keeps final failures on `run.deadLetters`: the latest `max`, or 1000. @default {false} */
  deadLetters?: boolean | { max?: number };
  /** The path of a SQLite file that lets the run resume after a crash. */
  store?: string | URL;
  /** What identifies an item in the store. By default, its position and its value. */
  id?: (item: In) => string;
}

/** The options of one item of a live run. */
export interface PushOptions {
  /** Higher goes first: at the input, and in every queue of an unordered run. @default {0} */
  priority?: number;
  /** Milliseconds per attempt in each stage, in place of the stage's own. */
  timeout?: number;
  /** Cancels this item, which fails with the signal's reason. */
  signal?: AbortSignal;
  /** What identifies the item in the store. */
  id?: string;
}

/** An input that failed for good. */
export interface DeadLetter<In = unknown> {
  /** The input's position. */
  index: number;
  /** The pipeline's original input. */
  input: In;
  /** The stage that failed. */
  stage: string;
  /** The last attempt's error. */
  error: Error;
  /** The attempts made. */
  attempts: number;
  /** When it failed, in milliseconds since the epoch. */
  time: number;
}

/** The final failures of a run with the `deadLetters` option. */
export interface DeadLetters<In = unknown> extends Iterable<DeadLetter<In>> {
  /** Letters held. */
  readonly size: number;
  /** Letters that newer ones pushed out. */
  readonly overflow: number;
  /** The letters, oldest first. */
  list(): DeadLetter<In>[];
  /** Removes a letter, and tells whether it was held. */
  remove(letter: DeadLetter<In>): boolean;
  /** Removes every letter. */
  clear(): void;
  /** Moves the letters' inputs into a run, this one by default, and gives their number. */
  retry(into?: { push(item: In, options?: PushOptions): Promise<void> }): Promise<number>;
}

/** A live run. Iterating it gives results as they come, at the reader's pace. */
export interface Run<In, Out> extends AsyncIterable<Result<Out>>, AsyncDisposable {
  /** Adds an item. Resolves when there is room for more. Throws `RunError` after `close()`. */
  push(item: In, options?: PushOptions): Promise<void>;
  /** Adds an item and gives its first value, or rejects with its error. The result is not kept. */
  submit(item: In, options?: PushOptions): Promise<Out>;
  /** Pushes a whole source with backpressure. Several may feed at once. */
  feed(source: Source<In>): Promise<void>;
  /** Takes no more input, but for feeds under way and `ctx.push`. */
  close(): void;
  /** Closes, waits, and gives the kept results by `index`. */
  results(): Promise<Result<Out>[]>;
  /** Starts no more calls until `resume` or `stop`. Those in flight finish. */
  pause(): void;
  /** Ends a pause. */
  resume(): void;
  /**
   * Takes no more, finishes what is inside, and aborts after `timeout` (30,000) milliseconds. With
   * `drain: false` it drops the inputs that no stage has begun.
   */
  stop(options?: { timeout?: number; drain?: boolean }): Promise<void>;
  /** Cancels now. Resolves when every worker is gone. */
  abort(reason?: unknown): Promise<void>;
  /** A snapshot of the statistics. */
  stats(): Stats;
  /** Adds a listener and returns its remover. */
  on<Name extends keyof RunEvents<Out>>(
    event: Name,
    listener: (event: RunEvents<Out>[Name]) => unknown,
  ): () => void;
  /** The final failures. Empty without the `deadLetters` option. */
  readonly deadLetters: DeadLetters<In>;
}

/** What a display, a log or a dashboard needs of a run. */
export type Observable = Pick<Run<never, unknown>, "stats" | "on">;
