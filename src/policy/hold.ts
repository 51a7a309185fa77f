/**
 * Holds back the calls of a stage that has no `LimitLayer`, during a pause or a Retry-After. It passes
 * calls on as they are, so it costs next to nothing while it holds none.
 */
import type { Call, Executor, RecallFilter } from "../executors/executor.ts";
import { noteWait, type PolicyHost, putBack, refusalOf } from "./layer.ts";
import { Wrapper } from "./wrapper.ts";

export class Hold extends Wrapper {
  private readonly host: PolicyHost;
  private readonly hasBreaker: boolean;
  /** Each with the time since which it has waited for a Retry-After. */
  private readonly calls = new Map<Call, number>();
  private paused = false;
  private holding = false;
  private until = -Infinity;
  private cancelTimer: (() => void) | undefined;
  private match: RecallFilter | undefined;

  constructor(inner: Executor, host: PolicyHost, hasBreaker = false) {
    super(inner);
    this.hasBreaker = hasBreaker;
    this.host = host;
  }

  run(call: Call): void {
    if (!this.holding) return this.start(call);
    this.calls.set(call, this.host.clock.now());
    noteWait(call, this.paused ? "pause" : "limit");
    if (this.cancelTimer === undefined) this.release();
    else this.report();
  }

  private start(call: Call): void {
    if (call.cancelled) return;
    const refusal = this.hasBreaker && refusalOf(call);
    if (refusal) return call.reject(refusal);
    // A listener of the breaker may have paused or ended the run.
    if (this.holding) {
      putBack(call);
      this.run(call);
    } else if (!this.hasBreaker || !this.host.isOver()) this.inner.run(call);
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    if (!paused) return this.host.inRunContext(this.release);
    this.begin();
    for (const call of [...this.calls.keys()]) noteWait(call, "pause");
  }

  blockFor(time: number): void {
    this.until = Math.max(this.until, this.host.clock.now() + time);
    this.begin();
  }

  private begin(): void {
    if (this.holding) return;
    this.holding = true;
    this.inner.recall(this.isRecalled);
  }

  private readonly isRecalled: RecallFilter = (call, attempted) =>
    this.holding || (this.match?.(call, attempted) ?? false);

  private readonly release = (): void => {
    const { calls, inner, host, host: { clock } } = this;
    this.stopTimer();
    const wait = this.until - clock.now();
    if (!this.paused && wait > 0 && calls.size > 0) {
      this.cancelTimer = clock.after(wait, this.release);
    }
    if (this.paused || wait > 0) return this.report();
    this.holding = false;
    for (const [call, since] of calls) {
      if (this.holding || host.isOver()) break;
      calls.delete(call);
      if (since < this.until) host.held("rateLimit", this.until - since);
      noteWait(call, undefined);
      this.start(call);
      if (calls.size > 0 && host.mustYield(this.release)) this.holding = true;
    }
    if (this.holding && this.until > clock.now()) return this.release();
    this.report();
    inner.flush();
  };

  private report(): void {
    const { host, paused, calls: { size } } = this;
    if (size === 0) this.stopTimer();
    host.waitingChanged(paused ? 0 : size, 0);
    host.heldByPause(paused ? size : 0);
  }

  private stopTimer(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }

  takeBack(call: Call): boolean {
    if (this.match?.(call)) return false;
    putBack(call);
    this.run(call);
    return true;
  }

  resume(call: Call): void {
    this.inner.resume(call);
  }

  recall(match: RecallFilter): void {
    this.match = match;
    for (const call of [...this.calls.keys()]) {
      if (match(call) && this.calls.delete(call)) call.recalled();
    }
    this.report();
    this.inner.recall(this.isRecalled);
  }

  cancel(call: Call, reason: unknown): void {
    if (this.calls.delete(call)) this.report();
    else this.inner.cancel(call, reason);
  }

  close(reason?: unknown): Promise<void> {
    this.calls.clear();
    this.report();
    return this.inner.close(reason);
  }
}
