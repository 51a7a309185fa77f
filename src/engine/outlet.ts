/** The way out: follows the order, and hands each result to whoever wants it. */
import type { Result } from "../errors.ts";
import {
  ABSORBED,
  type Cell,
  FAILED,
  INSIDE,
  LAST_OF_GROUP,
  LAST_OF_INPUT,
  MANY,
  SUCCEEDED,
} from "./cell.ts";
import type { Engine } from "./engine.ts";
import { Kept } from "./kept.ts";
import { Meter } from "./meter.ts";
import type { Node } from "./node.ts";
import { Ring } from "../util/ring.ts";
import type { Failure } from "../types/run.ts";
import type { Ticket } from "./ticket.ts";

/** What becomes of a result that no reader is there for. */
export type Keeping = "results" | "values" | "nothing";

export class Outlet {
  /** The reader's times, as those of a stage with one slot. */
  readonly meter = new Meter();
  succeeded = 0;
  failed = 0;
  dropped = 0;
  completed = 0;
  readonly kept = new Kept();
  readonly unread = new Ring<Result<unknown>>();
  /** The reader's requests for a result, each to be given one or, at the end, nothing. */
  readonly readers = new Ring<(result: Result<unknown> | undefined) => void>();
  private reading = false;
  private readonly engine: Engine;
  private readonly keeping: Keeping;
  private readonly ordered: boolean;
  /** The most unread results. */
  private readonly limit: number;
  /** The current input's results from later branches, which wait until it has no more. */
  private readonly held: { rank: number; result: Result<unknown>; ticket: Ticket | undefined }[] =
    [];

  constructor(engine: Engine, keeping: Keeping) {
    this.engine = engine;
    this.keeping = keeping;
    this.ordered = engine.order.ordered;
    const leaves = engine.nodes.filter((node) => node.outputs.length === 0);
    this.limit = Math.min(...leaves.map((leaf) => leaf.plan.queueSize));
  }

  room(): number {
    return this.reading ? this.limit - this.unread.size : Infinity;
  }

  /** No result is waiting for the reader. */
  get free(): boolean {
    return this.unread.size === 0;
  }

  /** From now on results wait for a reader, those kept so far first. */
  startReading(): void {
    this.reading = true;
    for (const result of this.kept.take()) this.unread.push(result as Result<unknown>);
  }

  /** There must be an unread result. */
  read(): Result<unknown> {
    const { unread, limit } = this;
    // Waking the engine for every result would move the items one at a time.
    if (unread.size === 1 || unread.size === limit >> 1 || this.engine.live) this.engine.wake();
    return unread.shift();
  }

  /** The cell has reached a final state. */
  finish(cell: Cell, state: number): void {
    if (this.engine.over) return;
    cell.state = state;
    if (state === ABSORBED) {
      this.engine.wake();
      this.engine.order.live--;
      cell.origin?.release();
      cell.origin = undefined;
    }
    if (!this.ordered) this.retire(cell);
    else if (cell.ticket !== undefined) this.engine.intake.journal?.finished(cell);
  }

  pump(): void {
    const { order } = this.engine;
    let { passed } = order;
    let cell = passed.next;
    if (cell && cell.state >= SUCCEEDED) {
      do {
        // A dead cell in the old generation would keep all later ones alive through a collection.
        passed.next = null;
        order.passed = passed = cell;
        this.retire(cell);
        cell = cell.next;
      } while (cell && cell.state >= SUCCEEDED && !this.engine.over);
      this.engine.wake();
    }
    if (this.reading) this.meter.rest(this.unread.size > 0 ? 1 : 0, false, false);
  }

  /** Delivers what the cell holds, and lets go of it. */
  retire(cell: Cell): void {
    const { ticket, node } = cell;
    if (ticket !== undefined) this.engine.intake.journal?.retiring(cell);
    if (this.engine.over) return;
    const { state } = cell;
    if (state === MANY) return this.retireMany(cell);
    if (state === SUCCEEDED) {
      const { index, value } = cell;
      if (ticket === undefined && node.rank === 0) this.give(value, index, node);
      else this.rank(cell, { ok: true, index, stage: node.name, value });
    } else if (state === FAILED) {
      let first = true;
      for (const join of node.joins) first = join.report(cell.scope!) && first;
      if (first) this.rank(cell, cell.value as Failure);
    }
    if (state !== ABSORBED) this.engine.order.live--;
    if (cell.origin !== undefined) cell.origin.release();
    if (cell.last !== INSIDE) {
      if (cell.last === LAST_OF_INPUT) this.completed++;
      cell.last = LAST_OF_GROUP;
      if (this.held.length > 0) this.releaseHeld();
    }
    if (ticket !== undefined) ticket.release();
  }

  private retireMany(cell: Cell): void {
    const { engine } = this;
    const { index, node } = cell;
    const values = cell.value as unknown[];
    cell.value = undefined;
    engine.order.live -= values.length;
    for (let i = 0; i < values.length && !engine.over; i++) {
      this.give(values[i], index + i, node);
      this.completed++;
    }
  }

  /** Delivers a value whose turn has come, making no result of it where none is needed. */
  give(value: unknown, index: number, node: Node): void {
    if (this.reading || this.keeping === "results" || this.engine.events.perResult) {
      return this.deliver({ ok: true, index, stage: node.name, value }, undefined);
    }
    this.succeeded++;
    if (this.keeping === "values") this.kept.add(value);
  }

  private rank({ node: { rank }, ticket }: Cell, result: Result<unknown>): void {
    if (rank === 0 || !this.ordered) return this.deliver(result, ticket);
    const seen = this.keeping !== "nothing" || this.reading || this.engine.events.perResult;
    if (!seen && !ticket?.submitted) return this.deliver(result, ticket);
    ticket?.hold();
    this.held.push({ rank, result, ticket });
  }

  private releaseHeld(): void {
    for (const { result, ticket } of this.held.splice(0).sort((a, b) => a.rank - b.rank)) {
      this.deliver(result, ticket);
      ticket?.release();
    }
  }

  private deliver(result: Result<unknown>, ticket: Ticket | undefined): void {
    const { events, deadLetters } = this.engine;
    if (result.ok) this.succeeded++;
    else {
      this.failed++;
      deadLetters.add(result, ticket);
      events.emit("failure", result);
    }
    if (events.perResult) events.emit("result", result);
    if (ticket !== undefined) {
      ticket.answer(result);
      if (ticket.submitted) return;
    }
    if (this.reading) {
      if (this.readers.size > 0) this.readers.shift()(result);
      else this.unread.push(result);
    } else if (this.keeping === "results") this.kept.add(result);
    else if (this.keeping === "values" && result.ok) this.kept.add(result.value);
  }
}
