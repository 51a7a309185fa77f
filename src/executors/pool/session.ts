/** One stage of one run in one worker: a channel and a status buffer of its own, from start to end. */
import { warnOfLostResult } from "../../codec/lost_class.ts";
import { hasTransfers } from "../../codec/transfer.ts";
import { type Medium, pack } from "../../codec/values.ts";
import { show } from "../../errors.ts";
import type { Ready, SessionSettings } from "../../protocol/control.ts";
import {
  type CallId,
  type Channel,
  type FromWorker,
  inSession,
  Kind,
  type Message,
  type ReportMessage,
} from "../../protocol/messages.ts";
import type { Status } from "../../protocol/status_buffer.ts";
import type { StatusBuffer } from "./connection.ts";
import type { Launch, WorkerInit } from "./launch.ts";
import type { SessionExit, SessionListener } from "./session_table.ts";
import type { LoadedStage, WorkerLifecycle } from "./worker_lifecycle.ts";
import type { Lease } from "./worker_source.ts";

interface SessionEvents {
  /** `warm` tells that the worker had the stage before this session. */
  ready(ready: Ready, warm: boolean): void;
  /** The code did not load, or `setup` threw. */
  startFailed(error: Error): void;
  report(report: ReportMessage): void;
  /** With no `exit`, the worker lives on. */
  ended(exit: SessionExit | undefined): void;
}

export class Session implements Channel, SessionListener {
  readonly lease: Lease;
  readonly worker: WorkerLifecycle;
  readonly medium: Medium;
  /** Resolves when the session has ended. */
  readonly gone: Promise<void>;
  /** Set if some calls did not end at its `close`. It resolves when they have. */
  lingering: Promise<void> | undefined;
  private phase: "loading" | "ready" | "ending" | "ended" = "loading";
  private readonly launch: Launch;
  private readonly events: SessionEvents;
  private readonly number: number;
  private readonly buffer: StatusBuffer;
  private opened = false;
  private onGone!: () => void;
  private onClosed: ((ended: boolean) => void) | undefined;

  constructor(lease: Lease, launch: Launch, events: SessionEvents) {
    this.lease = lease;
    this.worker = lease.worker;
    this.medium = lease.worker.connection.medium;
    this.launch = launch;
    this.events = events;
    this.number = lease.worker.sessions.attach(this);
    this.buffer = lease.worker.connection.statusBuffer(launch.options.slots);
    this.gone = new Promise((resolve) => this.onGone = resolve);
  }

  /** The name of its stage. */
  get stage(): string {
    return this.launch.spec.name;
  }

  get loading(): boolean {
    return this.phase === "loading";
  }

  get ready(): boolean {
    return this.phase === "ready" && this.worker.state === "running";
  }

  /** It, or its worker, has been told to go. */
  get leaving(): boolean {
    const { state } = this.worker;
    return this.phase === "ending" || state === "stopping" || state === "killed";
  }

  /** Gets the stage loaded. Given `init`, and a worker that has the stage, it is ready on return. */
  start(init: WorkerInit | undefined): void {
    if (init === undefined) {
      // The stage's other workers are started first, and boot while its code is checked.
      return void Promise.resolve().then(this.launch.init)
        .then((init) => this.loading && this.start(init), () => {});
    }
    const loaded = this.lease.load(init);
    if ("number" in loaded) return this.open(loaded, init, true);
    loaded.then(
      (loaded) => this.open(loaded, init, false),
      (error) => this.loading && !this.leaving && this.events.startFailed(error),
    ).then(() => this.lease.changed?.());
  }

  private open({ number, ready }: LoadedStage, { settings }: WorkerInit, warm: boolean): void {
    if (!this.loading || this.leaving) return;
    const { code: _code, proxies: _proxies, ancestry: _ancestry, ...rest } = settings;
    const given: SessionSettings = {
      ...rest,
      stage: number,
      status: this.buffer.address,
      expectsMoved: hasTransfers(),
    };
    this.send([Kind.open, this.packed(given)]);
    this.opened = true;
    this.phase = "ready";
    this.events.ready(ready, warm);
  }

  send(message: Message, transfer?: ArrayBuffer[]): void {
    this.worker.connection.send(inSession(message, this.number), transfer);
  }

  /** It can be read until `ended` returns. */
  status(): Status {
    return this.buffer.read();
  }

  /** Tells the worker not to start the calls up to this one. False if a busy one will not hear it. */
  revoke(last: CallId): boolean {
    if (this.buffer.revoke(last)) return true;
    this.send([Kind.revoke, undefined, last]);
    return false;
  }

  cancel(id: CallId, reason: unknown): void {
    this.send([Kind.cancel, this.packed(this.worker.sendable(reason)), id]);
  }

  stop(reason: unknown, busy: boolean, replace: boolean): void {
    if (this.phase === "ending" || this.phase === "ended") return;
    this.phase = "ending";
    this.lease.end(reason, busy, replace);
  }

  /** Aborts its calls, in a worker that goes on. If it is `busy`, tells whether they ended in time. */
  close(reason: unknown, busy: boolean): Promise<boolean> {
    if (this.opened) this.send([Kind.close, this.packed(this.worker.sendable(reason)), busy]);
    return new Promise((resolve) => this.opened && busy ? this.onClosed = resolve : resolve(true));
  }

  receive(message: FromWorker): void {
    if (message[0] === Kind.closed) {
      if (!message[2]) this.lingering = this.worker.sessions.callsEnded(this.number);
      return this.onClosed?.(message[2]);
    }
    if (message[0] === Kind.lostClass) {
      return warnOfLostResult(`A worker of stage ${show(this.stage)} gives back`, message[2]);
    }
    this.launch.host.inRunContext(() => this.events.report(message as ReportMessage));
    this.lease.changed?.();
  }

  /** With no `exit`, the worker lives on. */
  exited(exit: SessionExit | undefined): void {
    if (this.phase === "ended") return;
    const expected = exit?.expected || this.phase === "ending";
    this.phase = "ending";
    this.worker.sessions.detach(this.number);
    this.launch.host.inRunContext(() => this.events.ended(exit && { ...exit, expected }));
    this.phase = "ended";
    this.buffer.release();
    this.onClosed?.(false);
    this.onGone();
  }

  private packed(value: unknown): unknown {
    return pack([value], { medium: this.medium, move: false }).payload;
  }
}
