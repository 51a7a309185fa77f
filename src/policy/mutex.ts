import type { Call, Executor } from "../executors/executor.ts";
import { ForwardingCall, Layer } from "./layer.ts";

/** Lets one call of a whole run go at a time, for the `inline` option. */
export class Mutex {
  private readonly run: { readonly over: boolean };
  private holder: Turn | undefined;
  private readonly waiting = new Set<Turn>();
  private readonly listeners: (() => void)[] = [];
  private passing = false;

  constructor(run: { readonly over: boolean }) {
    this.run = run;
  }

  around(executor: Executor): Executor {
    return new MutexLayer(executor, this);
  }

  get taken(): boolean {
    return this.holder !== undefined || this.waiting.size > 0;
  }

  onFree(listener: () => void): void {
    this.listeners.push(listener);
  }

  enter(turn: Turn): void {
    this.waiting.add(turn);
    this.pass();
    if (this.waiting.has(turn)) turn.waits("slot");
  }

  exit(turn: Turn): void {
    this.waiting.delete(turn);
    if (this.holder === turn) this.holder = undefined;
  }

  pass(): void {
    if (this.passing) return;
    this.passing = true;
    for (const turn of this.waiting) {
      if (this.holder !== undefined || this.run.over) break;
      this.waiting.delete(turn);
      this.holder = turn;
      turn.go();
    }
    this.passing = false;
    for (const listener of this.listeners) if (!this.taken) listener();
  }
}

class Turn extends ForwardingCall<MutexLayer> {
  private paused = false;

  go(): void {
    this.waits(undefined);
    if (this.forwarded) return super.resume();
    this.forward();
  }

  override resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.layer.mutex.enter(this);
  }

  /** A paused generator runs no code, and the stages that it waits for need their turn. */
  override emit(value: unknown): boolean {
    if (super.emit(value)) return true;
    this.paused = true;
    this.abandon();
    return false;
  }

  protected override leave(): Call {
    this.abandon();
    return super.leave();
  }

  /** The next turn comes once the executor has taken note of this one's end. */
  override abandon(): void {
    const { mutex } = this.layer;
    mutex.exit(this);
    Promise.resolve().then(() => mutex.pass());
  }
}

class MutexLayer extends Layer {
  readonly mutex: Mutex;

  constructor(inner: Executor, mutex: Mutex) {
    super(inner);
    this.mutex = mutex;
  }

  run(call: Call): void {
    this.mutex.enter(new Turn(this, call));
  }
}
