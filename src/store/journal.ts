/** Connects a run to its store: records what finishes, and restores what had. */
import type { Waiting } from "../engine/backlog.ts";
import { ABSORBED, Cell, FAILED, INSIDE, SUCCEEDED } from "../engine/cell.ts";
import { ChunkNode } from "../engine/chunk_node.ts";
import type { Engine } from "../engine/engine.ts";
import type { Journal } from "../engine/journal.ts";
import type { Node } from "../engine/node.ts";
import type { Failure } from "../types/run.ts";
import type { Ticket } from "../engine/ticket.ts";
import { isVisible } from "../plan/resolve.ts";
import { decode } from "../codec/codec.ts";
import { ChunkMemory } from "./chunk_memory.ts";
import { Database, type Driver, loadDriver, pathOf } from "./database.ts";
import { Entrance } from "./entrance.ts";
import { CHUNKED, hex, type Key, type Output, pipelineOf, RESULT } from "./format.ts";
import { Letters } from "./letters.ts";
import { Tables } from "./tables.ts";
import { InputUnit, Member, stored, Unit, unitsBehind } from "./unit.ts";
import { Writer } from "./writer.ts";

/** The most outputs of one input that are read at a time. */
const PAGE = 256;

export async function attachStore(engine: Engine, store: string | URL): Promise<void> {
  const driver = await loadDriver();
  if (engine.over) return;
  const db = new Database(driver, pathOf(store), pipelineOf(engine.name, engine.plan));
  try {
    engine.intake.attach(new StoreJournal(engine, db, driver));
  } catch (thrown) {
    db.close();
    throw db.explain(thrown);
  }
}

export class StoreJournal implements Journal {
  readonly engine: Engine;
  readonly tables: Tables;
  readonly writer: Writer;
  readonly letters: Letters;
  /** Finished items stay in the store. */
  readonly keeps: boolean;
  /** The store held finished chunks when the run began. */
  readonly hadChunks: boolean;
  restored = 0;
  private readonly entrance: Entrance;
  /** By their number in the store. */
  private readonly stages: Node[];
  private readonly memories: ChunkMemory[] = [];
  /** A finished input with more outputs than there was room for. Nothing is admitted meanwhile. */
  private long: { ticket: Ticket; next: number; end: number } | undefined;

  constructor(engine: Engine, db: Database, driver: Driver) {
    this.engine = engine;
    this.tables = new Tables(db);
    this.writer = new Writer(db, (error) => engine.fail(error));
    this.keeps = !engine.live || engine.options.keep !== false;
    this.hadChunks = this.tables.hasMembers();
    this.stages = engine.nodes.filter((node) => node.id === 0 || isVisible(node.plan));
    this.letters = new Letters(engine.deadLetters, this.tables, this.writer, driver);
    engine.deadLetters.shelf = this.letters;
    this.entrance = new Entrance(this);
    for (const node of this.keeps ? this.stages : []) {
      if (node instanceof ChunkNode) this.memories.push(node.recall = new ChunkMemory(this, node));
    }
  }

  get restoring(): boolean {
    return this.long !== undefined;
  }

  get pending(): boolean {
    return this.entrance.takeUp.pending;
  }

  numberOf(node: Node): number {
    return this.stages.indexOf(node);
  }

  enter(waiting: Waiting, parent: Ticket | undefined, takenUp: boolean): boolean {
    return this.entrance.enter(waiting, parent, takenUp);
  }

  /** Writes the unit's row once nothing of it is left in the run. */
  follow(ticket: Ticket, unit: Unit): void {
    ticket.entry = unit;
    ticket.onRecord = () => this.finish(unit);
  }

  private finish(unit: Unit): void {
    if (unit.closed) return;
    unit.closed = true;
    if (unit instanceof InputUnit) this.entrance.leave(unit);
    this.writer.attempt(() => unit.close(this.tables));
    if (!unit.restored) this.writer.commitIfDue();
  }

  forgetChunksOf(key: Key): void {
    for (const name of this.tables.removeChunksOf(key)) {
      for (const memory of this.memories) memory.giveUp(hex(name));
    }
  }

  admit(ticket: Ticket): boolean {
    const row = this.entrance.finished.get(ticket);
    if (!this.entrance.finished.delete(ticket) || ticket.cancelled || ticket.refused) return false;
    const { outputs } = row!;
    this.restored++;
    if (outputs === 0) this.engine.nodes[0]!.drop(this.append(ticket, true));
    else this.restore(this.append(ticket, outputs === 1), row!);
    if (outputs > 1) this.long = { ticket, next: 1, end: outputs };
    return true;
  }

  private append(ticket: Ticket, last: boolean): Cell {
    const cell = new Cell(undefined, ticket.index, this.engine.nodes[0]!, ticket);
    if (!last) {
      ticket.hold();
      cell.last = INSIDE;
    }
    this.engine.order.append(cell);
    return cell;
  }

  /** Sends a stored output where it went the first time. */
  restore(cell: Cell, { kind, stage, value }: Output): void {
    const { engine } = this;
    cell.value = this.writer.attempt(() => decode(value));
    if (engine.over) return;
    if (kind === CHUNKED) return this.stages[stage]!.accept(cell);
    if (kind === RESULT) cell.node = this.stages[stage]!;
    else cell.push(cell.value);
    engine.outlet.finish(cell, kind === RESULT ? SUCCEEDED : ABSORBED);
  }

  pump(space: number): void {
    const { long, engine: { intake } } = this;
    if (this.pending && intake.closed && !intake.feeding) this.entrance.takeUp.now();
    if (long === undefined || space <= 0) return;
    const { ticket, next, end } = long;
    const most = Math.min(space, PAGE, end - next);
    const outputs = this.writer.attempt(() =>
      this.tables.outputs(ticket.entry as Unit, next, most)
    );
    for (const output of outputs ?? []) {
      this.restore(this.append(ticket, ++long.next === end), output);
    }
    if (long.next === end) this.long = undefined;
    this.engine.wake();
  }

  /** An item that is whole but waits behind a slow one is recorded now, not at its turn. */
  finished(cell: Cell): void {
    const { ticket } = cell;
    const unit = ticket!.entry;
    if (!ticket!.alone || !(unit instanceof Unit) || unit.restored || cell.state === FAILED) return;
    this.retiring(cell);
    unit.early = cell;
    if (!unit.spoiled) this.finish(unit);
  }

  retiring(cell: Cell): void {
    const ticket = cell.ticket!;
    const { entry } = ticket;
    if (entry instanceof Member) {
      const { of, output } = entry;
      entry.output = undefined;
      if (output && of.recording) this.writer.attempt(() => of.add(this.tables, output));
    } else if (cell.state === SUCCEEDED && entry instanceof Unit && entry.recording) {
      if (entry.early !== cell) this.record(cell, entry);
    }
    if (cell.state === FAILED) this.spoil(ticket, cell.value as Failure);
  }

  private record(cell: Cell, unit: Unit): void {
    const { node, index, value: input } = cell;
    try {
      const value = stored(input, `the result of stage ${JSON.stringify(node.name)}`);
      const stage = this.numberOf(node);
      this.writer.attempt(() => unit.add(this.tables, { kind: RESULT, stage, value }));
    } catch (error) {
      cell.state = FAILED;
      cell.value = { ok: false, index, stage: node.name, input, error, attempts: 1 };
      node.meter.failed++;
      this.engine.failing(cell, error as Error, true);
    }
  }

  spoil(ticket: Ticket, failure?: Failure): void {
    for (const unit of unitsBehind(ticket)) {
      unit.spoil(failure);
      this.entrance.takeUp.spent(unit);
    }
  }

  written(): Promise<void> {
    return this.writer.written();
  }

  close(): void {
    this.entrance.takeUp.close();
    for (const memory of this.memories) memory.close();
    this.writer.close();
  }
}
