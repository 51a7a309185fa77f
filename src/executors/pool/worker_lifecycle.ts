/** One worker from its start to its exit, and the code that it loads. Calls reach it through sessions. */
import { GRACE } from "../../call/deadline.ts";
import { pack, unpack } from "../../codec/values.ts";
import { messageOf, toError } from "../../errors.ts";
import { CONTROL, type Control, linkName, type Ready } from "../../protocol/control.ts";
import { Links, type Remote } from "../../protocol/links.ts";
import { type FromWorker, Kind, type LinkMessage } from "../../protocol/messages.ts";
import type { Exit } from "../../runtime/handle.ts";
import { realTime } from "../../runtime/host.ts";
import { terminatesLoadingThreads } from "../../runtime/versions.ts";
import { afterNoAnswer } from "./answer_timer.ts";
import type { Connect, Connection, ConnectionOptions } from "./connection.ts";
import type { WorkerInit } from "./launch.ts";
import { SessionTable } from "./session_table.ts";
import { Teardowns } from "./teardowns.ts";
import { warnOfIdleCrash } from "./worker_errors.ts";

export interface LifecycleEvents {
  /** Runs `task` in the async context of the run that the worker is working for. */
  inContext(task: () => void): void;
  /** It was that of one of these stages. `death` is set if the worker died in the middle of it. */
  teardownFailed(stages: number[], error: Error | undefined, death?: Exit): void;
  /** A message has come for a session that has ended. */
  stray?(message: FromWorker): void;
  /** Precedes the `exited` of every session. */
  exiting?(): void;
  /** Follows the `exited` of every session. */
  exit?(): void;
}

/** A stage whose code is in a worker, and whose `setup` has run there. */
export interface LoadedStage {
  readonly number: number;
  readonly ready: Ready;
}

/**
 * Milliseconds for a worker to answer `stop`. A busy one is probably blocked, and is worth waiting for
 * only if it has a `teardown` to run. A large module blocks one for a second or so. An idle one is late
 * only on an overloaded machine.
 */
const STOP_MS = { busy: 3 * GRACE, busyWithTeardown: 2_000, loading: 2_000, idle: 10_000 };
/** Milliseconds for a worker that has nothing left to do but exit. */
const EXIT_MS = 2_000;

export class WorkerLifecycle {
  readonly connection: Connection;
  /** Resolves when the worker is gone. */
  readonly gone: Promise<void>;
  readonly sessions = new SessionTable();
  state: "booting" | "running" | "crashed" | "stopping" | "killed" | "gone" = "booting";
  /** It has been sent a ping and has not answered. */
  pinged = false;
  /** This thread's clock minus the worker's, and at most a message's delay more. */
  skew = Infinity;
  /** It has said, on stopping, that it took that fast path. */
  ranPlainCalls = false;
  private readonly events: LifecycleEvents;
  /** These two come with the first stage, so that the worker boots while Comlink loads. */
  private links!: Links;
  private control!: Remote<Control>;
  private readonly booted: Promise<void>;
  /** The names of the stages that it is loading, by their numbers. */
  private readonly loading = new Map<number, string>();
  private readonly teardowns: Teardowns;
  private lastNumber = 0;
  /** The names of the stages that it has loaded. */
  private readonly loaded = new Set<string>();
  /** It was told to stop after an abort, or with calls under way. */
  private aborted = false;
  private onHello!: () => void;
  private crash: { error: unknown } | undefined;
  private crashedBusy = false;
  /** The code with which it was exiting when it got stuck, and was killed for that. */
  private stuckExit: Pick<Exit, "code" | "signal"> | undefined;
  private cancelKill: (() => void) | undefined;

  constructor(connect: Connect, options: ConnectionOptions, events: LifecycleEvents) {
    this.events = events;
    let left: () => void;
    this.gone = new Promise((resolve) => left = resolve);
    this.booted = new Promise((resolve) => this.onHello = resolve);
    this.teardowns = new Teardowns(this.gone);
    this.connection = connect(options, {
      message: (message) => this.receive(message),
      exit: (exit) => {
        events.inContext(() => this.exited({ ...exit, ...this.stuckExit, ...this.crash }));
        left();
      },
    });
  }

  /** Since when it has waited for a `proxy()` on this thread, or Infinity. */
  get awaitsProxySince(): number {
    return this.links?.awaitedSince ?? Infinity;
  }

  get hasTeardown(): boolean {
    return this.teardowns.size > 0;
  }

  /** Milliseconds after which a worker that was told to give up its calls counts as blocked. */
  get patience(): number {
    return STOP_MS[this.hasTeardown ? "busyWithTeardown" : "busy"];
  }

  /** Loads a stage's code and runs its `setup`. It never settles if the worker ends first. */
  async load({ settings, data, proxies, comlink }: WorkerInit): Promise<LoadedStage> {
    this.links ??= new Links(this.connection, comlink);
    this.control ??= this.links.wrap<Control>(CONTROL);
    await this.booted;
    if (this.state !== "running") return new Promise(() => {});
    const number = ++this.lastNumber;
    const { code, ancestry } = settings;
    for (const [name, target] of Object.entries(proxies)) {
      this.links.expose(linkName(number, name), target);
    }
    this.connection.send([Kind.capture, data, number]);
    const loading = this.control.load(number, { code, ancestry, proxies: settings.proxies });
    if (code.teardown !== null) this.teardowns.add(number, code.stage, loading);
    this.loading.set(number, code.stage);
    try {
      const ready = await loading;
      this.loaded.add(code.stage);
      this.heard(ready.time);
      return { number, ready };
    } catch (error) {
      this.forget(number);
      throw toError(error);
    } finally {
      this.loading.delete(number);
    }
  }

  /** Runs the stage's `teardown`, and frees what it holds. */
  async unload({ number }: LoadedStage): Promise<void> {
    try {
      await this.control.unload(number);
    } finally {
      this.forget(number);
    }
  }

  private forget(stage: number): void {
    this.teardowns.remove(stage);
    this.links.release(linkName(stage, ""));
  }

  /** A message has come that the worker sent at this time on its own clock. */
  heard(time: number): void {
    this.skew = Math.min(this.skew, realTime() - time);
  }

  /** Lets the worker run each `teardown` and exit, and kills it if it does not answer. */
  stop(reason: unknown, hasCalls: boolean): void {
    const { state, hasTeardown } = this;
    const busy = hasCalls || this.sessions.hasLingeringCall;
    if (state !== "booting" && state !== "running") return;
    if (!hasTeardown && (this.loaded.size === 0 || this.loading.size > 0)) {
      return this.stopLoading(busy);
    }
    this.state = "stopping";
    this.killIn(busy ? this.patience : STOP_MS.idle);
    this.aborted = busy || reason !== undefined;
    this.control.stop(this.sendable(reason))
      .catch((error) => this.events.teardownFailed([], toError(error)));
  }

  private async tearingDown(busyStages: number[]): Promise<void> {
    const { loading } = this;
    this.cancelKill?.();
    const ended = await this.teardowns.watch(this.aborted, busyStages, [...loading.keys()]);
    if (this.state !== "stopping") return;
    if (ended) this.killIn(EXIT_MS);
    else if (loading.size > 0) this.exitWithin(EXIT_MS);
    else this.kill();
  }

  /** Ends a worker that may be evaluating a module. A message reaches it only between two of those. */
  private stopLoading(busy: boolean): void {
    if (this.connection.medium !== "thread" || terminatesLoadingThreads()) return this.kill();
    const limit = STOP_MS[this.state === "booting" ? "idle" : busy ? "busy" : "loading"];
    this.state = "stopping";
    this.exitWithin(limit);
  }

  private exitWithin(limit: number): void {
    this.killIn(limit);
    this.connection.send([Kind.exit, undefined]);
  }

  /** It has stayed to give back the moved items that were on their way, and is sent no more. */
  private releaseCrashed(): void {
    if (this.state === "running") this.state = "crashed";
    this.connection.send([Kind.exit, undefined]);
    this.endExit(1);
  }

  /** If the runtime gets stuck on its way out, that is the same death, only later. */
  private endExit(code: number): void {
    this.gone.then(afterNoAnswer(EXIT_MS, () => {
      this.stuckExit = { code, signal: null };
      this.connection.kill();
    }));
  }

  kill(): void {
    if (this.state === "killed" || this.state === "gone") return;
    this.state = "killed";
    this.connection.kill();
  }

  ping(): void {
    this.pinged = true;
    this.connection.send([Kind.ping, undefined]);
  }

  /** An abort's reason, or an error in its place if it cannot cross. */
  sendable(reason: unknown): unknown {
    const { refused } = pack([reason], { medium: this.connection.medium, move: false });
    return refused ? new Error(messageOf(reason)) : reason;
  }

  private killIn(delay: number): void {
    this.cancelKill?.();
    if (this.state === "stopping") this.cancelKill = afterNoAnswer(delay, () => this.kill());
  }

  private receive(message: FromWorker): void {
    const [kind, payload] = message;
    if (kind === Kind.report || kind === Kind.closed || kind === Kind.lostClass) {
      if (!this.sessions.deliver(message)) this.events.stray?.(message);
    } else if (kind === Kind.link) {
      this.events.inContext(() => this.links.receive(message as LinkMessage));
    } else if (kind === Kind.ping) this.pinged = false;
    else if (message[0] === Kind.crash) {
      this.crash = { error: unpack(payload)[0] };
      this.crashedBusy = message[2];
      if (message[3]) this.releaseCrashed();
    } else if (message[0] === Kind.exiting) this.endExit(message[2]);
    else if (message[0] === Kind.stopping) {
      this.ranPlainCalls = message[3];
      this.tearingDown(message[2]);
    } else if (message[0] === Kind.tornDown) {
      const [, , stage] = message;
      this.teardowns.remove(stage);
      for (const thrown of unpack(payload)) this.events.teardownFailed([stage], toError(thrown));
    } else {
      if (this.state === "booting") this.state = "running";
      this.onHello();
    }
  }

  private exited(exit: Exit): void {
    this.cancelKill?.();
    const { running } = this.teardowns;
    if (running.length > 0 && this.state === "stopping") {
      this.events.teardownFailed(running, undefined, exit);
    }
    const expected = this.state === "stopping" || this.state === "killed";
    this.state = "gone";
    this.events.exiting?.();
    const loading = [...this.loading.values()];
    const isIdle = !this.crashedBusy && running.length + loading.length === 0 &&
      this.sessions.isIdle;
    if (exit.error !== undefined && isIdle && !this.aborted) {
      warnOfIdleCrash([...this.loaded], exit.error);
    }
    this.sessions.exited({ ...exit, expected, loading });
    this.events.exit?.();
  }
}
