/** The public types of `millrace/bullmq`. None of them refers to the optional packages. */

/**
 * Where Redis is. Other options of an ioredis client, such as `sentinels` and `name`, are passed on
 * too. `replyMapping` and `stringNumbers` have no effect.
 */
export interface RedisOptions {
  /** The host's name or address. @default {"127.0.0.1"} */
  host?: string;
  /** The TCP port. @default {6379} */
  port?: number;
  /** A Unix socket, in place of `host` and `port`. */
  path?: string;
  /** The user, where Redis has access control lists. */
  username?: string;
  /** It never appears in an error. */
  password?: string;
  /** The number of the database. @default {0} */
  db?: number;
  /** Turns TLS on, with the options of `tls.connect`. */
  tls?: object;
  /** Other options of ioredis. */
  [option: string]: unknown;
}

/** The options of `bullmq()`. */
export interface BullMQOptions {
  /** A `redis://` or `rediss://` URL, or options. */
  connection: string | URL | RedisOptions;
  /** The BullMQ queue that the servers listen on. @default {"millrace"} */
  queue?: string;
  /** The name under which the servers know the task. By default, the name it is exported by. */
  task?: string;
  /** Milliseconds without an answer from Redis or any server that fail the run. @default {15000} */
  patience?: number;
}

/** The options of `serve()`. Those that a stage has too apply to each task, as they do there. */
export interface ServeOptions {
  /** A `redis://` or `rediss://` URL, or options. */
  connection: string | URL | RedisOptions;
  /** The BullMQ queue to listen on. @default {"millrace"} */
  queue?: string;
  /**
   * The workers that the tasks share, or with a `concurrency` above 1, that each task has.
   * @default {"auto"}
   */
  workers?: number | "auto";
  /** Calls in flight per worker. @default {1} */
  concurrency?: number;
  /** What a worker is. @default {"auto"} */
  isolation?: "thread" | "process" | "auto";
  /** Values and helper functions that the functions use from around them, by name. */
  capture?: Record<string, unknown>;
  /** Runs once in each worker; gives `ctx.state`. */
  setup?: () => unknown;
  /** Follows every `setup` whose worker is still alive. */
  teardown?(state: unknown): unknown;
  /** Replaces a worker after this many items. */
  recycle?: number;
  /** Megabytes per worker. */
  maxMemory?: number;
  /** Milliseconds of this server's silence after which others take its jobs. @default {10000} */
  stallTimeout?: number;
  /** Hears of trouble that the server outlives, such as losing Redis. By default, stderr does. */
  onError?: (error: Error) => void;
}

/** A running `serve()`. `await using` closes it. */
export interface Server extends AsyncDisposable {
  /** The names of the tasks that it runs. */
  readonly tasks: readonly string[];
  /**
   * Takes no more jobs, finishes those it has, and ends its workers and connections. Jobs that are
   * unfinished after `timeout` milliseconds (30000) go back to the queue.
   */
  close(options?: { timeout?: number }): Promise<void>;
}
