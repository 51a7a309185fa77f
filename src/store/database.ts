/** The SQLite file: opening it safely, and grouping writes into transactions. */
import { statSync } from "node:fs";
import type { DatabaseSync, StatementSync } from "node:sqlite";
import { show, StoreError, toError } from "../errors.ts";
import { isReadOnly } from "./files.ts";
import { APPLICATION_ID, type Pipeline, SCHEMA, VERSION } from "./format.ts";
import { checkAvailable, Guard, mayGuard, startLog } from "./guard.ts";
import { explain, NO_STORE, problem, READ_ONLY } from "./problems.ts";

export type Driver = typeof DatabaseSync;
type Parameter = null | number | string | Uint8Array;

interface OpenOptions {
  /** A new file is made a store of this pipeline, and any other store is refused. */
  expected?: Pipeline;
  /** A private copy of the store, to be opened in its place. */
  copy?: string;
}

export async function loadDriver(): Promise<Driver> {
  try {
    return (await import("node:sqlite")).DatabaseSync;
  } catch (cause) {
    throw new StoreError(
      "Cannot use the store option: this runtime has no node:sqlite. Use Node 22.13 or later, " +
        "Deno, or Bun 1.5 or later",
      { cause },
    );
  }
}

function summary({ name, stages }: Pipeline): string {
  const listed = stages.map(({ name, kind, from, joins, size }) =>
    `${kind} ${show(name)}${size ? ` of ${size}` : ""} ${joins ? "needs" : "from"} ${
      from.join("+")
    }`
  );
  return `${show(name)} (${listed.join(", ")})`;
}

export class Database {
  readonly path: string;
  readonly pipeline: Pipeline;
  private readonly db: DatabaseSync;
  private readonly statements = new Map<string, StatementSync>();
  private readonly guard: Guard | undefined;
  private writing = false;

  constructor(driver: Driver, path: string, { expected, copy }: OpenOptions = {}) {
    this.path = path;
    let db: DatabaseSync | undefined;
    try {
      const file = statSync(path, { throwIfNoEntry: false });
      if (!expected && !file) throw this.error("there is no such file");
      // SQLite would take a file of one byte for an empty one, and overwrite it.
      if (file?.size === 1) throw this.error(NO_STORE);
      if (!copy) checkAvailable(path);
      db = this.db = new driver(copy ?? path);
      db.exec("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE");
      this.writing = true;
      this.pipeline = this.identify(expected);
      this.commit();
      startLog(db);
      if (!copy && mayGuard(path)) this.guard = new Guard(db, path);
    } catch (thrown) {
      db?.close();
      // SQLite opens such a file for reading, and reports the lock that it cannot take as an I/O error.
      const readOnly = /I\/O error|unable to open/.test(toError(thrown).message) &&
        isReadOnly(path);
      throw readOnly ? problem(path, READ_ONLY, thrown) : this.explain(thrown);
    }
  }

  /** Writes nothing to a file that is refused. */
  private identify(expected: Pipeline | undefined): Pipeline {
    const number = (sql: string) => Number(Object.values(this.get<object>(sql)!)[0]);
    const application = number("PRAGMA application_id");
    const version = number("PRAGMA user_version");
    if (expected && application + version + number("SELECT count(*) FROM sqlite_master") === 0) {
      this.db.exec(`PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${VERSION}`);
      this.db.exec(SCHEMA);
      this.run("INSERT INTO meta VALUES ('pipeline', ?)", JSON.stringify(expected));
      return expected;
    }
    if (application !== APPLICATION_ID) throw this.error(NO_STORE);
    if (version > VERSION) {
      throw this.error(
        `its format is version ${version}, newer than the version ${VERSION} that this release ` +
          "reads. Upgrade millrace",
      );
    }
    const { value } = this.get<{ value: string }>("SELECT value FROM meta WHERE key = 'pipeline'")!;
    const found: Pipeline = JSON.parse(value);
    if (!expected || value === JSON.stringify(expected)) return found;
    throw this.error(
      `it belongs to the pipeline ${summary(found)}, and this one is ${summary(expected)}. ` +
        "Give this pipeline a store of its own, or delete the file to start afresh",
    );
  }

  private error(reason: string): StoreError {
    return problem(this.path, reason);
  }

  explain(thrown: unknown): Error {
    return explain(this.path, thrown);
  }

  private prepared(sql: string): StatementSync {
    let statement = this.statements.get(sql);
    if (statement === undefined) this.statements.set(sql, statement = this.db.prepare(sql));
    return statement;
  }

  get<Row>(sql: string, ...parameters: Parameter[]): Row | undefined {
    return this.prepared(sql).get(...parameters) as Row | undefined;
  }

  all<Row>(sql: string, ...parameters: Parameter[]): Row[] {
    return this.prepared(sql).all(...parameters) as Row[];
  }

  /** Writes inside the open transaction, or a new one. Gives the number of rows changed. */
  run(sql: string, ...parameters: Parameter[]): number {
    if (!this.writing) this.db.exec("BEGIN");
    this.writing = true;
    return Number(this.prepared(sql).run(...parameters).changes);
  }

  get uncommitted(): boolean {
    return this.writing;
  }

  commit(): void {
    if (!this.writing) return;
    this.writing = false;
    if (this.guard) this.guard.commit();
    else this.db.exec("COMMIT");
  }

  /** Whatever is not committed is rolled back. */
  close(): void {
    if (this.guard) this.guard.close(this.writing);
    else this.db.close();
  }
}
