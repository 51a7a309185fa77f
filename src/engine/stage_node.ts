/** A `.stage()` or a `.filter()`: a queue in front of an executor. */
import { toError } from "../errors.ts";
import type { Executor } from "../executors/executor.ts";
import type { PlanNode, StageSpec } from "../plan/plan.ts";
import { realTime } from "../runtime/host.ts";
import type { Cell } from "./cell.ts";
import { Emissions } from "./emissions.ts";
import type { Engine } from "./engine.ts";
import { Keys } from "./keys.ts";
import { Node } from "./node.ts";
import { Gate } from "./order.ts";
import { Ring } from "../util/ring.ts";

/** The most calls handed to workers in one round, so that a round stays short. */
const MOST_SENT = 2048;

export class StageNode extends Node {
  readonly spec: StageSpec;
  readonly timeout: number;
  readonly keys: Keys | undefined;
  readonly local: boolean;
  executor: Executor | undefined = undefined;
  readonly queue = new Ring<Cell>();
  /** Calls that the executor has not settled. */
  inFlight = 0;
  /** The index of the item that it started last. */
  lastStarted = -1;
  /** Items wait for it in the source, in place of its queue. */
  supplied = false;
  /** The `order` of the next call. */
  taken = 0;
  emissions: Emissions | undefined = undefined;
  private readonly queueSize: number;
  private readonly transit: number;
  readonly filter: boolean;

  /** In the last round, its calls were over by the time they had been started. */
  private immediate = false;

  constructor(plan: PlanNode & { kind: "stage" }, engine: Engine) {
    super(plan, engine);
    const { spec } = plan;
    this.spec = spec;
    this.timeout = spec.timeout ?? Infinity;
    this.keys = spec.key && new Keys(spec.key, spec.workers, spec.concurrency);
    this.local = spec.workers === 0 && !spec.executor;
    this.slots = spec.concurrency * (spec.workers || 1);
    this.queueSize = plan.queueSize;
    this.transit = plan.transit;
    this.filter = spec.filter;
  }

  /** Takes its items in order from now on, if the run is ordered. */
  requireOrder(): void {
    const { order } = this.engine;
    if (!order.ordered || this.inOrder) return;
    this.inOrder = true;
    this.gate = new Gate(this, order);
    this.meter.received -= this.queue.size;
    for (const cell of this.queue.take()) super.accept(cell);
  }

  override get capacity(): number {
    return this.queueSize + this.slots + this.transit;
  }

  /** Items sent ahead to a worker are still waiting. */
  override get queued(): number {
    return this.load - this.busy;
  }

  override get busy(): number {
    return Math.min(this.inFlight, this.slots);
  }

  override get idle(): boolean {
    return this.early + this.load === 0;
  }

  /** Its calls are cheap, and over at once. */
  get quick(): boolean {
    return this.immediate && this.meter.cheap && this.inFlight === 0 && this.lastIndex === Infinity;
  }

  /** It is cheap and moving, and has the items for its next rounds. */
  get stocked(): boolean {
    return this.queue.size > this.slots + 32 && this.local && this.meter.cheap &&
      this.roomAfter() > 0;
  }

  /** Takes over this many calls, from the cell's on, that have not been in the queue. */
  adopt(cell: Cell, calls: number): void {
    this.meter.received += calls;
    cell.order = this.taken;
    this.taken += calls;
    this.inFlight += calls;
    this.lastStarted = cell.index + calls - 1;
    this.immediate = false;
  }

  private get load(): number {
    return this.queue.size + this.inFlight + (this.keys === undefined ? 0 : this.keys.size);
  }

  override room(): number {
    const { transit, slots, inFlight } = this;
    const sent = transit === 0 ? 0 : Math.min(transit, Math.max(0, inFlight - slots));
    return this.queueSize + slots + sent - this.load;
  }

  override appetite(): number {
    if (this.executor === undefined) return 0;
    const wanted = Math.max(this.executor.capacity, this.immediate ? this.meter.burst : 0);
    return wanted - this.inFlight - this.queue.size - this.early;
  }

  override accept(cell: Cell): void {
    const { meter } = this;
    if (--meter.untilSample <= 0) cell.sample = meter.sample();
    if (this.gate !== undefined || this.keys !== undefined) return super.accept(cell);
    cell.node = this;
    meter.received++;
    this.queue.push(cell);
  }

  protected override take(cell: Cell): void {
    if (this.keys === undefined) return this.queue.push(cell);
    cell.order = this.taken++;
    try {
      this.keys.add(cell);
    } catch (thrown) {
      cell.sample = undefined;
      this.fail(cell, toError(thrown), 1);
    }
  }

  override pump(): void {
    if (this.gate !== undefined) this.gate.advance();
    if (this.lastIndex !== Infinity) this.enforceCut();
    const { meter, emissions } = this;
    const waiting = this.load - this.inFlight;
    const paused = emissions === undefined ? 0 : emissions.paused.size;
    if (waiting + paused === 0 && !this.supplied) {
      return meter.rest(this.busy, false, this.inFlight > this.slots);
    }

    const room = this.roomAfter();
    const due = paused > 0 || waiting > 0 && (this.inFlight < this.executor!.capacity || this.keys);
    if (room > 0 && due) {
      const { pacer } = this.engine;
      const most = this.local ? Math.min(meter.burst, room) : MOST_SENT;
      const began = meter.begin(pacer, Math.min(most, paused > 0 ? most : waiting));
      const done = meter.finished;
      const resumed = emissions === undefined ? 0 : emissions.resume(most);
      const started = this.startCalls(most, room);
      if (started > 0) this.immediate = meter.finished - done >= started;
      meter.end(pacer, began, started + resumed);
      if (started === most && this.inFlight < this.executor!.capacity) this.engine.wake();
    }
    const held = emissions === undefined ? 0 : emissions.paused.size;
    const queued = this.queued;
    if (queued > meter.maxQueued) meter.maxQueued = queued;
    const busy = Math.min(this.inFlight - held, this.slots);
    meter.rest(busy, busy < this.slots && (held > 0 || room <= 0), queued > 0);
  }

  /** What is in flight will land in the next queue, so it may outnumber its `room` by the slots only. */
  mayHold(room: number): number {
    return room > 0 ? room + this.slots - 1 : 0;
  }

  private startCalls(most: number, room: number): number {
    const { engine, queue, keys } = this;
    const executor = this.executor!;
    const capacity = Math.min(executor.capacity, this.capacity, this.mayHold(room));
    let started = 0;
    for (; started < most && this.inFlight < capacity && !engine.over; started++) {
      let cell: Cell | undefined;
      if (keys !== undefined) cell = keys.next(capacity);
      else if (queue.size > 0) {
        cell = queue.shift();
        cell.order = this.taken++;
      }
      if (cell === undefined) break;
      this.inFlight++;
      if ((cell.ticket !== undefined || cell.index > this.lastIndex) && this.turnAway(cell)) {
        continue;
      }
      if (cell.sample !== undefined) cell.sample.started = realTime();
      this.lastStarted = cell.index;
      executor.run(cell);
    }
    if (started > 0 && !this.local) engine.unsent = true;
    return started;
  }

  /** Settles a cell that is not to be run, and tells whether this one is such. */
  private turnAway(cell: Cell): boolean {
    if (cell.ticket?.cancelled) this.cancelled(cell);
    else if (this.refuses(cell)) this.giveUp(cell);
    else {
      cell.ticket?.running?.add(cell);
      return false;
    }
    return true;
  }

  /** Calls that are running may finish, but not generators, nor calls that a policy holds back. */
  private enforceCut(): void {
    const executor = this.executor!;
    const calls = new Set([...executor.waiting?.() ?? [], ...this.emissions?.calls() ?? []]);
    for (const call of calls as Set<Cell>) {
      if (!this.refuses(this.emissions?.placeOf(call) ?? call)) continue;
      executor.cancel(call, this.engine.failure?.error);
      this.giveUp(call);
    }
  }

  private giveUp(call: Cell): void {
    call.sample = undefined;
    this.forsake(this.settled(call, undefined));
  }

  /** The item's signal has aborted. */
  cancelled(call: Cell): void {
    call.sample = undefined;
    this.dismiss(this.settled(call, undefined), call.ticket!);
  }

  /** Frees the call's slot, and gives the cell that holds its place in the order. */
  private settled(call: Cell, ran: number | undefined): Cell {
    this.inFlight--;
    this.meter.finished++;
    this.engine.wake();
    if (call.sample !== undefined) {
      this.meter.record(call.sample, ran);
      if (this.local) this.engine.times.settled = this.meter;
      call.sample = undefined;
    }
    if (call.ticket !== undefined) call.ticket.running?.delete(call);
    if (this.keys !== undefined) this.keys.finished(call);
    return this.emissions === undefined ? call : this.emissions.close(call);
  }

  resolved(call: Cell, value: unknown, ran: number | undefined): void {
    const cell = this.settled(call, ran);
    if (!this.filter) this.send(cell, value);
    else if (value) this.send(cell, cell.value);
    else this.drop(cell);
  }

  emitted(call: Cell, value: unknown): boolean {
    return (this.emissions ??= new Emissions(this)).emit(call, value);
  }

  ended(call: Cell, ran: number | undefined): void {
    const cell = this.settled(call, ran);
    if (cell === call) this.drop(cell);
    else this.absorb(cell);
  }

  rejected(call: Cell, error: Error, ran: number | undefined, attempts: number): void {
    this.fail(this.settled(call, ran), error, attempts);
  }

  override close(reason: unknown): Promise<void> | undefined {
    return this.executor?.close(reason);
  }
}
