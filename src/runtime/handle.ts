/** What threads and subprocesses have in common, seen from the thread that starts them. */

/** How a worker ended. */
export interface Exit {
  code: number | null;
  signal: string | null;
  /** What the runtime reported, if anything. */
  error?: unknown;
  outOfMemory?: boolean;
  /** The system refused to start it. */
  neverStarted?: boolean;
}

export interface Listener<Incoming> {
  message(data: Incoming): void;
  /** Called once, after the last `message`. */
  exit(exit: Exit): void;
}

export interface Handle {
  readonly pid: number | undefined;
  /** Ends the worker whatever it is doing. `exit` follows. */
  kill(): void;
  /** Whether the program is to wait for this worker, as it does at first. */
  keepAlive(keep: boolean): void;
}

export type Environment = Readonly<Record<string, string>> | undefined;

/** The signal with which a subprocess ends itself at its memory limit. It leaves no core dump. */
export const MEMORY_SIGNAL = "SIGALRM";

/** Megabytes that a subprocess may hold over `maxMemory` while garbage waits to be collected. */
export const MEMORY_SLACK = 64;

/** The file descriptors of a subprocess, which leave standard input and output to the user. */
export const FD = { input: 3, output: 4, status: 5 } as const;

/** The environment variable that holds a subprocess's `Startup`, as JSON. */
export const STARTUP_VARIABLE = "MILLRACE_SUBPROCESS";

export interface Startup<Settings> {
  settings: Settings;
  /** The program's working folder, if the subprocess was started in another. */
  folder: string | undefined;
  /** The program's main module, on Deno. */
  main: string | undefined;
  /** Set where messages go over standard input and error, in place of `FD`. */
  marker: string | undefined;
}

/** A thread ends each of its messages with this, since the stage's code can post to the same port. */
export const OWN_MESSAGE = 0x2d6c6c69;
