import { toError } from "../errors.ts";
import { inContext } from "../runtime/async_context.ts";
import type { Call, Executor } from "../executors/executor.ts";
import { attemptsOf } from "../plan/options.ts";
import { atOnce } from "../plan/rules.ts";
import type { RetryOptions } from "../types/stage_options.ts";
import { ForwardingCall, Layer, type PolicyHost } from "./layer.ts";

/** The milliseconds to wait after attempt number `attempt` has failed. */
function backoff(options: RetryOptions, attempt: number): number {
  const { backoff = "exponential", delay = 100, maxDelay = 30_000, jitter = true } = options;
  const exponential = 2 ** Math.min(attempt - 1, 64);
  const growth = backoff === "exponential" ? exponential : backoff === "linear" ? attempt : 1;
  const share = jitter === true ? 0.5 : Number(jitter);
  return Math.min(delay * growth, maxDelay) * (1 - share * Math.random());
}

class Attempt extends ForwardingCall<RetryLayer> {
  private cancelDelay: (() => void) | undefined;
  /** For an attempt with a key that timed out, resolves when its function has ended. */
  private stopped: Promise<void> | undefined;
  private emitted = false;
  private over = false;
  /** Held back, so that an attempt that is made again does not feed its items twice. */
  private pushed: unknown[] | undefined;

  override push(item: unknown): void {
    if (this.emitted || this.over) super.push(item);
    else (this.pushed ??= []).push(item);
  }

  private commit(): void {
    if (this.pushed) { for (const item of this.pushed.splice(0)) super.push(item); }
  }

  protected override leave(): Call {
    this.over = true;
    this.commit();
    return super.leave();
  }

  override emit(value: unknown): boolean {
    this.emitted = true;
    this.commit();
    return super.emit(value);
  }

  override reject(error: Error, ran?: number): void {
    const { options, host } = this.layer;
    // Values that a generator has emitted are downstream already, and would come twice.
    let again = this.attempt < attemptsOf(options) && !this.emitted &&
      !this.layer.isRecalled(this.outer);
    try {
      const ask = () => atOnce("retry.when", options.when!(error, this.attempt));
      if (again && options.when) again = inContext(this.asyncContext, ask);
    } catch (thrown) {
      return super.reject(toError(thrown), ran, this.attempt);
    }
    if (!again) return super.reject(error, ran, this.attempt);

    const delay = backoff(options, this.attempt);
    new Attempt(this.layer, this.outer, this.attempt + 1).forwardAfter(delay, this.stopped);
    host.retrying(this, delay, error);
  }

  override stillRunning(stopped: Promise<void>): void {
    super.stillRunning(this.stopped = stopped);
  }

  /** One key never runs twice at once, so this also waits for the last attempt to have `stopped`. */
  private forwardAfter(delay: number, stopped: Promise<void> | undefined): void {
    const { host, inner } = this.layer;
    const go = (): void => {
      if (this.over) return;
      this.forward();
      inner.flush();
    };
    this.cancelDelay = host.clock.after(delay, () => {
      host.held("retry", delay);
      if (stopped) stopped.then(go);
      else go();
    });
  }

  override abandon(): void {
    this.over = true;
    this.cancelDelay?.();
  }
}

/** Makes a failed call again. The item keeps its slot while it waits. */
export class RetryLayer extends Layer {
  readonly options: RetryOptions;
  readonly host: PolicyHost;

  constructor(inner: Executor, options: RetryOptions, host: PolicyHost) {
    super(inner);
    this.options = options;
    this.host = host;
  }

  run(call: Call): void {
    new Attempt(this, call).forward();
  }
}
