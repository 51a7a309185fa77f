/** The way in: sources, pushed items and fed-back items, admitted as the window allows. */
import { RunError } from "../errors.ts";
import { realTime } from "../runtime/host.ts";
import { Backlog, type Waiting } from "./backlog.ts";
import { Cell, INSIDE } from "./cell.ts";
import type { Engine } from "./engine.ts";
import { Express } from "./express.ts";
import { Feed, type Sink } from "./feed.ts";
import type { Journal } from "./journal.ts";
import { Meter } from "./meter.ts";
import type { Node } from "./node.ts";
import { Ramp } from "./ramp.ts";
import { Ring } from "../util/ring.ts";
import { StageNode } from "./stage_node.ts";
import { type Promised, Ticket } from "./ticket.ts";
import { mayFeedBack } from "./wind_down.ts";

/** The most inputs admitted from the backlog in one round. */
const MOST_ADMITTED = 2048;

interface Shortcuts {
  express: Express;
  ramp: Ramp | undefined;
}

export class Intake implements Sink {
  /** The source's times, as those of a stage with one slot. */
  readonly meter = new Meter();
  readonly backlog = new Backlog();
  /** The index of the next input. */
  received = 0;
  /** No more `push` or `feed`. */
  closed = false;
  /** No more of anything. */
  stopped = false;
  /** Sources that are being closed. */
  readonly closing: Promise<void>[] = [];
  journal: Journal | undefined = undefined;
  private readonly engine: Engine;
  private readonly input: Node;
  /** Every input gets a ticket. */
  private readonly tracked: boolean;
  private feeds: Feed[] = [];
  private turn = 0;
  private shortcuts: Shortcuts | undefined = undefined;
  /** The calls of `push` that wait for room. */
  private readonly pushers = new Ring<Promised>();
  private stamp = 0;

  constructor(engine: Engine, tracked: boolean) {
    this.engine = engine;
    this.input = engine.nodes[0]!;
    this.tracked = tracked;
  }

  /** Nothing more will come, unless a stage feeds it back. */
  get exhausted(): boolean {
    return this.closed && this.feeds.length === 0 && this.backlog.size === 0 &&
      !this.journal?.restoring && !this.journal?.pending;
  }

  get feeding(): boolean {
    return this.feeds.length > 0;
  }

  /** From now on every input passes the store, those pushed so far first. */
  attach(journal: Journal): void {
    this.journal = journal;
    const earlier = this.backlog.take();
    this.received = 0;
    for (const waiting of earlier) this.enter(waiting, undefined, false);
  }

  /** The number of inputs, as far as it is known. */
  get total(): number | null {
    if (this.feeds.some(({ left }) => left === undefined)) return null;
    if (!this.closed && this.feeds.length === 0) return null;
    return this.feeds.reduce((sum, { left }) => sum + left!, this.received);
  }

  /** How many inputs the window and the first stages have room for, backlog or not. */
  private space(): number {
    const { window, order, outlet } = this.engine;
    return Math.min(window - order.live - outlet.unread.size, this.input.roomAfter());
  }

  /** A ticket for the input that comes next. */
  ticket(value: unknown): Ticket {
    return new Ticket(value, this.received);
  }

  /** Adds an input to the backlog, whether or not there is room. */
  enqueue(
    value: unknown,
    ticket?: Ticket,
    priority = 0,
    parent?: Ticket,
    takenUp = false,
  ): Waiting {
    const { backlog } = this;
    if (this.tracked) ticket ??= this.ticket(value);
    const index = this.received;
    if (backlog.size === 0 || index % 16 === 0 || this.input.outputs[0]!.meter.stride === 1) {
      this.stamp = realTime();
    }
    const waiting = { value, index, ticket, priority, since: this.stamp, score: 0, gone: false };
    this.enter(waiting, parent, takenUp);
    return waiting;
  }

  private enter(waiting: Waiting, parent: Ticket | undefined, takenUp: boolean): void {
    waiting.gone = this.journal?.enter(waiting, parent, takenUp) === false;
    if (waiting.gone) return waiting.ticket!.release();
    this.received++;
    this.backlog.push(waiting);
    this.engine.wake();
  }

  /** Whether all that has been pushed is within the limits. */
  get roomy(): boolean {
    return this.pushers.size === 0 && this.backlog.size <= this.space();
  }

  waitForRoom(pusher: Promised): void {
    this.pushers.push(pusher);
  }

  /** `ctx.push`. */
  feedBack(value: unknown, parent: Ticket | undefined): void {
    const { engine } = this;
    if (engine.over) {
      if (engine.failure) return;
      throw new RunError("Cannot feed an item back: the run is over");
    }
    const ticket = this.stopped ? this.ticket(value) : undefined;
    if (ticket) ticket.refused = new RunError("Cannot take a fed-back item: the run is stopping");
    this.enqueue(value, ticket, 0, parent);
  }

  feed(source: object, done: (failure?: { error: unknown }) => void): void {
    const feed = new Feed(source, this, done);
    this.feeds = [...this.feeds, feed];
    feed.open();
    this.engine.wake();
  }

  /** Only a live run has priorities, for which a source's item must wait with the rest. */
  offer(value: unknown): boolean {
    if (this.engine.live || this.backlog.size > 0 || this.journal) this.enqueue(value);
    else {
      const ticket = this.tracked ? this.ticket(value) : undefined;
      this.admit(new Cell(value, this.received++, this.input, ticket));
    }
    return true;
  }

  /** An asynchronous source gives an item. Tells whether to ask for the next at once. */
  arrived(value: unknown): boolean {
    const { engine } = this;
    if (engine.over) return false;
    engine.times.settled = this.meter;
    this.offer(value);
    engine.wake();
    return !engine.pacer.stalled && this.space() > this.backlog.size;
  }

  fed(feed: Feed): void {
    this.feeds = this.feeds.filter((other) => other !== feed);
    this.shortcuts?.ramp?.rest();
    this.engine.wake();
  }

  private admit(cell: Cell): void {
    const { input } = this;
    this.engine.order.append(cell);
    if (input.sole !== undefined) input.sole.accept(cell);
    else input.send(cell, cell.value);
  }

  /** Fails a cancelled input from the backlog at once, without a place in the order. */
  discard(waiting: Waiting): void {
    const { order, outlet } = this.engine;
    const ticket = waiting.ticket!;
    this.backlog.remove(waiting);
    this.journal?.admit(ticket);
    const cell = new Cell(waiting.value, waiting.index, this.input, ticket);
    cell.last = INSIDE;
    order.live++;
    outlet.completed++;
    this.input.fail(cell, ticket.cancelled!, 0);
    if (order.ordered) outlet.retire(cell);
  }

  /** Puts an input from the backlog into the order. Tells whether it went to a stage. */
  private admitWaiting({ value, index, ticket, since }: Waiting): boolean {
    if (this.journal?.admit(ticket!)) return false;
    const cell = new Cell(value, index, this.input, ticket);
    const error = ticket?.cancelled ?? ticket?.refused;
    if (error === undefined) {
      this.admit(cell);
      if (cell.sample !== undefined) cell.sample.arrived = since;
    } else {
      this.engine.order.append(cell);
      this.input.fail(cell, error, 0);
    }
    return error === undefined;
  }

  pump(): void {
    const { backlog, pushers, meter, journal } = this;
    journal?.pump(this.space());
    let space = this.space();

    if (this.feeds.length > 0 && space > backlog.size) {
      this.pull(space - backlog.size);
      if (backlog.size > 0) space = this.space();
    }
    if (backlog.size > 0 && space > 0) {
      this.admitBacklog(Math.min(space, MOST_ADMITTED));
      space = this.space();
    }
    while (pushers.size > 0 && backlog.size - pushers.size < space) {
      pushers.shift().resolve(undefined);
    }
    meter.maxQueued = Math.max(meter.maxQueued, backlog.size);
    const awaited = this.feeds.length > 0 ? this.feeds.some(isPending) : !this.closed;
    meter.rest(awaited && backlog.size === 0 ? 1 : 0, false, backlog.size > 0);
  }

  /** Admits only what can start at once, so that a higher priority can still get ahead. */
  private admitBacklog(most: number): void {
    const { backlog, engine, journal } = this;
    let appetite = Math.max(this.input.appetite(), engine.order.live === 0 ? 1 : 0);
    for (; most > 0 && appetite > 0 && backlog.size > 0 && !journal?.restoring; most--) {
      if (this.admitWaiting(backlog.shift())) appetite--;
      if (backlog.size > 0 || this.feeds.length > 0) engine.wake();
    }
  }

  private pull(space: number): void {
    const { feeds, meter, engine } = this;
    const feed = feeds[0]!;
    const shortcuts = this.shortcutsFor(feed);
    if (shortcuts?.ramp?.load(feed, space)) return;
    // Before a cheap stage a long queue gains nothing, and its cells would outlive collections.
    const first = this.input.sole;
    if (first instanceof StageNode && first.stocked && !feed.async) return;
    // An array runs no code, and the items of a short one get their indexes before any fed-back item.
    const atOnce = this.received === 0 && feed.left !== undefined && engine.nodes.some(mayFeedBack);
    const burst = feed.left === undefined ? meter.burst : 4 * meter.burst;
    const most = Math.min(space, atOnce ? MOST_ADMITTED : burst);
    if (shortcuts?.express.load(feed, most, space)) return;

    const { live } = engine.order;
    const began = meter.begin(engine.pacer, most);
    let taken = 0;
    this.turn++;
    for (let i = 0; i < feeds.length && taken < most; i++) {
      taken += feeds[(this.turn + i) % feeds.length]!.pull(most - taken, this);
    }
    meter.end(engine.pacer, began, taken);
    if (taken > 0 && (taken < space || engine.order.live < live + taken)) engine.wake();
  }

  /** Only the one synchronous source of a run that follows no input can go past the queues. */
  private shortcutsFor(feed: Feed): Shortcuts | undefined {
    const { engine } = this;
    if (engine.live || this.tracked || feed.async) return undefined;
    if (this.received === 0 || this.backlog.size > 0) return undefined;
    return this.shortcuts ??= { express: new Express(engine), ramp: Ramp.of(engine) };
  }

  /** Closes every source. */
  endFeeds(failure?: { error: unknown }): void {
    for (const feed of this.feeds) this.closing.push(feed.close(failure));
  }

  /** Takes no more, from anywhere. `failure` is why what waits will never be admitted. */
  stop(failure?: { error: unknown }): void {
    this.closed = this.stopped = true;
    this.endFeeds(failure);
    for (const pusher of failure ? this.pushers.take() : []) pusher.reject(failure!.error);
    this.engine.wake();
  }
}

function isPending(feed: Feed): boolean {
  return feed.pending;
}
