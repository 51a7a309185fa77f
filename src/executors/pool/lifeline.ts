/** One worker from its start to its exit, without regard to the calls that it is given. */
import { toError } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { Links, type Remote } from "../../protocol/links.ts";
import {
  CONTROL,
  type Control,
  type FromWorker,
  GRACE,
  Kind,
  type Ready,
  type ReportMessage,
  type WorkerSettings,
} from "../../protocol/messages.ts";
import { pack, unpack } from "../../codec/values.ts";
import type { Connect, Connection, ConnectionOptions, Exit } from "./connection.ts";
import { died } from "./deaths.ts";

/** What every worker of a stage is started with. */
export interface Cargo {
  settings: Omit<WorkerSettings, "memory" | "interrupts">;
  /** The captured data, packed. */
  data: unknown;
  proxies: Record<string, object>;
}

export interface Launch {
  spec: StageSpec;
  connect: Connect;
  options: ConnectionOptions;
  interrupts: boolean;
  /** Runs the capture check, once. Workers boot in the meantime. */
  cargo(): Promise<Cargo>;
}

interface LifeEvents {
  ready(ready: Ready): void;
  /** The code did not load, or `setup` threw. */
  unfit(error: Error): void;
  report(report: ReportMessage): void;
  teardownFailed(error: Error): void;
  exit(exit: Exit): void;
}

/** Milliseconds for a worker to answer `stop`, by whether it is busy and has a `teardown` to run. */
const PATIENCE = { busy: 3 * GRACE, busyWithTeardown: 2_000, idle: 10_000 };
/** Milliseconds for a `teardown`, which may be waiting for the very call that had to be given up. */
const TEARDOWN = { afterBusy: 2_000, afterAbort: 30_000 };

export class Lifeline {
  readonly connection: Connection;
  /** Resolves when the worker is gone. */
  readonly gone: Promise<void>;
  state: "booting" | "loading" | "ready" | "stopping" | "killed" | "gone" = "booting";
  private readonly launch: Launch;
  private readonly events: LifeEvents;
  private readonly links: Links;
  private readonly control: Remote<Control>;
  private started: Promise<unknown> | undefined;
  private crash: { error: unknown } | undefined;
  private teardownLimit = Infinity;
  private tearingDown = false;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(launch: Launch, events: LifeEvents) {
    this.launch = launch;
    this.events = events;
    let left: () => void;
    this.gone = new Promise((resolve) => left = resolve);
    this.connection = launch.connect(launch.options, {
      message: (message) => this.receive(message),
      exit: (exit) => {
        clearTimeout(this.timer);
        exit = { ...exit, ...this.crash };
        if (this.tearingDown && this.state === "stopping") {
          events.teardownFailed(died(launch.spec, exit, "During teardown"));
        }
        events.exit(exit);
        this.state = "gone";
        left();
      },
    });
    this.links = new Links(this.connection);
    this.control = this.links.wrap<Control>(CONTROL);
  }

  /** Lets the worker run `teardown` and exit, and kills it if it does not answer. */
  stop(reason: unknown, busy: boolean): void {
    const { state } = this;
    const { teardown } = this.launch.spec;
    if (state === "booting" || state === "loading" && !teardown) return this.kill();
    if (state !== "loading" && state !== "ready") return;
    this.state = "stopping";
    this.killIn(PATIENCE[busy ? teardown ? "busyWithTeardown" : "busy" : "idle"]);
    if (busy) this.teardownLimit = TEARDOWN.afterBusy;
    else if (reason !== undefined) this.teardownLimit = TEARDOWN.afterAbort;
    this.started!
      .then(() => this.control.stop(this.sendable(reason)), () => this.kill())
      .catch((error) => this.events.teardownFailed(toError(error)))
      .then(() => {
        this.tearingDown = false;
        this.killIn(PATIENCE.busyWithTeardown);
      });
  }

  kill(): void {
    if (this.state === "killed" || this.state === "gone") return;
    this.state = "killed";
    this.connection.kill();
  }

  /** An abort's reason, or an error in its place if it cannot cross. */
  sendable(reason: unknown): unknown {
    const { refused } = pack([reason], { medium: this.connection.medium, move: false });
    return refused ? new Error(toError(reason).message) : reason;
  }

  private killIn(delay: number): void {
    clearTimeout(this.timer);
    if (this.state !== "stopping" || delay === Infinity) return;
    this.timer = setTimeout(() => this.kill(), delay);
  }

  private receive(message: FromWorker): void {
    if (message[0] === Kind.report) this.events.report(message);
    else if (message[0] === Kind.link) this.links.receive(message);
    else if (message[0] === Kind.stopping) {
      this.tearingDown = this.launch.spec.teardown !== undefined;
      this.killIn(this.tearingDown ? this.teardownLimit : PATIENCE.busyWithTeardown);
    } else if (message[0] === Kind.crash) this.crash = { error: unpack(message[1])[0] };
    else this.launch.cargo().then((cargo) => this.start(cargo), () => {});
  }

  private start({ settings, data, proxies }: Cargo): void {
    if (this.state !== "booting") return;
    this.state = "loading";
    for (const [name, target] of Object.entries(proxies)) this.links.expose(name, target);
    const { interrupts } = this.launch;
    const { memory } = this.connection;
    this.connection.send([Kind.capture, data]);
    const started = this.started = this.control.start({ ...settings, interrupts, memory });
    started.then((ready) => {
      if (this.state !== "loading") return;
      this.state = "ready";
      this.events.ready(ready);
    }, (error) => this.state === "loading" && this.events.unfit(toError(error)));
  }
}
