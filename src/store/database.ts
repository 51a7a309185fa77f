/** The SQLite file: opening it safely, grouping commits, and wording its errors. */
import { statSync } from "node:fs";
import { resolve } from "node:path";
import type { DatabaseSync, StatementSync } from "node:sqlite";
import { fileURLToPath } from "node:url";
import { show, StoreError, toError } from "../errors.ts";
import { APPLICATION_ID, type Pipeline, SCHEMA, VERSION } from "./format.ts";

export type Driver = typeof DatabaseSync;
type Parameter = null | number | string | Uint8Array;

const NO_STORE = "the file is not a millrace store. Name another file";

/** By SQLite's message, since Deno's errors have no result code. */
const REASONS: [RegExp, string][] = [
  [/is locked/, "another run is using it. Wait for that run, or give this one a store of its own"],
  [/readonly/, "it is read-only"],
  [/I\/O error/, "the disk refused a write, and may be full. What was committed is intact"],
  [/malformed|^Cannot decode/, "the file is damaged. Delete it to start afresh"],
  [/disk is full/, "the disk is full. What was committed is intact: make room and run again"],
  [
    /unable to open|ENOTDIR/,
    "the file cannot be opened. Check that its folder exists and is writable",
  ],
  [/not a database/, NO_STORE],
];

export function pathOf(store: string | URL): string {
  return typeof store === "string" ? resolve(store) : fileURLToPath(store.href);
}

export async function loadDriver(): Promise<Driver> {
  try {
    return (await import("node:sqlite")).DatabaseSync;
  } catch (cause) {
    throw new StoreError(
      "Cannot use the store option: this runtime has no node:sqlite. Use Node 22.13 or later, " +
        "Deno or Bun",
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
  private writing = false;

  /** With a pipeline, a new file is made a store of it, and any other store is refused. */
  constructor(driver: Driver, path: string, expected?: Pipeline) {
    this.path = path;
    let db: DatabaseSync | undefined;
    try {
      const file = statSync(path, { throwIfNoEntry: false });
      if (!expected && !file) throw this.error("there is no such file");
      // SQLite would take a file of one byte for an empty one, and overwrite it.
      if (file?.size === 1) throw this.error(NO_STORE);
      db = this.db = new driver(path);
      // The lock is the operating system's, so it goes with a process that is killed.
      db.exec("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE");
      this.writing = true;
      this.pipeline = this.identify(expected);
      this.commit();
      db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
    } catch (thrown) {
      db?.close();
      throw this.explain(thrown);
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

  private error(reason: string, cause?: unknown): StoreError {
    const options = cause === undefined ? undefined : { cause };
    return new StoreError(`Cannot use the store ${JSON.stringify(this.path)}: ${reason}`, options);
  }

  explain(thrown: unknown): Error {
    if (thrown instanceof StoreError) return thrown;
    const { message } = toError(thrown);
    return this.error(REASONS.find(([sign]) => sign.test(message))?.[1] ?? message, thrown);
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
    this.db.exec("COMMIT");
  }

  /** Whatever is not committed is rolled back. */
  close(): void {
    this.db.close();
  }
}
