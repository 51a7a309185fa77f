import { cancelBody, responseOf, retryAfter } from "../call/pushback.ts";
import { CircuitOpenError, fieldOf, toError } from "../errors.ts";
import { inContext } from "../runtime/async_context.ts";
import type { Call, Executor } from "../executors/executor.ts";
import { attemptsOf } from "../plan/options.ts";
import { atOnce, checkValue, delay as delayRule } from "../plan/rules.ts";
import type { RetryOptions } from "../types/stage_options.ts";
import { isPromise } from "../util/realm.ts";
import type { Hold } from "./hold.ts";
import { ForwardingCall, isUncallable, Layer, type PolicyHost } from "./layer.ts";

/** A longer Retry-After, such as that of a daily quota, would make a run seem to hang. */
const LONGEST_RETRY_AFTER = 120_000;

/** The milliseconds of the error's Retry-After, or 0 if there is none to obey. */
export function requestedWait(error: Error, { maxDelay }: RetryOptions): number {
  // Its cause is an earlier call's error, whose wait has been kept already.
  if (error instanceof CircuitOpenError) return 0;
  const wait = retryAfter(error);
  return wait <= (maxDelay ?? LONGEST_RETRY_AFTER) ? wait : 0;
}

/** The milliseconds to wait after attempt number `attempt` has failed. */
function backoff(options: RetryOptions, error: Error, attempt: number): number {
  const { backoff = "exponential", delay = 100, maxDelay = 30_000, jitter = true } = options;
  if (typeof delay === "function") {
    const time = atOnce("retry.delay", delay(error, attempt));
    checkValue("use retry.delay", "what it gives", time, delayRule);
    return Math.min(time, options.maxDelay ?? Infinity);
  }
  const exponential = 2 ** Math.min(attempt - 1, 64);
  const growth = backoff === "exponential" ? exponential : backoff === "linear" ? attempt : 1;
  const share = jitter === true ? 0.5 : Number(jitter);
  return Math.min(delay * growth, maxDelay) * (1 - share * Math.random());
}

/** A mistake in `when` or `delay` must not hide the error that it was asked about. */
function causedBy(thrown: Error, error: Error): Error {
  if (thrown === error) return error;
  const chain = new Set<unknown>([error]);
  for (const link of chain) chain.add(fieldOf(link, "cause"));
  // Other errors are the program's own, which may use one of them for many items.
  if (fieldOf(thrown, "name") === "TypeError" && !chain.has(thrown) && !("cause" in thrown)) {
    Reflect.defineProperty(thrown, "cause", { value: error, configurable: true, writable: true });
  }
  return thrown;
}

class Attempt extends ForwardingCall<RetryLayer> {
  private cancelDelay: (() => void) | undefined;
  /** For an attempt with a key that timed out, resolves when its function has ended. */
  private stopped: Promise<void> | undefined;
  private emitted = false;
  private over = false;
  private waitsInside = false;
  /** Held back, so that an attempt that is made again does not feed its items twice. */
  private pushed: unknown[] | undefined;
  /** The last that an attempt at this item has thrown. The program may read it unless another follows. */
  private response: Response | undefined;

  override get early(): boolean {
    return this.waitsInside;
  }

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

  override resolve(value: unknown, ran?: number): void {
    cancelBody(this.response);
    super.resolve(value, ran);
  }

  override end(ran?: number): void {
    cancelBody(this.response);
    super.end(ran);
  }

  override reject(error: Error, ran?: number): void {
    const response = responseOf(error) ?? this.response;
    if (response !== this.response) cancelBody(this.response);
    this.response = response;
    const { attempt, layer: { options, options: { when }, hold, host } } = this;
    const wait = requestedWait(error, options);
    if (wait > 0) hold?.blockFor(wait);
    const giveUp = (thrown: unknown): void => {
      if (!this.over) super.reject(causedBy(toError(thrown), error), ran, attempt);
    };
    const decide = (again: unknown): void => {
      if (!again || this.over || this.isLast) giveUp(error);
      else if (host.isUnneeded()) new Attempt(this.layer, this.outer, attempt + 1).recalled();
      else this.retry(error, wait, giveUp);
    };
    // Values that a generator has emitted are downstream already, and would come twice.
    const may = attempt < attemptsOf(options) && !this.emitted && !isUncallable(error) &&
      !this.isLast;
    let answer;
    try {
      answer = may && (!when || inContext(this.asyncContext, () => when(error, attempt)));
    } catch (thrown) {
      return giveUp(thrown);
    }
    if (isPromise(answer)) Promise.resolve(answer).then(decide, giveUp);
    else decide(answer);
  }

  /** The run has given up on the item, and reports this attempt's error. */
  private get isLast(): boolean {
    return this.layer.isRecalled(this.outer) && !this.layer.host.isUnneeded();
  }

  /** `wait` is the error's Retry-After, which takes the place of a backoff but not of a function. */
  private retry(error: Error, wait: number, giveUp: (thrown: unknown) => void): void {
    const { attempt, layer, layer: { options, host } } = this;
    let own = 0;
    try {
      if (wait === 0 || typeof options.delay === "function") {
        own = inContext(this.asyncContext, () => backoff(options, error, attempt));
      }
    } catch (thrown) {
      return giveUp(thrown);
    }
    const next = new Attempt(layer, this.outer, attempt + 1);
    // It waits for the Retry-After with the stage's other calls, where that is counted and shown.
    next.waitsInside = wait > own;
    next.response = this.response;
    next.forwardAfter(own, this.stopped);
    host.retrying(this, Math.max(own, wait), error);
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
    this.layer.countDelayed(1);
    this.cancelDelay = host.clock.after(delay, () => {
      this.endDelay();
      host.held("retry", delay);
      if (stopped) stopped.then(go);
      else go();
    });
  }

  override abandon(): void {
    this.over = true;
    this.endDelay();
  }

  private endDelay(): void {
    if (this.cancelDelay === undefined) return;
    this.cancelDelay();
    this.cancelDelay = undefined;
    this.layer.countDelayed(-1);
  }
}

/** Makes a failed call again. The item keeps its slot while it waits. */
export class RetryLayer extends Layer {
  readonly options: RetryOptions;
  readonly host: PolicyHost;
  /** Obeys Retry-After, unless the stage has a `LimitLayer` for that. */
  readonly hold: Hold | undefined;
  /** The attempts that wait for their delay to pass. */
  private delayed = 0;
  private readonly adapts: boolean;

  constructor(
    inner: Executor,
    options: RetryOptions,
    host: PolicyHost,
    { hold, adapts }: { hold: Hold | undefined; adapts: boolean },
  ) {
    super(inner);
    this.options = options;
    this.host = host;
    this.hold = hold;
    this.adapts = adapts;
  }

  /** An adaptive limit is one on real calls, so other items may stand in for those that wait. */
  override get capacity(): number {
    return this.inner.capacity + (this.adapts ? Math.min(this.delayed, this.slots) : 0);
  }

  countDelayed(change: number): void {
    this.delayed += change;
  }

  run(call: Call): void {
    new Attempt(this, call).forward();
  }
}
