/** What a worker is started with, and the requests that it answers through Comlink. */
import type { Shipment } from "../shipping/shipment.ts";

/** What a subprocess is told at its start, as JSON in a variable of its environment. */
export interface SubprocessSettings {
  parent: number;
  /** It inherits a file for its status buffer. */
  file: boolean;
  compress: boolean;
  ignoreSignals: boolean;
  maxMemory: number | undefined;
}

/** What a worker needs to load a stage. */
export interface StageSettings {
  code: Shipment;
  proxies: string[];
  /** The stages whose workers this one descends from, its own included. */
  ancestry: string[];
}

/** How one run wants a stage's calls made. */
export interface CallSettings {
  concurrency: number;
  filter: boolean;
  maxMemory: number | undefined;
  /** The run gives up at this many failures, so it has to hear of each at once. */
  maxFailures: number | undefined;
  /** The run may go on after a cut-off, so not one revoked call may start, whatever that costs. */
  revokesAtOnce: boolean;
  /** Calls can time out or be cancelled, so the pool may need to know which one blocks the worker. */
  tracesBlocker: boolean;
  /** A rate limit counts each call from its start, so the run has to hear of that. */
  reportsStarts: boolean;
  /** After an error with a Retry-After, the worker hands back the calls that it has not started. */
  heedsRetryAfter: boolean;
  /** The calling thread passes the stage's values to the next stage without decoding them. */
  passesEncoded: boolean;
  /** False where a test has turned that fast path off. */
  plainCalls: boolean;
  /** This worker cannot be killed, so it must interrupt its own loops. */
  interrupts: boolean;
}

export type WorkerSettings = StageSettings & CallSettings;

/** A session is one stage of one run in one worker. */
export interface SessionSettings extends CallSettings {
  /** The program uses `transfer()`. */
  expectsMoved: boolean;
  /** The number under which the stage was loaded. */
  stage: number;
  /** A thread's status buffer, or where a subprocess's begins in its file, in fields. */
  status: SharedArrayBuffer | number;
}

export interface Ready {
  generates: boolean;
  /** The function is an async one. */
  awaits: boolean;
  /** The worker's `realTime()`. */
  time: number;
}

export interface Control {
  /** Loads a stage's code, with the captured data sent before under its number, and runs `setup`. */
  load(stage: number, settings: StageSettings): Promise<Ready>;
  /** Runs the stage's `teardown`, and forgets it. */
  unload(stage: number): Promise<void>;
  /** Aborts what is running, runs each `teardown` and exits. Messages tell how far it has come. */
  stop(reason: unknown): Promise<void>;
}

/** The name of the link to `Control`. */
export const CONTROL = "";

/** The name of the link to a stage's `proxy()`. */
export function linkName(stage: number, captured: string): string {
  return `${stage}:${captured}`;
}
