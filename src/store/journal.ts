/** A run's journal in its store: records what finishes, and gives back what had. */
import { onFirstLoss, warnOfLostResult } from "../codec/lost_class.ts";
import type {
  ChunkJournal,
  ChunkPort,
  EnteredInput,
  InputInfo,
  Journal,
  JournalHost,
  JournalRecord,
  StoredOutput,
} from "../engine/journal.ts";
import type { Failure } from "../types/run.ts";
import { ChunkMemory } from "./chunk_memory.ts";
import { Database, type Driver } from "./database.ts";
import { Entrance } from "./entrance.ts";
import { pathOf } from "./files.ts";
import { hex, type Key, pipelineOf, RESULT } from "./format.ts";
import { Letters } from "./letters.ts";
import { OpenStore } from "./open_store.ts";
import { type ChunkUnit, InputUnit, Member, stored, Unit } from "./unit.ts";

export function openJournal(driver: Driver, path: string | URL, host: JournalHost): Journal {
  const db = new Database(driver, pathOf(path), { expected: pipelineOf(host.name, host.plan) });
  try {
    return new StoreJournal(new OpenStore(db, host), driver);
  } catch (thrown) {
    db.close();
    throw db.explain(thrown);
  }
}

class StoreJournal implements Journal {
  private readonly store: OpenStore;
  private readonly entrance: Entrance;
  private readonly memories: Pick<ChunkMemory<unknown>, "giveUp" | "close">[] = [];
  private readonly onInstance = onFirstLoss((loss) =>
    warnOfLostResult("A run that resumes from this store gets", loss)
  );

  constructor(store: OpenStore, driver: Driver) {
    this.store = store;
    const letters = new Letters(store.host.deadLetters, store.tables, store.writer, driver);
    this.entrance = new Entrance(store, letters, (key) => this.forgetChunksOf(key));
  }

  get hasUnfinished(): boolean {
    return this.entrance.takeUp.pending;
  }

  takeUpUnfinished(): void {
    if (this.hasUnfinished) this.entrance.takeUp.now();
  }

  enter(input: InputInfo): EnteredInput | undefined {
    return this.entrance.enter(input);
  }

  confirm(record: JournalRecord): void {
    this.store.writer.attempt(() => (record as InputUnit).confirm(this.store.tables));
  }

  lookUp(record: JournalRecord): number | undefined {
    return (record as InputUnit).finishedRow?.outputs;
  }

  outputs(record: JournalRecord, from: number, count: number): StoredOutput[] {
    return this.store.read(() => (record as InputUnit).read(this.store.tables, from, count));
  }

  isOpen(record: JournalRecord): boolean {
    return record instanceof Unit && !record.restored && !record.failed;
  }

  passed(record: JournalRecord, result: { node: number; value: unknown } | undefined): void {
    const { store, store: { tables, writer } } = this;
    if (record instanceof Member) writer.attempt(() => record.addToUnit(tables));
    else if (result && (record as Unit).recording) {
      const what = `the result of stage ${store.nameOf(result.node)}`;
      const value = stored(result.value, what, this.onInstance);
      const stage = store.stageOf(result.node);
      writer.attempt(() => (record as Unit).add(tables, { kind: RESULT, stage, value }));
    }
  }

  markFailed(record: JournalRecord, failure: Failure | undefined): void {
    if (!(record instanceof Unit)) return;
    record.markFailed(failure);
    this.entrance.takeUp.spent(record);
  }

  finish(record: JournalRecord, cancelled: boolean): void {
    const { tables, writer } = this.store;
    const unit = record as InputUnit | ChunkUnit;
    if (unit.closed) return;
    unit.markClosed();
    const hasTwin = unit instanceof InputUnit && this.entrance.leave(unit);
    if (unit.restored && !unit.failed) return;
    writer.attempt(() => unit.write(tables, cancelled, hasTwin));
    if (!unit.restored) writer.commitIfDue();
  }

  chunksOf<Item>(node: number, port: ChunkPort<Item>): ChunkJournal<Item> | undefined {
    if (!this.store.keeps) return undefined;
    const memory = new ChunkMemory(this.store, node, port);
    this.memories.push(memory);
    return memory;
  }

  written(): Promise<void> {
    return this.store.writer.written();
  }

  close(): void {
    this.entrance.takeUp.close();
    for (const memory of this.memories) memory.close();
    this.store.writer.close();
  }

  private forgetChunksOf(key: Key): void {
    for (const name of this.store.tables.removeChunksOf(key)) {
      for (const memory of this.memories) memory.giveUp(hex(name));
    }
  }
}
