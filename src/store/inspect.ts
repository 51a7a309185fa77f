/** Looks into a store that no run is using, for the command line. */
import { decode } from "../codec/codec.ts";
import { Database, loadDriver, pathOf } from "./database.ts";
import {
  CHUNK_PRINT,
  DONE,
  FAILED,
  type Key,
  type Output,
  RESULT,
  type StoredFailure,
  VERSION,
  WAITING,
} from "./format.ts";
import { type ChunkRow, type ItemRow, Tables, type UnfinishedRow } from "./tables.ts";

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

  constructor(db: Database) {
    this.db = db;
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
    const rest = count > from ? new Tables(this.db).outputs(key, from, count - from) : [];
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
  }
}

/** Rejects with a `StoreError` for a file that is missing, in use, or no store. */
export async function openStore(path: string): Promise<StoreView> {
  return new StoreView(new Database(await loadDriver(), pathOf(path)));
}
