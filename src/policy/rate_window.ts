/** One `{ count, per }` of a rate limit: what has started lately, for each key. */
import { ConfigError, show } from "../errors.ts";
import { atOnce } from "../plan/rules.ts";
import type { Clock } from "../runtime/clock.ts";
import type { RateLimit } from "../types/stage_options.ts";
import { mapKey } from "../util/fingerprint.ts";
import { LinkedMap } from "../util/linked_map.ts";
import { type Waiter, WaitingLine } from "./waiting_line.ts";

/** A function starts a little after it is let go. This keeps that from crowding a window. */
const MARGIN = 1;
/** Sums of fractional weights are off by less than this share of `count`. */
const ROUNDING = 1e-9;
/** How long calls that have not started may keep a whole window from other stages. */
const STALL_MS = 250;

export interface Spender extends Waiter {
  /** The same for all calls of one stage of one run. */
  readonly owner: object;
  /** Puts it ahead of the calls that have not been promoted, until it starts. */
  promote(now: number): void;
  /** Takes it back from the workers, unless it has started. */
  giveWay(): void;
  weightIn(budget: Budget): number;
}

interface Spent {
  readonly expires: number;
  readonly weight: number;
  next: Spent | undefined;
}

/** The window of one key. */
export class Budget extends WaitingLine<Spender> {
  readonly window: RateWindow;
  readonly key: unknown;
  /** The unsettled calls that count, or will count, against it. */
  private users = 0;
  idleSince = 0;
  /** The weight of the starts in the window, and of the calls that are on their way to start. */
  private used = 0;
  /** The calls that are on their way to a worker. */
  private sent: Set<Spender> | undefined;
  private oldest: Spent | undefined;
  private newest: Spent | undefined;

  constructor(window: RateWindow, key: unknown) {
    super(window.clock);
    this.window = window;
    this.key = key;
  }

  /** Gives the number of its users after this change. */
  countUsers(change: number): number {
    return this.users += change;
  }

  markIdle(): void {
    this.idleSince = this.clock.now();
  }

  /** A call is let go. It counts until it is refunded, or until a window after its start. */
  reserve(call: Spender, startsAtOnce: boolean): void {
    this.used += call.weightIn(this);
    if (!startsAtOnce) (this.sent ??= new Set()).add(call);
  }

  refund(call: Spender): void {
    this.used -= call.weightIn(this);
    this.sent?.delete(call);
  }

  /** A reserved call started this many milliseconds ago. */
  spend(call: Spender, ago: number): void {
    this.sent?.delete(call);
    const expires = this.clock.now() - ago + this.window.span;
    const spent = { expires, weight: call.weightIn(this), next: undefined };
    if (this.oldest === undefined) this.oldest = spent;
    else this.newest!.next = spent;
    this.newest = spent;
  }

  /**
   * Calls that wait for a worker fill the window, and that worker may be waiting for a nested run that
   * is in this line. So they give way to the calls of other stages that are waiting.
   */
  protected watchStall(): () => void {
    return this.clock.after(STALL_MS, () => {
      const sent = [...this.sent ?? []];
      const owners = new Set(sent.map(({ owner }) => owner));
      let isWanted = false;
      this.reorder((call) => {
        if (owners.has(call.owner)) return;
        call.promote(this.clock.now());
        isWanted = true;
      });
      if (isWanted) { for (const call of sent) call.giveWay(); }
      this.serve();
    });
  }

  protected timeUntilRoom(call: Spender, now: number): number {
    for (; this.oldest && this.oldest.expires <= now; this.oldest = this.oldest.next) {
      this.used -= this.oldest.weight;
    }
    if (this.used + call.weightIn(this) <= this.window.limit.count * (1 + ROUNDING)) return 0;
    return this.oldest ? this.oldest.expires - now : Infinity;
  }
}

let windows = 0;

export class RateWindow {
  private readonly number = windows++;
  readonly limit: RateLimit<never>;
  readonly clock: Clock;
  readonly span: number;
  private readonly budgets = new Map<unknown, Budget>();
  /** The budgets that no call uses, longest idle first. */
  private readonly idle = new LinkedMap<Budget, Budget>();

  constructor(limit: RateLimit<never>, clock: Clock) {
    this.limit = { ...limit };
    this.clock = clock;
    this.span = limit.per + MARGIN;
  }

  /**
   * Every call takes its windows in this order, so no two can each keep what the other waits for. The
   * slower come first, so that a call which keeps room in one has little to wait for.
   */
  static compare(a: RateWindow, b: RateWindow): number {
    return +!a.limit.key - +!b.limit.key || b.span - a.span || a.limit.count - b.limit.count ||
      a.number - b.number;
  }

  /** The keys that it remembers. */
  get size(): number {
    return this.budgets.size;
  }

  /** Throws for an item that can never start, and what the user's functions throw. */
  measure(item: unknown): { key: unknown; weight: number } {
    const { count, per, key, weight: weigh } = this.limit as RateLimit;
    const weight = weigh ? atOnce("rateLimit.weight", weigh(item)) : 1;
    if (typeof weight !== "number" || !(weight >= 0)) {
      throw new ConfigError(
        `Cannot use rateLimit.weight: it must give a number from 0 up, got ${show(weight)}`,
      );
    }
    if (weight > count) {
      throw new RangeError(
        `Cannot start the item: it weighs ${weight}, and the rateLimit allows ${count} in ${per} ms. ` +
          "Split the item, or raise count",
      );
    }
    return { key: key && mapKey(atOnce("rateLimit.key", key(item))), weight };
  }

  /** The key's budget, which is kept at least until `close`. */
  open(key: unknown): Budget {
    let budget = this.budgets.get(key);
    if (budget === undefined) this.budgets.set(key, budget = new Budget(this, key));
    if (budget.countUsers(1) === 1) this.idle.delete(budget);
    this.forgetEmpty();
    return budget;
  }

  close(budget: Budget): void {
    if (budget.countUsers(-1) === 0) this.markIdle(budget);
  }

  private markIdle(budget: Budget): void {
    budget.markIdle();
    this.idle.set(budget, budget);
  }

  /** A timer for this would keep the process alive. */
  private forgetEmpty(): void {
    const { idle } = this;
    const emptyBefore = this.clock.now() - this.span;
    for (
      let budget = idle.oldest;
      budget && budget.idleSince <= emptyBefore;
      budget = idle.oldest
    ) {
      idle.delete(budget);
      if (budget.blocked) this.markIdle(budget);
      else this.budgets.delete(budget.key);
    }
  }
}
