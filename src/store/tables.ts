/** Every statement that a run makes on its store. */
import type { Database } from "./database.ts";
import {
  CHUNK_PRINT,
  DONE,
  FAILED,
  type ItemRow,
  type Key,
  type Name,
  type Output,
  sameBytes,
  WAITING,
} from "./format.ts";
import { ReadAhead } from "./read_ahead.ts";

export interface UnfinishedRow extends Key {
  state: number;
  position: number;
  pushed: number;
  input: Uint8Array;
  priority: number | null;
  timeout: number | null;
  failure: Uint8Array | null;
}

export interface ChunkRow {
  name: Uint8Array;
  size: number;
  outputs: number;
  lag: number | null;
}

/** What every row of `items` has. */
interface Placed extends Key {
  readonly position: number;
  readonly pushed: boolean;
}

const KEY = "name = ? AND print = ?";

export class Tables {
  readonly db: Database;
  /** The store held finished chunks when it was opened. */
  readonly hadChunks: boolean;
  private readonly ahead: ReadAhead;
  /** The chunk that was asked for last, as the next value is likely to be part of it too. */
  private lastChunk: ChunkRow | undefined;

  constructor(db: Database) {
    this.db = db;
    this.hadChunks = db.get("SELECT 1 FROM members LIMIT 1") !== undefined;
    this.ahead = new ReadAhead(db, this.hadChunks);
  }

  /** No position above this is stored. Numbers sort before text. */
  lastPosition(): number {
    const sql = "SELECT max(name) AS last FROM items WHERE name < ''";
    return this.db.get<{ last: number | null }>(sql)!.last ?? -1;
  }

  item(key: Key): ItemRow | undefined {
    const known = this.ahead.find(key);
    if (known) return known;
    const row = this.db.get<ItemRow & { rowid: number }>(
      `SELECT rowid, state, position, outputs, kind, stage, value FROM items WHERE ${KEY}`,
      key.name,
      key.print,
    );
    if (row?.state === DONE) this.ahead.missed(row.rowid);
    return row;
  }

  /** The other values that an item of this name has had. */
  namesakes({ name, print }: Key): (Key & { state: number; pushed: number })[] {
    const sql = "SELECT name, print, state, pushed FROM items WHERE name = ? AND print <> ?";
    return this.db.all(sql, name, print);
  }

  unfinished(state: number, most: number): UnfinishedRow[] {
    return this.db.all<UnfinishedRow>(
      `SELECT name, print, state, position, pushed, input, priority, timeout, failure FROM items
       WHERE state <> ${DONE} AND state = ? ORDER BY rowid DESC LIMIT ?`,
      state,
      most === Infinity ? -1 : most,
    ).reverse();
  }

  count(state: number): number {
    const sql = `SELECT count(*) AS count FROM items WHERE state <> ${DONE} AND state = ?`;
    return this.db.get<{ count: number }>(sql, state)!.count;
  }

  /** Exactly `count` outputs, with numbers from `first`. */
  outputs({ name, print }: Key, first: number, count: number): Output[] {
    const found = this.db.all<Output>(
      `SELECT kind, stage, value FROM outputs WHERE ${KEY} AND number >= ? AND number < ?
       ORDER BY number`,
      name,
      print,
      first,
      first + count,
    );
    if (found.length < count) throw new Error("the file is damaged: stored results are missing");
    return found;
  }

  addOutput({ name, print }: Key, number: number, { kind, stage, value }: Output): void {
    const sql = "INSERT OR REPLACE INTO outputs VALUES (?, ?, ?, ?, ?, ?)";
    this.db.run(sql, name, print, number, kind, stage, value);
  }

  setDone(item: Placed, outputs: number, first: Output | undefined): void {
    this.ahead.forget(item.name);
    this.db.run(
      `INSERT OR REPLACE INTO items (name, print, state, position, pushed, outputs, kind, stage, value)
       VALUES (?, ?, ${DONE}, ?, ?, ?, ?, ?, ?)`,
      item.name,
      item.print,
      item.position,
      Number(item.pushed),
      outputs,
      first?.kind ?? null,
      first?.stage ?? null,
      first?.value ?? null,
    );
  }

  /** Waiting, or with a `failure`, failed. */
  setUnfinished(
    item: Placed & { input: Uint8Array; priority: number; timeout: number | undefined },
    failure: Uint8Array | undefined,
  ): void {
    this.ahead.forget(item.name);
    this.db.run(
      `INSERT OR REPLACE INTO items
       (name, print, state, position, pushed, input, priority, timeout, failure)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      item.name,
      item.print,
      failure ? FAILED : WAITING,
      item.position,
      Number(item.pushed),
      item.input,
      item.priority,
      item.timeout ?? null,
      failure ?? null,
    );
  }

  remove({ name, print }: Key): void {
    this.ahead.forget(name);
    this.db.run(`DELETE FROM items WHERE ${KEY}`, name, print);
    this.db.run(`DELETE FROM outputs WHERE ${KEY}`, name, print);
  }

  /** The finished chunk that this value of an input, or of an earlier chunk, was part of. */
  chunkWith({ name, print }: Key, token: Uint8Array): ChunkRow | undefined {
    return this.db.get(
      `SELECT chunks.* FROM members JOIN chunks ON chunks.name = chunk
       WHERE members.name = ? AND print = ? AND token = ?`,
      name,
      print,
      token,
    );
  }

  chunk(name: Uint8Array): ChunkRow | undefined {
    if (this.lastChunk && sameBytes(this.lastChunk.name, name)) return this.lastChunk;
    return this.lastChunk = this.db.get("SELECT * FROM chunks WHERE name = ?", name);
  }

  setChunk(
    name: Name,
    members: readonly { of: Key; token: Uint8Array }[],
    outputs: number,
    lag: number | null,
  ): void {
    this.lastChunk = undefined;
    for (const { of, token } of members) {
      const sql = "INSERT OR REPLACE INTO members VALUES (?, ?, ?, ?)";
      this.db.run(sql, of.name, of.print, token, name);
    }
    this.db.run(
      "INSERT OR REPLACE INTO chunks VALUES (?, ?, ?, ?)",
      name,
      members.length,
      outputs,
      lag,
    );
  }

  removeChunk(name: Uint8Array): void {
    this.lastChunk = undefined;
    this.db.run("DELETE FROM chunks WHERE name = ?", name);
    this.remove({ name, print: CHUNK_PRINT });
  }

  /** Removes the chunks that an item was part of, and those that they were. Gives their names. */
  removeChunksOf({ name, print }: Key): Uint8Array[] {
    const sql = `SELECT DISTINCT chunk FROM members WHERE ${KEY}`;
    const found = this.db.all<{ chunk: Uint8Array }>(sql, name, print);
    if (found.length > 0) this.db.run(`DELETE FROM members WHERE ${KEY}`, name, print);
    return found.flatMap(({ chunk }) => {
      this.removeChunk(chunk);
      return [chunk, ...this.removeChunksOf({ name: chunk, print: CHUNK_PRINT })];
    });
  }

  /** Notes that this run has taken the item, and tells whether it is the first time. */
  firstSight({ name, print }: Key): boolean {
    return this.db.run("INSERT OR IGNORE INTO temp.seen VALUES (?, ?)", name, print) > 0;
  }

  /** Notes that the item goes into this run, and gives how often it has before. */
  countRepeat({ name, print }: Key): number {
    const { db } = this;
    if (db.run("INSERT OR IGNORE INTO temp.repeats VALUES (?, ?, 0)", name, print) > 0) return 0;
    const sql = `UPDATE temp.repeats SET count = count + 1 WHERE ${KEY} RETURNING count`;
    return db.get<{ count: number }>(sql, name, print)!.count;
  }

  prepareRepeats(): void {
    this.db.run(
      "CREATE TEMP TABLE repeats (name, print, count, PRIMARY KEY (name, print)) WITHOUT ROWID",
    );
  }

  prepareSights(): void {
    this.db.run("CREATE TEMP TABLE seen (name, print, PRIMARY KEY (name, print)) WITHOUT ROWID");
  }
}
