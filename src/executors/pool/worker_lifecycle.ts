/** One worker from its start to its exit, without regard to the calls that it is given. */
import { GRACE } from "../../call/deadline.ts";
import { pack, unpack } from "../../codec/values.ts";
import { messageOf, toError } from "../../errors.ts";
import { CONTROL, type Control, type Ready } from "../../protocol/control.ts";
import { Links, type Remote } from "../../protocol/links.ts";
import {
  type FromWorker,
  Kind,
  type LinkMessage,
  type ReportMessage,
} from "../../protocol/messages.ts";
import type { Exit } from "../../runtime/handle.ts";
import { afterRealTime } from "../../runtime/host.ts";
import type { Connection } from "./connection.ts";
import type { Launch, WorkerInit } from "./launch.ts";
import { died } from "./worker_errors.ts";

interface LifecycleEvents {
  ready(ready: Ready): void;
  /** The code did not load, or `setup` threw. */
  startFailed(error: Error): void;
  report(report: ReportMessage): void;
  teardownFailed(error: Error): void;
  exit(exit: Exit): void;
}

/**
 * Milliseconds for a worker to answer `stop`. A busy one is probably blocked, and is worth waiting for
 * only if it has a `teardown` to run. An idle one is late only on an overloaded machine.
 */
const STOP_MS = { busy: 3 * GRACE, busyWithTeardown: 2_000, idle: 10_000 };
/** Milliseconds for a `teardown`, which may be waiting for the very call that had to be given up. */
const TEARDOWN_MS = { afterBusy: 2_000, afterAbort: 30_000 };
/** Milliseconds for a worker that has nothing left to do but exit. */
const EXIT_MS = 2_000;

export class WorkerLifecycle {
  readonly connection: Connection;
  /** Resolves when the worker is gone. */
  readonly gone: Promise<void>;
  state: "booting" | "loading" | "ready" | "stopping" | "killed" | "gone" = "booting";
  /** It has been sent a ping and has not answered. */
  pinged = false;
  private readonly launch: Launch;
  private readonly events: LifecycleEvents;
  private readonly links: Links;
  private readonly control: Remote<Control>;
  private started: Promise<unknown> | undefined;
  private crash: { error: unknown } | undefined;
  private teardownLimit = Infinity;
  private tearingDown = false;
  private cancelKill: (() => void) | undefined;

  constructor(launch: Launch, events: LifecycleEvents) {
    this.launch = launch;
    this.events = events;
    let left: () => void;
    this.gone = new Promise((resolve) => left = resolve);
    const { inRunContext } = launch.host;
    this.connection = launch.connect(launch.options, {
      message: (message) => inRunContext(() => this.receive(message)),
      exit: (exit) => {
        inRunContext(() => this.exited({ ...exit, ...this.crash }));
        left();
      },
    });
    this.links = new Links(this.connection);
    this.control = this.links.wrap<Control>(CONTROL);
  }

  /** Lets the worker run `teardown` and exit, and kills it if it does not answer. */
  stop(reason: unknown, busy: boolean): void {
    const { state, launch: { spec: { teardown }, host } } = this;
    if (state === "booting" || state === "loading" && !teardown) return this.kill();
    if (state !== "loading" && state !== "ready") return;
    this.state = "stopping";
    this.killIn(STOP_MS[busy ? teardown ? "busyWithTeardown" : "busy" : "idle"]);
    if (busy) this.teardownLimit = TEARDOWN_MS.afterBusy;
    else if (reason !== undefined) this.teardownLimit = TEARDOWN_MS.afterAbort;
    this.started!
      .then(() => this.control.stop(this.sendable(reason)), () => this.kill())
      .then((ranPlainCalls) => ranPlainCalls && host.tookFastPath?.("plainCalls"))
      .catch((error) => this.events.teardownFailed(toError(error)))
      .then(() => {
        this.tearingDown = false;
        this.killIn(EXIT_MS);
      });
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
    if (this.state !== "stopping" || delay === Infinity) return;
    this.cancelKill = afterRealTime(delay, () => this.kill());
  }

  private receive(message: FromWorker): void {
    const [kind, payload] = message;
    if (kind === Kind.report) this.events.report(message as ReportMessage);
    else if (kind === Kind.link) this.links.receive(message as LinkMessage);
    else if (kind === Kind.ping) this.pinged = false;
    else if (kind === Kind.crash) this.crash = { error: unpack(payload)[0] };
    else if (kind === Kind.hello) this.launch.init().then((init) => this.start(init), () => {});
    else {
      this.tearingDown = this.launch.spec.teardown !== undefined;
      this.killIn(this.tearingDown ? this.teardownLimit : EXIT_MS);
    }
  }

  private start({ settings, data, proxies }: WorkerInit): void {
    if (this.state !== "booting") return;
    this.state = "loading";
    for (const [name, target] of Object.entries(proxies)) this.links.expose(name, target);
    this.connection.send([Kind.capture, data]);
    const started = this.started = this.control.start({
      ...settings,
      memory: this.connection.memory,
    });
    started.then((ready) => {
      if (this.state !== "loading") return;
      this.state = "ready";
      this.events.ready(ready);
    }, (error) => this.state === "loading" && this.events.startFailed(toError(error)));
  }

  private exited(exit: Exit): void {
    this.cancelKill?.();
    if (this.tearingDown && this.state === "stopping") {
      this.events.teardownFailed(died(this.launch.spec, exit, "During teardown"));
    }
    this.events.exit(exit);
    this.state = "gone";
  }
}
