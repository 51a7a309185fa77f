/** What a worker is started with, and the requests that it answers through Comlink. */
import type { Shipment } from "../shipping/shipment.ts";

/** The argument of a subprocess, as JSON. */
export interface SubprocessSettings {
  parent: number;
  /** It inherits a file for its status buffer. */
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
  /** The run gives up at this many failures, so it has to hear of each at once. */
  maxFailures: number | undefined;
  /** The run may go on after a cut-off, so not one revoked call may start, whatever that costs. */
  revokesAtOnce: boolean;
  /** Calls can time out or be cancelled, so the pool may need to know which one blocks the worker. */
  tracesBlocker: boolean;
  /** False where a test has turned that fast path off. */
  plainCalls: boolean;
  /** This worker cannot be killed, so it must interrupt its own loops. */
  interrupts: boolean;
  /** The stages whose workers this one descends from, its own included. */
  ancestry: string[];
  /** A thread's status buffer. */
  memory: SharedArrayBuffer | undefined;
}

export interface Ready {
  generates: boolean;
  /** The function is an async one. */
  awaits: boolean;
  /** The worker's `realTime()`. */
  time: number;
}

export interface Control {
  /** Loads the code, with the captured data sent before, and runs `setup`. */
  start(settings: WorkerSettings): Promise<Ready>;
  /** Aborts what is running, runs `teardown`, and tells whether it ever took the path for plain calls. */
  stop(reason: unknown): Promise<boolean>;
}

/** The name of the link to `Control`. No captured name is empty. */
export const CONTROL = "";
