/** Decides which of a stage's waiting items and paused generators go on in a round, and how many. */
import type { Executor } from "../../executors/executor.ts";
import type { StageSpec } from "../../plan/plan.ts";
import type { PriorityQueue } from "../../util/priority_queue.ts";
import type { Ring } from "../../util/ring.ts";
import { Burst } from "../burst.ts";
import type { ItemEntry } from "../order/item_entry.ts";
import type { RunLoop } from "../run_loop.ts";
import { slicer } from "../time_slicer.ts";
import type { KeyedQueue } from "./keyed_queue.ts";
import type { Node, NodeHost } from "./node.ts";
import type { RunningGenerators } from "./running_generators.ts";

/** The most calls handed to workers in one round: a full message, which takes under a millisecond. */
const MAX_HANDED_OVER = 2048;
/**
 * Calls that go on to wait count for less against the time slice. As many of them as `concurrency` can
 * block the thread after their `await` in any case, so reading the clock more buys little (bench: async).
 */
const AWAITED_PER_TICK = 8;

interface Stage extends Pick<Node, "begin" | "capacity" | "metrics" | "oldestHere" | "slots"> {
  readonly spec: StageSpec;
  readonly local: boolean;
  readonly executor: Executor | undefined;
  readonly queue: Ring<ItemEntry> | PriorityQueue<ItemEntry>;
  readonly keys: KeyedQueue | undefined;
  readonly generators: RunningGenerators | undefined;
  readonly waiting: number;
  readonly inFlight: number;
  readonly parked: number;
  readonly paused: number;
  /** The calls in flight that use a slot. */
  readonly active: number;
  maxInFlight(space: number): number;
  /** Makes a call of an entry that has left the queue. */
  handOver(entry: ItemEntry): void;
}

export class CallStarter {
  readonly burst: Burst;
  /** In the last round, its calls were over by the time they had been started. */
  synchronous = false;
  private readonly stage: Stage;
  private readonly loop: RunLoop;
  private readonly ordered: boolean;
  /** An entry that `serveOldest` need not look for in the queue again. */
  private oldestInFlight: ItemEntry | undefined = undefined;

  constructor(stage: Stage, { loop, order }: NodeHost) {
    this.stage = stage;
    this.loop = loop;
    this.ordered = order.ordered;
    this.burst = new Burst((time, calls, untimed) =>
      stage.metrics.countBurst(time, calls, untimed)
    );
  }

  /** A call that it did not start has turned out to wait. */
  markAsynchronous(): void {
    this.synchronous = false;
  }

  /** Starts what the stage's slots, and the `space` after it, allow. */
  work(space: number, limit = MAX_HANDED_OVER): void {
    const { burst, stage } = this;
    stage.begin();
    const { generators, waiting } = stage;
    const most = stage.local ? Math.min(burst.size, space) : limit;
    const startable = this.synchronous ? waiting : Math.min(waiting, stage.slots);
    const began = burst.begin(stage.paused > 0 ? most : Math.min(most, startable));
    const resumed = generators === undefined
      ? 0
      : generators.resume(most, this.hasFreeSlot, this.resume);
    const { inFlight } = stage;
    const started = this.startCalls(most, space);
    if (started > 0) this.synchronous = stage.inFlight <= inFlight;
    burst.end(began, started + resumed);
    if (started < most || space <= 0) return;
    if (stage.inFlight < stage.executor!.capacity || stage.paused > 0) this.loop.wake();
  }

  /** Lets the run's oldest item go on although there is no room after the stage. See memory/budget.ts. */
  serveOldest(): void {
    const { stage, stage: { oldestHere: oldest, keys, queue } } = this;
    if (oldest === undefined || oldest === this.oldestInFlight) return;
    if (stage.generators?.keepsPlace(oldest)) return this.work(0);
    if (this.loop.halted) return;
    if (keys !== undefined) return void (keys.hasStarted(oldest) || this.work(1, 1));
    // Paused generators lend it their slots, and on this thread they use none. A pool may be full of
    // calls that wait for memory, and so for this item.
    const isFull = stage.inFlight - stage.paused >= stage.executor!.capacity;
    if (isFull && stage.spec.workers === 0) return;
    this.oldestInFlight = oldest;
    if (queue.remove((entry) => entry === oldest).length === 0) return;
    stage.begin();
    stage.handOver(oldest);
    this.loop.flushSoon();
  }

  /** Other executors keep a call waiting until they have a slot for it. This thread's does not. */
  private readonly hasFreeSlot = (): boolean =>
    !this.stage.local || this.stage.active < this.stage.slots;

  private readonly mayBorrow = (sequence: number): boolean =>
    this.stage.paused > 0 && this.ordered && this.hasFreeSlot() &&
    this.stage.generators!.lendsTo(sequence);

  private readonly resume = (call: ItemEntry): void => {
    this.stage.executor!.resume(call);
    this.loop.flushSoon();
  };

  private startCalls(most: number, space: number): number {
    const { loop, stage, stage: { queue, keys, local } } = this;
    const capacity = Math.min(stage.executor!.capacity, stage.capacity, stage.maxInFlight(space));
    let started = 0;
    while (started < most && !loop.halted) {
      const { inFlight } = stage;
      let entry: ItemEntry | undefined;
      if (keys !== undefined) entry = keys.shift(capacity, stage.parked, this.mayBorrow);
      else if (queue.size > 0 && inFlight < capacity) entry = queue.shift();
      if (entry === undefined) break;
      started++;
      stage.handOver(entry);
      const counts = stage.inFlight <= inFlight || started % AWAITED_PER_TICK === 0;
      if (local && counts && !slicer.tick()) break;
    }
    if (started > 0 && !local) loop.flushSoon();
    return started;
  }
}
