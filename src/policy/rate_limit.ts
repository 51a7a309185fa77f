import type { Call, Executor } from "../executors/executor.ts";
import type { RateLimit } from "../types/stage_options.ts";
import { LinkedMap } from "../util/linked_map.ts";
import { ForwardingCall, Layer, type PolicyHost } from "./layer.ts";

/** A function starts a little after it is let go. This keeps that from crowding a window. */
const MARGIN = 1;

/** When a call started. */
interface Stamp {
  at: number;
  next: Stamp | undefined;
}

class Limited extends ForwardingCall<RateLimitLayer> {
  readonly stamp: Stamp = { at: this.layer.host.clock.now(), next: undefined };

  /** Notes that the call starts now, and gives the time for which it has waited. */
  stampAt(now: number): number {
    const waited = now - this.stamp.at;
    this.stamp.at = now;
    return waited;
  }

  /** A worker may have started the call well after it was sent. Its running time tells when. */
  private restamp(ran: number | undefined): void {
    if (ran !== undefined) {
      this.stamp.at = Math.max(this.stamp.at, this.layer.host.clock.now() - ran);
    }
  }

  override resolve(value: unknown, ran?: number): void {
    this.restamp(ran);
    super.resolve(value, ran);
  }

  override reject(error: Error, ran?: number): void {
    this.restamp(ran);
    super.reject(error, ran);
  }

  override abandon(): void {
    this.layer.withdraw(this);
  }
}

/** Starts at most `count` calls in any window of `per` milliseconds. */
export class RateLimitLayer extends Layer {
  private readonly limit: RateLimit;
  readonly host: PolicyHost;
  private readonly line = new LinkedMap<Limited, Limited>();
  private timer: (() => void) | undefined;
  /** The starts that are still inside the window, oldest first. */
  private oldest: Stamp | undefined;
  private newest: Stamp | undefined;
  private started = 0;

  constructor(inner: Executor, limit: RateLimit, host: PolicyHost) {
    super(inner);
    this.limit = limit;
    this.host = host;
  }

  /** Calls sent ahead to a worker would start in a bunch. */
  override get capacity(): number {
    return this.slots;
  }

  run(call: Call): void {
    const limited = new Limited(this, call);
    this.line.set(limited, limited);
    if (this.timer === undefined) this.release();
  }

  withdraw(call: Limited): void {
    this.line.delete(call);
    if (this.line.size > 0) return;
    this.timer?.();
    this.timer = undefined;
  }

  private readonly goOn = (): void => {
    this.release();
    this.inner.flush();
  };

  private release(): void {
    const window = this.limit.per + MARGIN;
    for (let call = this.line.oldest; call; call = this.line.oldest) {
      if (this.host.isOver()) return;
      const now = this.host.clock.now();
      for (; this.oldest && this.oldest.at + window <= now; this.started--) {
        this.oldest = this.oldest.next;
      }
      if (this.started >= this.limit.count) {
        this.timer ??= this.host.clock.after(this.oldest!.at + window - now, () => {
          this.timer = undefined;
          this.goOn();
        });
        return;
      }
      this.line.delete(call);
      this.host.held("rateLimit", call.stampAt(now));
      if (this.started++ === 0) this.oldest = call.stamp;
      else this.newest!.next = call.stamp;
      this.newest = call.stamp;
      call.forward();
      if (this.line.size > 0 && this.host.mustYield(this.goOn)) return;
    }
  }
}
