/** Looks into a store, for the command line. */
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { decode } from "../codec/codec.ts";
import { messageOf, StoreError } from "../errors.ts";
import { copyStore } from "./copy.ts";
import { Database, loadDriver } from "./database.ts";
import { filesOf, pathOf } from "./files.ts";
import {
  CHUNK_PRINT,
  DONE,
  FAILED,
  type ItemRow,
  type Key,
  type Output,
  RESULT,
  type StoredFailure,
  VERSION,
  WAITING,
} from "./format.ts";
import { awaitLease, lockState } from "./lock.ts";
import { problem } from "./problems.ts";
import { type ChunkRow, Tables, type UnfinishedRow } from "./tables.ts";

interface StoreStatus {
  version: number;
  name: string;
  stages: string[];
  done: number;
  failed: number;
  waiting: number;
}

/** An input, or a finished chunk, which holds the results that belong to all its items. */
export type StoreRecord =
  | { state: "waiting"; index: number; id?: string; input: unknown }
  | ({ state: "failed"; index: number; id?: string; input: unknown } & StoredFailure)
  | { state: "done"; index: number; id?: string; results: { stage: string; value: unknown }[] }
  | { state: "chunk"; size: number; results: { stage: string; value: unknown }[] };

const PAGE = 500;

export class StoreView {
  private readonly db: Database;
  private readonly tables: Tables;
  /** The temporary folder of the copy that it reads. */
  private readonly folder: string | undefined;

  constructor(db: Database, folder?: string) {
    this.db = db;
    this.tables = new Tables(db);
    this.folder = folder;
  }

  private count(state: number): number {
    const sql = "SELECT count(*) AS count FROM items WHERE state = ?";
    return this.db.get<{ count: number }>(sql, state)!.count;
  }

  status(): StoreStatus {
    const { name, stages } = this.db.pipeline;
    const [done, failed, waiting] = [this.count(DONE), this.count(FAILED), this.count(WAITING)];
    return {
      version: VERSION,
      name,
      stages: stages.map(({ name }) => name),
      done,
      failed,
      waiting,
    };
  }

  private results(key: Key, count: number, first?: Output): { stage: string; value: unknown }[] {
    const from = first ? 1 : 0;
    const rest = count > from ? this.tables.outputs(key, from, count - from) : [];
    return [...first && count > 0 ? [first] : [], ...rest].filter(({ kind }) => kind === RESULT)
      .map(({ stage, value }) => ({
        stage: this.db.pipeline.stages[stage - 1]!.name,
        value: decode(value),
      }));
  }

  /** Pages through the rows that a query lists by `key`, so that memory stays constant. */
  private *rows<Row>(table: string, key: string, where: string, order: string): Generator<Row> {
    this.db.run("DROP TABLE IF EXISTS temp.listed");
    this.db.run(
      `CREATE TEMP TABLE listed AS SELECT ${key} AS key FROM ${table} WHERE ${where} ORDER BY ${order}`,
    );
    for (let seen = 0;; seen += PAGE) {
      const page = this.db.all<Row>(
        `SELECT ${table}.* FROM temp.listed JOIN ${table} ON ${table}.${key} = key
         WHERE listed.rowid > ? AND listed.rowid <= ? ORDER BY listed.rowid`,
        seen,
        seen + PAGE,
      );
      yield* page;
      if (page.length < PAGE) return;
    }
  }

  /** The inputs by index, then the chunks. With `"failed"`, the dead letters alone. */
  *records(only?: "failed"): Generator<StoreRecord> {
    try {
      const where = only ? `state = ${FAILED}` : "true";
      for (
        const row of this.rows<ItemRow & UnfinishedRow>("items", "rowid", where, "position, rowid")
      ) {
        const id = typeof row.name === "string" ? { id: JSON.parse(row.name) as string } : {};
        const item = { index: row.position, ...id };
        if (row.state === DONE) {
          yield { state: "done", ...item, results: this.results(row, row.outputs, row) };
        } else if (row.state === WAITING) {
          yield { state: "waiting", ...item, input: decode(row.input) };
        } else {
          const failure = decode(row.failure!) as StoredFailure;
          yield { state: "failed", ...item, input: decode(row.input), ...failure };
        }
      }
      if (only) return;
      for (const row of this.rows<ChunkRow>("chunks", "name", "true", "name")) {
        const results = this.results({ name: row.name, print: CHUNK_PRINT }, row.outputs);
        yield { state: "chunk", size: row.size, results };
      }
    } catch (thrown) {
      throw this.db.explain(thrown);
    }
  }

  /** Makes the dead letters wait, so that the next live run takes them up. Gives their number. */
  retry(): number {
    try {
      const sql = `UPDATE items SET state = ${WAITING}, failure = NULL WHERE state = ${FAILED}`;
      const count = this.db.run(sql);
      this.db.commit();
      return count;
    } catch (thrown) {
      throw this.db.explain(thrown);
    }
  }

  close(): void {
    this.db.close();
    discard(this.folder);
  }
}

function discard(folder: string | undefined): void {
  try {
    if (folder) rmSync(folder, { recursive: true, force: true });
  } catch {
    // Windows removes no open file. It goes when the view is closed.
  }
}

/** Takes the store as a run does. Rejects with a `StoreError` if it is missing, in use, or no store. */
export async function openStore(store: string): Promise<StoreView> {
  const [driver, path] = [await loadDriver(), pathOf(store)];
  await awaitLease(path);
  return new StoreView(new Database(driver, path));
}

/** Gives a view of the latest commit, which neither waits for a run nor keeps one out. */
export async function readStore(store: string): Promise<StoreView> {
  const [driver, path] = [await loadDriver(), pathOf(store)];
  let folder: string | undefined;
  try {
    folder = mkdtempSync(join(tmpdir(), "millrace-store-"));
    const copy = join(folder, "copy.db");
    await copyStore(path, copy);
    return new StoreView(new Database(driver, path, { copy }), folder);
  } catch (thrown) {
    if (thrown instanceof StoreError) throw thrown;
    // There may be no room for a copy, or no such file, which opening it will put into words.
    if (!existsSync(path) || lockState(filesOf(path)) === "free") return await openStore(path);
    throw problem(path, `a run is using it, and it cannot be copied: ${messageOf(thrown)}`, thrown);
  } finally {
    // The open files outlive their names, so not even a kill leaves the copy behind.
    discard(folder);
  }
}
