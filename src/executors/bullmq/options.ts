/** The public types of `millrace/bullmq`. None of them refers to the optional packages. */

/**
 * The options of the connection to Redis. Other ioredis options, such as `sentinels` and `name`,
 * are passed on to ioredis. `replyMapping` and `stringNumbers` have no effect.
 */
export interface RedisOptions {
  /** The host's name or address. @default {"127.0.0.1"} */
  host?: string;
  /** The TCP port. @default {6379} */
  port?: number;
  /** The path of a Unix socket, which is used in place of `host` and `port`. */
  path?: string;
  /** The user name, if Redis has access control lists. */
  username?: string;
  /** The password. It never appears in an error message. */
  password?: string;
  /** The number of the database. @default {0} */
  db?: number;
  /** The options of `tls.connect`. Setting this turns TLS on. */
  tls?: object;
  /** Other options of ioredis. */
  [option: string]: unknown;
}

/** The options of `bullmq()`. */
export interface BullMQOptions {
  /** The Redis to connect to, as a `redis://` or `rediss://` URL or as connection options. */
  connection: string | URL | RedisOptions;
  /** The BullMQ queue that the servers listen on. @default {"millrace"} */
  queue?: string;
  /** The name under which the servers know the task. The default is the name of its export. */
  task?: string;
  /**
   * The run fails if Redis, or every server, has not answered for this many milliseconds.
   * @default {15000}
   */
  patience?: number;
}

/**
 * The options of `serve()`. An option that stages also have applies to each task as it does to a
 * stage.
 */
export interface ServeOptions {
  /** The Redis to connect to, as a `redis://` or `rediss://` URL or as connection options. */
  connection: string | URL | RedisOptions;
  /** The BullMQ queue to listen on. @default {"millrace"} */
  queue?: string;
  /**
   * The number of workers, or `"auto"` for one per core. The tasks share them. If `concurrency` is
   * above 1, each task gets this many workers of its own instead.
   * @default {"auto"}
   */
  workers?: number | "auto";
  /** How many calls run at once in each worker. @default {1} */
  concurrency?: number;
  /** Whether the workers are threads or subprocesses. @default {"auto"} */
  isolation?: "thread" | "process" | "auto";
  /** The variables and helper functions that the tasks use from the scope around them, by name. */
  capture?: Record<string, unknown>;
  /** This function runs once in each worker. The value that it returns becomes `ctx.state`. */
  setup?: () => unknown;
  /**
   * This function releases the state that `setup` returned. It runs once for each `setup`, unless
   * that worker has died.
   */
  teardown?(state: unknown): unknown;
  /** The server replaces a worker after this many items. */
  recycle?: number;
  /** The memory limit of each worker, in megabytes. */
  maxMemory?: number;
  /**
   * If this server has been silent for this many milliseconds, other servers take over its jobs.
   * @default {10000}
   */
  stallTimeout?: number;
  /**
   * This function receives the errors that do not stop the server, such as a lost connection to
   * Redis. By default, they are printed to stderr.
   */
  onError?: (error: Error) => void;
}

/** The server that `serve()` has started. `await using` closes it. */
export interface Server extends AsyncDisposable {
  /** The names of the tasks that the server runs. */
  readonly tasks: readonly string[];
  /**
   * Stops taking jobs, finishes the current ones, and ends the workers and connections. Jobs that
   * are unfinished after `timeout` milliseconds (30,000 by default) go back to the queue.
   */
  close(options?: { timeout?: number }): Promise<void>;
}
