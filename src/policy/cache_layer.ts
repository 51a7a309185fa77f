import { CircuitOpenError, toError } from "../errors.ts";
import type { Call, Executor, FinalFailure } from "../executors/executor.ts";
import { attemptsOf } from "../plan/options.ts";
import type { StageSpec } from "../plan/plan.ts";
import { transfersOf } from "../codec/transfer.ts";
import { inContext } from "../runtime/async_context.ts";
import type { CacheStore } from "./cache.ts";
import { identity } from "../util/fingerprint.ts";
import { ForwardingCall, Layer, originOf, type PolicyHost, type Wait } from "./layer.ts";

/** A generator that gives more is not cached, since all of its values would have to be kept. */
const MAX_VALUES = 10_000;

/** For each cache, the calls under way by scope and key. A call that can wait for none of them adds itself. */
const leaders = new WeakMap<CacheStore, Map<string, Lookup[]>>();

/** A call that is answered from the cache, waits for an equal call, or is made and remembered. */
class Lookup extends ForwardingCall<CacheLayer> {
  private key = "";
  private leader: Lookup | undefined;
  /** The equal calls that wait for this one. Undefined once it takes no more. */
  private followers: Set<Lookup> | undefined;
  /** What the generator has given. Undefined once that cannot be kept. */
  private values: unknown[] | undefined = [];
  private replay: Iterator<unknown> | undefined;
  private abandoned = false;
  private wait: Wait;

  /** Calls with different timeouts may end differently, so they do not wait for each other. */
  private get flight(): string {
    return `${this.layer.scope}${this.timeout};${this.key}`;
  }

  private get priority(): number {
    return this.layer.host.priorityOf(originOf(this));
  }

  /** Whether a call may wait for this one whatever happens. */
  private isSafeFor({ layer, sequence }: Lookup): boolean {
    return layer === this.layer && sequence > this.sequence;
  }

  /**
   * While a generator of this stage is paused, this call may be stuck behind it. Another run must not
   * wait for this run's reader then, and an earlier item is what that generator itself may be waiting
   * for. Nor must another run wait for this one's pause, or for a slot that its own caller may hold.
   */
  private mayLead(follower: Lookup): boolean {
    if (this.wait !== undefined && follower.priority > this.priority) return false;
    if (this.isSafeFor(follower)) return true;
    if (this.layer.hasPaused) return false;
    return follower.layer === this.layer || this.wait !== "stage" && this.layer.hasSlot(this);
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
    const leader = this.layer.leadersOf(this.flight).find((ahead) => ahead.mayLead(this));
    this.follow(leader);
    if (leader) return leader.lead(this);
    store.countLookUp(false);
    this.followers = new Set();
    this.layer.beginFlight(this.flight, this);
    this.forward();
  }

  private lead(follower: Lookup): void {
    this.followers!.add(follower);
    if (!this.isSafeFor(follower)) this.layer.watchUnsafe(this);
  }

  override waits(wait: Wait): void {
    if (wait === this.wait) return;
    this.wait = wait;
    if (wait !== undefined) this.reviewFollowers();
  }

  /** The calls that may no longer wait for this one look again. */
  reviewFollowers(): void {
    const leaving = [...this.followers ?? []].filter((follower) => !this.mayLead(follower));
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
    this.layer.markPaused(this, false);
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
    this.layer.markPaused(this, false);
    if (this.replay === undefined) return super.resume();
    for (let step = this.replay.next(); !step.done; step = this.replay.next()) {
      if (!this.outer.emit(step.value)) return this.layer.markPaused(this, true);
    }
    this.leave().end();
  }

  /** Stops leading, and gives the calls that were waiting. */
  private resign(): Lookup[] {
    if (this.followers === undefined) return [];
    const followers = [...this.followers];
    this.followers = undefined;
    this.layer.endFlight(this.flight, this);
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
    this.layer.markPaused(this, true);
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
    this.layer.markPaused(this, false);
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
  private readonly underWay: Map<string, Lookup[]>;
  /** This stage's own leaders, the oldest first. */
  private readonly own = new Set<Lookup>();
  private readonly paused = new Set<Lookup>();
  /** The leaders with a follower that must stop waiting if a generator of this stage is paused. */
  private readonly unsafeLeaders = new Set<Lookup>();

  constructor(inner: Executor, store: CacheStore, spec: StageSpec, host: PolicyHost) {
    super(inner);
    this.store = store;
    this.host = host;
    this.attempts = attemptsOf(spec.retry);
    this.retryRule = `${this.attempts} ${
      typeof spec.retry === "object" ? spec.retry.when : undefined
    }`;
    const code = typeof spec.fn === "function" ? spec.fn : spec.fn.href;
    const captured = Object.entries(spec.capture ?? {}).flat();
    const parts = [spec.name, spec.filter, code, spec.setup, spec.fallback, ...captured];
    this.scope = `${parts.map(identity)};`;
    this.underWay = leaders.get(store) ?? new Map();
    leaders.set(store, this.underWay);
  }

  get hasPaused(): boolean {
    return this.paused.size > 0;
  }

  leadersOf(flight: string): readonly Lookup[] {
    return this.underWay.get(flight) ?? [];
  }

  beginFlight(flight: string, leader: Lookup): void {
    this.own.add(leader);
    this.underWay.set(flight, [...this.leadersOf(flight), leader]);
  }

  endFlight(flight: string, leader: Lookup): void {
    const others = this.leadersOf(flight).filter((other) => other !== leader);
    if (others.length > 0) this.underWay.set(flight, others);
    else this.underWay.delete(flight);
    this.own.delete(leader);
    this.unsafeLeaders.delete(leader);
  }

  /** Workers are sent more calls than they have slots, and do not say which they have started. */
  hasSlot(leader: Lookup): boolean {
    if (this.place === "main") return true;
    let free = this.slots;
    for (const earlier of this.own) if (earlier === leader || --free === 0) break;
    return free > 0;
  }

  watchUnsafe(leader: Lookup): void {
    this.unsafeLeaders.add(leader);
  }

  markPaused(call: Lookup, paused: boolean): void {
    if (!paused) return void this.paused.delete(call);
    this.paused.add(call);
    for (const leader of [...this.unsafeLeaders]) {
      this.unsafeLeaders.delete(leader);
      leader.reviewFollowers();
    }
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
