/** Decides which call of a cache may wait for which equal one, its leader, without waiting for ever. */
import type { Executor } from "../executors/executor.ts";
import type { CacheStore } from "./cache.ts";
import type { Wait } from "./layer.ts";

export interface CacheCall<Self extends CacheCall<Self>> {
  /** Those of its own stage and run. */
  readonly leaders: Leaders<Self>;
  /** The same for calls that are equal. */
  readonly flight: string;
  readonly sequence: number;
  readonly priority: number;
  readonly wait: Wait;
  /** Sends away the followers for which `mayLead` no longer holds. */
  reviewFollowers(): void;
}

/** For each cache, the leaders of all its stages by `flight`. A call that can wait for none adds itself. */
const byStore = new WeakMap<CacheStore, Map<string, unknown[]>>();

/** The leaders in one stage of one run. */
export class Leaders<Call extends CacheCall<Call>> {
  private readonly executor: Pick<Executor, "place" | "slots">;
  /** Its calls run code on this thread, which may start another run with the same cache. */
  private readonly mayNest: boolean;
  private readonly all: Map<string, Call[]>;
  /** Those that no policy holds back, the oldest first. Kept only for workers that may nest. */
  private readonly sent: Set<Call> | undefined;
  /** Those with a follower that must stop waiting if a generator of this stage is paused. */
  private readonly watched = new Set<Call>();
  private readonly paused = new Set<Call>();

  constructor(store: CacheStore, executor: Pick<Executor, "place" | "slots">, hasProxy: boolean) {
    this.executor = executor;
    this.mayNest = executor.place === "main" || hasProxy;
    this.sent = executor.place !== "main" && hasProxy ? new Set() : undefined;
    this.all = (byStore.get(store) ?? new Map()) as Map<string, Call[]>;
    byStore.set(store, this.all);
  }

  /** Gives the leader, in any run, that the call is to follow. Without one it becomes a leader itself. */
  join(call: Call): Call | undefined {
    const { flight } = call;
    const ahead = this.all.get(flight) ?? [];
    const leader = ahead.find((each) => each.leaders.mayLead(each, call));
    if (leader === undefined) {
      this.sent?.add(call);
      this.all.set(flight, [...ahead, call]);
    } else if (!this.comesAfter(leader, call)) leader.leaders.watched.add(leader);
    return leader;
  }

  remove(leader: Call): void {
    const { flight } = leader;
    const others = this.all.get(flight)!.filter((other) => other !== leader);
    if (others.length > 0) this.all.set(flight, others);
    else this.all.delete(flight);
    this.sent?.delete(leader);
    this.watched.delete(leader);
  }

  /**
   * While a generator of this stage is paused, the leader may be stuck behind it. Another run must not
   * wait for this run's reader then, and an earlier item is what that generator itself may be waiting
   * for. Nor must another run wait for this one's pause, or for a slot that its own caller may hold.
   */
  mayLead(leader: Call, follower: Call): boolean {
    if (leader.wait !== undefined && follower.priority > leader.priority) return false;
    if (this.comesAfter(leader, follower)) return true;
    if (this.paused.size > 0) return false;
    if (follower.leaders === this || leader.wait === "limit") return true;
    return leader.wait === undefined
      ? this.hasSlot(leader)
      : leader.wait === "slot" && !this.mayNest;
  }

  waitChanged(leader: Call): void {
    if (leader.wait === undefined) return void this.sent?.add(leader);
    this.sent?.delete(leader);
    leader.reviewFollowers();
  }

  markPaused(generator: Call, paused: boolean): void {
    if (!paused) return void this.paused.delete(generator);
    this.paused.add(generator);
    for (const leader of [...this.watched]) {
      this.watched.delete(leader);
      leader.reviewFollowers();
    }
  }

  /** A later call of the same stage and run may wait whatever happens. */
  private comesAfter(leader: Call, follower: Call): boolean {
    return follower.leaders === leader.leaders && follower.sequence > leader.sequence;
  }

  /** Workers are sent more calls than they have slots, and do not say which they have started. */
  private hasSlot(leader: Call): boolean {
    if (this.sent === undefined) return true;
    let free = this.executor.slots;
    for (const earlier of this.sent) if (earlier === leader || --free === 0) break;
    return free > 0;
  }
}
