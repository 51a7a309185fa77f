import { CircuitOpenError, toError } from "../errors.ts";
import type { Call, Executor, FinalFailure } from "../executors/executor.ts";
import { attemptsOf } from "../plan/options.ts";
import type { StageSpec } from "../plan/plan.ts";
import { transfersOf } from "../codec/transfer.ts";
import { inContext } from "../runtime/async_context.ts";
import { isProxy } from "../shipping/marks.ts";
import type { CacheStore } from "./cache.ts";
import { type CacheCall, Leaders } from "./cache_leaders.ts";
import { identity } from "../util/fingerprint.ts";
import { ForwardingCall, Layer, originOf, type PolicyHost, type Wait } from "./layer.ts";

/** A generator that gives more is not cached, since all of its values would have to be kept. */
const MAX_VALUES = 10_000;

/** A call that is answered from the cache, waits for an equal call, or is made and remembered. */
class Lookup extends ForwardingCall<CacheLayer> implements CacheCall<Lookup> {
  readonly leaders: Leaders<Lookup> = this.layer.leaders;
  wait: Wait;
  private key = "";
  private leader: Lookup | undefined;
  /** The equal calls that wait for this one. Undefined once it takes no more. */
  private followers: Set<Lookup> | undefined;
  /** What the generator has given. Undefined once that cannot be kept. */
  private values: unknown[] | undefined = [];
  private replay: Iterator<unknown> | undefined;
  private abandoned = false;

  /** Calls with different timeouts may end differently, so they do not wait for each other. */
  get flight(): string {
    return `${this.layer.scope}${this.timeout};${this.key}`;
  }

  get priority(): number {
    return this.layer.host.priorityOf(originOf(this));
  }

  override get held(): boolean {
    return super.held && this.replay === undefined;
  }

  /** Does something for each follower that is still wanted, in the async context of its own run. */
  private static each(followers: Lookup[], action: (follower: Lookup) => void): void {
    for (const follower of followers) {
      if (!follower.abandoned && !follower.layer.host.isOver()) {
        follower.layer.host.inRunContext(() => action(follower));
      }
    }
  }

  look(key: string): void {
    const { store, scope } = this.layer;
    this.key = key;
    const entry = store.find(key, scope);
    if (entry) return this.answer(entry.value, entry.generated);
    const leader = this.leaders.join(this);
    this.follow(leader);
    if (leader) return void leader.followers!.add(this);
    store.countLookUp(false);
    this.followers = new Set();
    this.forward();
  }

  override waits(wait: Wait): void {
    if (wait === this.wait) return;
    this.wait = wait;
    if (this.followers !== undefined) this.leaders.waitChanged(this);
  }

  /** The calls that may no longer wait for this one look again. */
  reviewFollowers(): void {
    const leaving = [...this.followers ?? []].filter((follower) =>
      !this.leaders.mayLead(this, follower)
    );
    for (const follower of leaving) this.followers!.delete(follower);
    Lookup.each(leaving, (follower) => follower.lookAgain());
  }

  private follow(leader: Lookup | undefined): void {
    const change = Number(leader !== undefined) - Number(this.leader !== undefined);
    this.leader = leader;
    if (change !== 0) this.layer.host.followingChanged(change);
  }

  protected override leave(): Call {
    this.follow(undefined);
    this.leaders.markPaused(this, false);
    return super.leave();
  }

  private answer(value: unknown, generated: boolean): void {
    this.follow(undefined);
    this.layer.store.countLookUp(true);
    this.layer.host.cacheHit();
    if (!generated) return this.leave().resolve(value);
    this.replay = (value as unknown[]).values();
    this.resume();
  }

  override resume(): void {
    this.leaders.markPaused(this, false);
    if (this.replay === undefined) return super.resume();
    for (let step = this.replay.next(); !step.done; step = this.replay.next()) {
      if (!this.outer.emit(step.value)) return this.leaders.markPaused(this, true);
    }
    this.leave().end();
  }

  /** Stops leading, and gives the calls that were waiting. */
  private resign(): Lookup[] {
    if (this.followers === undefined) return [];
    const followers = [...this.followers];
    this.followers = undefined;
    this.leaders.remove(this);
    return followers;
  }

  /** There will be nothing to share, so the waiting calls look again. */
  private dismiss(): void {
    Lookup.each(this.resign(), (follower) => follower.lookAgain());
  }

  private lookAgain(): void {
    this.look(this.key);
    this.layer.flush();
  }

  private share(value: unknown, generated: boolean): Lookup[] {
    this.layer.store.keep(this.key, this.layer.scope, value, generated);
    return this.resign();
  }

  override resolve(value: unknown, ran?: number, failure?: FinalFailure): void {
    // A value marked for transfer is emptied by the next stage, and a generator's fallback is not
    // all that it gave.
    const whole = this.values?.length === 0 && !transfersOf(value);
    // The calls that waited get a fallback too, but keeping it would make an outage last for ever.
    const followers = !whole ? [] : failure ? this.resign() : this.share(value, false);
    super.resolve(value, ran);
    this.passOn(followers, failure, (follower) => follower.answer(value, false));
    this.dismiss();
  }

  override emit(value: unknown): boolean {
    if (this.values?.length === MAX_VALUES || transfersOf(value)) this.values = undefined;
    this.values?.push(value);
    if (super.emit(value)) return true;
    this.leaders.markPaused(this, true);
    return false;
  }

  override end(ran?: number): void {
    const followers = this.values ? this.share(this.values, true) : [];
    super.end(ran);
    Lookup.each(followers, (follower) => follower.answer(this.values, true));
    this.dismiss();
  }

  override reject(error: Error, ran?: number, attempts?: number): void {
    const followers = this.values?.length === 0 ? this.resign() : [];
    super.reject(error, ran, attempts);
    this.passOn(
      followers,
      { error, attempts },
      (follower) => follower.leave().reject(error, undefined, attempts),
    );
    this.dismiss();
  }

  private passOn(
    followers: Lookup[],
    failure: FinalFailure | undefined,
    give: (follower: Lookup) => void,
  ): void {
    Lookup.each(followers, (follower) => {
      if (!failure || this.failsAlike(follower.layer, failure)) give(follower);
      else follower.lookAgain();
    });
  }

  /** Another run may have a breaker of its own, or would go on retrying where this one has given up. */
  private failsAlike(other: CacheLayer, { error, attempts = 1 }: FinalFailure): boolean {
    const { layer } = this;
    if (other === layer) return true;
    if (error instanceof CircuitOpenError) return false;
    return other.attempts <= attempts ||
      other.retryRule === layer.retryRule && !layer.isRecalled(this.outer);
  }

  override abandon(): void {
    this.abandoned = true;
    this.leaders.markPaused(this, false);
    this.leader?.followers?.delete(this);
    this.follow(undefined);
    this.dismiss();
  }
}

/** Answers a call with the value that an equal call gave or is about to give. */
export class CacheLayer extends Layer {
  readonly store: CacheStore;
  readonly host: PolicyHost;
  /** Equal for the same stage in another run, or in another batch. */
  readonly scope: string;
  readonly attempts: number;
  /** Equal for stages that give up on the same errors. */
  readonly retryRule: string;
  readonly leaders: Leaders<Lookup>;

  constructor(inner: Executor, store: CacheStore, spec: StageSpec, host: PolicyHost) {
    super(inner);
    this.store = store;
    this.host = host;
    this.attempts = attemptsOf(spec.retry);
    const when = typeof spec.retry === "object" ? spec.retry.when : undefined;
    this.retryRule = `${this.attempts} ${when}`;
    const code = typeof spec.fn === "function" ? spec.fn : spec.fn.href;
    const captured = Object.entries(spec.capture ?? {}).flat();
    const parts = [spec.name, spec.filter, code, spec.setup, spec.fallback, ...captured];
    this.scope = `${parts.map(identity)};`;
    this.leaders = new Leaders(store, inner, captured.some(isProxy));
  }

  run(call: Call): void {
    let key;
    try {
      key = inContext(call.asyncContext, () => this.store.keyOf(call.value));
    } catch (thrown) {
      return call.reject(toError(thrown));
    }
    new Lookup(this, call).look(key);
  }
}
