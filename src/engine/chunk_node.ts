/** A `.chunk()`. Open chunks live outside the order, so they hold nothing else back. */
import { RunError, show, toError } from "../errors.ts";
import type { PlanNode } from "../plan/plan.ts";
import { atOnce } from "../plan/rules.ts";
import type { ChunkOptions } from "../types/stage_options.ts";
import { mapKey } from "../util/fingerprint.ts";
import { clockOf } from "../plan/overrides.ts";
import type { Allowance } from "./budget.ts";
import { Cell } from "./cell.ts";
import type { Engine } from "./engine.ts";
import type { ChunkRecall } from "./journal.ts";
import { Node } from "./node.ts";
import type { Gate } from "./order.ts";
import { Ticket } from "./ticket.ts";

/** The default for `maxHeld`, unless one chunk is larger. */
const MOST_HELD = 100_000;

interface OpenChunk {
  readonly key: unknown;
  index: number;
  readonly items: unknown[];
  /** Those that have one, with the position and the weight of their item. */
  readonly tickets: { ticket: Ticket; at: number; weight: number }[];
  /** With `maxWait`, when its first item came. */
  readonly since: number;
  /** The numbers of its first and last item. */
  readonly first: number;
  last: number;
  weight: number;
  origin: Allowance | undefined;
}

/**
 * Whether a cell sent to this node now would be started at once. A `full` chunk does not wait for
 * the cells at a gate, which may be waiting for items that it has no room for.
 */
function isFree(node: Node, full: boolean): boolean {
  if ((node.early > 0 && !full) || node.room() <= 0) return false;
  const { kind } = node.plan;
  if (kind === "deal") return isFree(node.rota[0]!, full);
  if (kind === "entry") return node.outputs.every((output) => isFree(output, full));
  return kind === "chunk" || (node.queued === 0 && (kind === "custom" || node.busy < node.slots));
}

function cancelledInput(ticket: Ticket): Ticket | undefined {
  if (ticket.members?.length === 1) return cancelledInput(ticket.members[0]!);
  return ticket.cancelled && ticket;
}

export class ChunkNode extends Node {
  readonly options: ChunkOptions;
  recall: ChunkRecall | undefined;
  /** Numbers its items, from 1. */
  arrivals = 0;
  private readonly size: number;
  private readonly maxHeld: number;
  /** By key, oldest first. */
  readonly open = new Map<unknown, OpenChunk>();
  private readonly clock = clockOf(this.engine.options);
  private held = 0;
  private withdrawing = false;
  private timer: (() => void) | undefined;
  /** The timer has fired for the chunks that opened up to this time. */
  private due = -Infinity;

  constructor(plan: PlanNode & { kind: "chunk" }, engine: Engine) {
    super(plan, engine);
    const { size, maxHeld } = this.options = plan.options;
    this.size = size ?? Infinity;
    this.maxHeld = maxHeld ?? Math.max(MOST_HELD, size ?? 0);
  }

  override get capacity(): number {
    return this.plan.queueSize;
  }

  override get queued(): number {
    return this.held;
  }

  override get holding(): boolean {
    return this.held > 0 || !!this.recall?.holding;
  }

  override room(): number {
    const { size, plan: { queueSize } } = this;
    const chunks = this.roomAfter();
    if (chunks <= 0) return 0;
    if (this.options.maxWait === 0) return queueSize - this.held;
    return size === Infinity ? queueSize : chunks * size;
  }

  override appetite(): number {
    const wanted = this.outputs.length === 0 || super.appetite() > 0 || this.options.maxWait === 0;
    return wanted ? this.room() : 0;
  }

  protected override take(cell: Cell): void {
    this.arrivals++;
    if (this.recall) this.recall.take(cell);
    else this.gather(cell);
  }

  /** Adds the cell's value to its open chunk. */
  gather(cell: Cell): void {
    const cancelled = cell.ticket && cancelledInput(cell.ticket);
    if (cancelled) return this.dismiss(cell, cancelled);
    const { by, weight: weigh, maxWeight = Infinity, maxWait } = this.options;
    let key: unknown;
    let weight = 0;
    try {
      if (by) key = mapKey(atOnce("by", by(cell.value)));
      if (weigh) weight = weigh(cell.value);
      if (typeof weight !== "number" || !(weight >= 0)) {
        throw new RunError(
          `Cannot add an item to a chunk of stage ${
            show(this.name)
          }: weight must return a number ` +
            `that is not negative, got ${show(weight)}`,
        );
      }
    } catch (thrown) {
      return this.fail(cell, toError(thrown), 1);
    }

    let chunk = this.open.get(key);
    if (chunk && chunk.weight + weight > maxWeight) {
      cell = this.closeBefore(cell, chunk);
      chunk = undefined;
    }
    if (chunk === undefined) {
      const since = maxWait ? this.clock.now() : 0;
      chunk = {
        key,
        index: cell.index,
        items: [],
        tickets: [],
        since,
        first: this.arrivals,
        last: 0,
        weight: 0,
        origin: undefined,
      };
      this.open.set(key, chunk);
    }
    chunk.items.push(cell.value);
    chunk.last = this.arrivals;
    chunk.weight += weight;
    chunk.origin = cell.origin;
    if (cell.ticket !== undefined) {
      cell.ticket.hold();
      chunk.tickets.push({ ticket: cell.ticket, at: chunk.items.length - 1, weight });
    }
    if (++this.held > this.meter.maxQueued) this.meter.maxQueued = this.held;
    this.meter.finished++;
    if (chunk.items.length >= this.size || chunk.weight >= maxWeight) {
      cell = this.closeBefore(cell, chunk);
    } else if (this.held >= this.maxHeld) cell = this.closeBefore(cell, this.oldest()!);
    this.absorb(cell);
  }

  private oldest(): OpenChunk | undefined {
    return this.open.values().next().value;
  }

  /** The chunk takes the cell's place in the order, and the cell moves to a new one behind it. */
  closeBefore(cell: Cell, chunk: OpenChunk): Cell {
    const moved = this.split(cell);
    cell.ticket?.release();
    this.hand(cell, chunk, this.arrivals - chunk.last);
    return moved;
  }

  /** Closes a chunk that no item has filled. */
  private closeAt(gate: Gate | undefined, chunk: OpenChunk): void {
    const cell = new Cell(undefined, 0, this, undefined);
    chunk.origin?.charge(cell);
    this.engine.order.place(cell, gate);
    this.hand(cell, chunk, this.options.maxWait === undefined ? null : 0);
    // The next chunk goes behind this one and its copies.
    gate?.advance();
  }

  private hand(cell: Cell, { key, index, items, tickets }: OpenChunk, lag: number | null): void {
    this.open.delete(key);
    this.held -= items.length;
    cell.index = index;
    cell.value = items;
    cell.ticket = undefined;
    if (tickets.length > 0) {
      const ticket = cell.ticket = Ticket.of(tickets.map(({ ticket }) => ticket), items, index);
      ticket.submitted &&= tickets.length === items.length;
      this.recall?.closed(ticket, lag);
    }
    this.engine.wake();
    this.send(cell, items);
  }

  override withdraw(): void {
    this.withdrawing = this.held > 0;
  }

  /** Takes the cancelled items out of the open chunks. */
  private weed(): void {
    this.withdrawing = false;
    for (const chunk of this.open.values()) {
      let removed = 0;
      for (const member of chunk.tickets.splice(0)) {
        const { ticket, weight } = member;
        const input = cancelledInput(ticket);
        member.at -= removed;
        if (!input) {
          chunk.tickets.push(member);
          continue;
        }
        const cell = new Cell(chunk.items.splice(member.at, 1)[0], ticket.index, this, ticket);
        removed++;
        chunk.weight -= weight;
        this.engine.order.place(cell, this.gate);
        this.dismiss(cell, input);
      }
      this.held -= removed;
      if (chunk.tickets[0]?.at === 0) chunk.index = chunk.tickets[0].ticket.index;
      if (chunk.items.length === 0) this.open.delete(chunk.key);
    }
  }

  override pump(): void {
    super.pump();
    if (this.withdrawing) this.weed();
    this.recall?.sweep(this.gate);
    const { maxWait } = this.options;
    if (maxWait === undefined) return;
    if (maxWait === 0) {
      const full = this.held >= this.plan.queueSize;
      const free = this.outputs.length > 0
        ? this.outputs.every((output) => isFree(output, full))
        : this.engine.outlet.free;
      if (this.held > 0 && free) this.closeAt(this.gate, this.oldest()!);
      return;
    }
    let chunk = this.oldest();
    for (; chunk && chunk.since <= this.due; chunk = this.oldest()) {
      // While the readers are full, an overdue chunk stays open rather than join a queue.
      if (this.roomAfter() <= 0) return;
      this.closeAt(this.gate, chunk);
    }
    if (chunk === undefined || this.timer !== undefined) return;
    const { since } = chunk;
    this.timer = this.clock.after(since + maxWait - this.clock.now(), () => {
      this.timer = undefined;
      this.due = Math.max(since, this.clock.now() - maxWait);
      this.engine.wake();
    });
  }

  override flush(): void {
    this.recall?.flush(0);
    for (const chunk of this.open.values()) {
      this.recall?.flush(chunk.first);
      this.closeAt(undefined, chunk);
    }
    this.recall?.flush(Infinity);
  }

  override close(): void {
    this.timer?.();
  }
}
