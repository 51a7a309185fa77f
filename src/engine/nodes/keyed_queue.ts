/** The queue of a stage with a `key`. It decides which item goes next, and to which worker. */
import type { StageSpec } from "../../plan/plan.ts";
import { atOnce } from "../../plan/rules.ts";
import { inContext } from "../../runtime/async_context.ts";
import { mapKey } from "../../util/fingerprint.ts";
import { Heap } from "../../util/heap.ts";
import { precedes, type Ranked, Ranking } from "../../util/priority_queue.ts";
import { Ring } from "../../util/ring.ts";
import type { ItemEntry } from "../order/item_entry.ts";

/**
 * This many keys are given to whichever worker is free when they first appear, so that none lands
 * behind a slow one. That takes memory for ever, so later keys are hashed. The manual promises it.
 */
const MAX_REMEMBERED = 1024;

/** Just over one call, so that it decides between workers that are otherwise equal. */
const RIVAL_WEIGHT = 1.1;

/** A key that has items waiting or a call running. */
interface KeyState {
  readonly key: unknown;
  /** The item that may start next, while the key is in a heap. */
  first: Ranked<ItemEntry> | undefined;
  rest: Ring<Ranked<ItemEntry>> | undefined;
  worker: number | undefined;
  /** Its calls that have started and not stopped. */
  active: number;
}

/** FNV-1a, without the low bits, which mix badly. */
function hash(key: unknown): number {
  const text = String(key);
  let sum = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) sum = Math.imul(sum ^ text.charCodeAt(i), 0x01000193);
  return sum >>> 8;
}

const earlier = (a: KeyState, b: KeyState): boolean => precedes(a.first!, b.first!);

export class KeyedQueue {
  /** Items that have not started. */
  size = 0;
  private readonly keyOf: (item: unknown) => unknown;
  private readonly concurrency: number;
  private readonly perKey: number;
  private readonly onFree: () => void;
  private readonly ranking = new Ranking();
  private readonly keys = new Map<unknown, KeyState>();
  private readonly running = new Map<ItemEntry, KeyState>();
  /** For a call that was given up, resolves when it has stopped running. */
  private readonly stopping = new Map<ItemEntry, Promise<void>>();
  private readonly chosen = new Map<unknown, number>();
  /** For each worker, its calls in flight and the keys whose first item may start. */
  private readonly workers: { busy: number; ready: Heap<KeyState> }[];
  private readonly unplaced = new Heap(earlier);
  private rivalsAt: ((worker: number) => number) | undefined = undefined;

  /** `onFree` is called when a key becomes free some time after its call was settled. */
  constructor({ key, perKey = 1, workers, concurrency }: StageSpec, onFree: () => void) {
    this.keyOf = key!;
    this.perKey = perKey;
    this.concurrency = concurrency;
    this.onFree = onFree;
    this.workers = Array.from(
      { length: workers || 1 },
      () => ({ busy: 0, ready: new Heap(earlier) }),
    );
  }

  /** The workers are shared, so one that has no call of this stage may not be free. */
  avoidRivals(rivalsAt: (worker: number) => number): void {
    this.rivalsAt = rivalsAt;
  }

  /** Some item waits for nothing but a slot. */
  get hasReady(): boolean {
    return this.unplaced.size > 0 || this.workers.some(({ ready }) => ready.size > 0);
  }

  /** The highest among such items, if there is any. */
  get nextPriority(): number | undefined {
    const lines = [this.unplaced, ...this.workers.map(({ ready }) => ready)];
    const priorities = lines.flatMap((line) => line.peek()?.first?.priority ?? []);
    return priorities.length > 0 ? Math.max(...priorities) : undefined;
  }

  /** Throws what the user's `key` throws. */
  push(entry: ItemEntry, priority: number, rank: number): void {
    const { keyOf, workers } = this;
    const key = mapKey(atOnce("key", inContext(entry.asyncContext, () => keyOf(entry.value))));
    const first = this.ranking.add(entry, priority, rank);
    this.size++;
    const known = this.keys.get(key);
    if (known) {
      (known.rest ??= new Ring()).push(first);
      return this.offerNext(known);
    }
    let worker = workers.length === 1 ? 0 : this.chosen.get(key);
    if (this.chosen.size + this.unplaced.size >= MAX_REMEMBERED) {
      worker ??= hash(key) % workers.length;
    }
    const state = { key, first, rest: undefined, worker, active: 0 };
    this.keys.set(key, state);
    this.lineOf(state).push(state);
  }

  /**
   * The first item that may start, where all workers together may hold `capacity` calls. An item that
   * `mayBorrow` a slot starts even if its worker is full, or the stage is. `parked` calls hold no slot.
   */
  shift(
    capacity: number,
    parked: number,
    mayBorrow: (sequence: number) => boolean,
  ): ItemEntry | undefined {
    const { workers, unplaced } = this;
    // A new key needs a worker that is really free, so none is given calls ahead meanwhile.
    const share = unplaced.size > 0 ? 0 : Math.floor(capacity / workers.length);
    const most = this.running.size < capacity ? Math.max(share, this.concurrency + parked) : 0;
    let best: Heap<KeyState> | undefined;
    const consider = (ready: Heap<KeyState>, busy: number): void => {
      const next = ready.peek();
      if (next === undefined || busy >= most && !mayBorrow(next.first!.item.sequence)) return;
      if (!best || earlier(next, best.peek()!)) best = ready;
    };
    let idlest = 0;
    workers.forEach(({ busy, ready }, i) => {
      if (busy < workers[idlest]!.busy) idlest = i;
      consider(ready, busy);
    });
    consider(unplaced, workers[idlest]!.busy);
    const state = best?.shift();
    if (state === undefined) return undefined;
    if (state.worker === undefined) {
      this.chosen.set(state.key, state.worker = this.leastWanted(idlest, most));
    }
    workers[state.worker]!.busy++;
    this.size--;
    const first = state.first!;
    this.ranking.remove(first, true);
    this.running.set(first.item, state);
    state.first = undefined;
    state.active++;
    this.offerNext(state);
    return first.item;
  }

  /**
   * Of the workers that hold fewer than `most` calls, the one with the fewest calls and rivals. A key
   * stays there for good, so a rival that may soon be gone counts for little more than a call.
   */
  private leastWanted(idlest: number, most: number): number {
    const { workers, rivalsAt } = this;
    if (!rivalsAt?.(idlest)) return idlest;
    const loads = workers.map(({ busy }, worker) =>
      busy < most || worker === idlest ? busy + RIVAL_WEIGHT * rivalsAt(worker) : Infinity
    );
    return loads.indexOf(Math.min(...loads));
  }

  /** Takes out the waiting items that match, and gives them. */
  remove(match: (entry: ItemEntry) => boolean): ItemEntry[] {
    const removed: ItemEntry[] = [];
    for (const line of [this.unplaced, ...this.workers.map(({ ready }) => ready)]) line.clear();
    for (const state of this.keys.values()) {
      if (state.first) (state.rest ??= new Ring()).unshift(state.first);
      state.first = undefined;
      for (const ranked of state.rest?.remove(({ item }) => match(item)) ?? []) {
        this.ranking.remove(ranked, false);
        removed.push(ranked.item);
      }
      this.offerNext(state);
      this.forgetIfUnused(state);
    }
    this.size -= removed.length;
    return removed;
  }

  hasStarted(entry: ItemEntry): boolean {
    return this.running.has(entry);
  }

  workerOf(call: ItemEntry): number {
    return this.running.get(call)!.worker!;
  }

  /** The call's key stays in use after it is settled, until `stopped` resolves. */
  holdUntil(call: ItemEntry, stopped: Promise<void>): void {
    this.stopping.set(call, stopped);
  }

  /** Frees the call's slot, and its key as soon as the call has stopped. */
  settled(call: ItemEntry): void {
    const state = this.running.get(call)!;
    this.running.delete(call);
    this.workers[state.worker!]!.busy--;
    const stopped = this.stopping.get(call);
    if (stopped === undefined) return this.free(state);
    this.stopping.delete(call);
    stopped.then(() => {
      this.free(state);
      this.onFree();
    });
  }

  private free(state: KeyState): void {
    state.active--;
    this.offerNext(state);
    this.forgetIfUnused(state);
  }

  private forgetIfUnused(state: KeyState): void {
    if (state.active === 0 && state.first === undefined) this.keys.delete(state.key);
  }

  private offerNext(state: KeyState): void {
    if (state.first !== undefined || state.active >= this.perKey || !state.rest?.size) return;
    state.first = state.rest.shift();
    this.lineOf(state).push(state);
  }

  private lineOf({ worker }: KeyState): Heap<KeyState> {
    return worker === undefined ? this.unplaced : this.workers[worker]!.ready;
  }
}
