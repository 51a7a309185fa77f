/**
 * Reads finished inputs a page at a time. A resumed run asks for them in about the order in which they
 * were written, and one query for each costs more than writing it did (bench: store).
 */
import type { Database } from "./database.ts";
import { DONE, type ItemRow, type Key, mapKeyOf, type Name, sameBytes } from "./format.ts";

const PAGE = 512;
/** Larger values, and inputs with more outputs, are read when they are needed, which bounds a page. */
const MAX_BYTES = 2048;
const MAX_OUTPUTS = 16;

const IN_PAGE = `items.rowid > ? AND items.rowid <= ? AND state = ${DONE}`;
const isOf = (table: string): string =>
  `items CROSS JOIN ${table} ON ${table}.name = items.name AND ${table}.print = items.print`;

/**
 * A query that gives all its rows as one, since the drivers spend microseconds on every row and blob:
 * the `fields` and the lengths of the `blobs` as JSON, and the blobs end to end.
 */
function packed(fields: string[], blobs: string[], from: string): string {
  const listed = [...fields, ...blobs.map((blob) => `length(${blob})`)];
  return `SELECT group_concat(concat_ws(',', ${listed})) AS fields,
    CAST(group_concat(${blobs.join(" || ")}, '') AS BLOB) AS bytes FROM ${from}`;
}

const ITEMS = packed(
  [
    "rowid",
    "iif(typeof(name) = 'integer', name, json_quote(iif(typeof(name) = 'blob', lower(hex(name)), name)))",
    "position",
    "outputs",
    "ifnull(kind, 0)",
    "ifnull(stage, 0)",
  ],
  ["print", "ifnull(value, x'')"],
  `items WHERE ${IN_PAGE} AND ifnull(length(value), 0) <= ${MAX_BYTES}`,
);
const OUTPUTS = packed(
  ["items.rowid", "number", "outputs.kind", "outputs.stage"],
  ["outputs.value"],
  `${isOf("outputs")} WHERE ${IN_PAGE} AND items.outputs BETWEEN 2 AND ${MAX_OUTPUTS}
   AND number < items.outputs AND length(outputs.value) <= ${MAX_BYTES}`,
);
const MEMBERS = packed(
  ["items.rowid"],
  ["token", "chunk"],
  `${isOf("members")} WHERE ${IN_PAGE} AND items.outputs <= ${MAX_OUTPUTS}`,
);

/** Takes the answer to a `packed` query apart, in the order in which it was put together. */
class Packed {
  private readonly fields: (number | string)[];
  private readonly bytes: Uint8Array;
  private next = 0;
  private offset = 0;

  constructor(db: Database, sql: string, after: number, last: number) {
    const { fields, bytes } = db.get<
      { fields: string | null; bytes: Uint8Array }
    >(sql, after, last)!;
    this.fields = JSON.parse(`[${fields ?? ""}]`);
    this.bytes = bytes;
  }

  get more(): boolean {
    return this.next < this.fields.length;
  }

  field<T extends number | string = number>(): T {
    return this.fields[this.next++] as T;
  }

  blob(): Uint8Array {
    return this.bytes.subarray(this.offset, this.offset += this.field());
  }
}

type Page = Map<number | string, ItemRow & { print: Uint8Array }>;

export class ReadAhead {
  private readonly db: Database;
  private readonly hasMembers: boolean;
  private page: Page = new Map();
  /** Inputs finish out of order, so some of the page before are still to be asked for. */
  private previous: Page = new Map();
  /** The rowid up to which it has read. */
  private end = 0;

  constructor(db: Database, hasMembers: boolean) {
    this.db = db;
    this.hasMembers = hasMembers;
  }

  find({ name, print }: Key): ItemRow | undefined {
    const key = mapKeyOf(name);
    const row = this.page.get(key) ?? this.previous.get(key);
    return row && sameBytes(row.print, print) ? row : undefined;
  }

  /** A row of this name is being changed. */
  forget(name: Name): void {
    if (this.page.size + this.previous.size === 0) return;
    this.page.delete(mapKeyOf(name));
    this.previous.delete(mapKeyOf(name));
  }

  /** A finished input was not here, and has been found at this rowid. */
  missed(rowid: number): void {
    if (Math.abs(rowid - this.end) > 2 * PAGE) this.end = rowid;
    else if (rowid > this.end) this.read(this.end, this.end = rowid + PAGE);
  }

  private read(after: number, last: number): void {
    const { db } = this;
    const rows = new Array<ItemRow | undefined>(last - after + 1);
    let hasOutputs = false;
    this.previous = this.page;
    this.page = new Map();
    for (const items = new Packed(db, ITEMS, after, last); items.more;) {
      const place = items.field() - after;
      const key = items.field<number | string>();
      const row = {
        state: DONE,
        position: items.field(),
        outputs: items.field(),
        kind: items.field(),
        stage: items.field(),
        print: items.blob(),
        value: items.blob(),
        later: undefined,
        memberships: undefined,
      };
      this.page.set(key, rows[place] = row);
      hasOutputs ||= row.outputs > 1;
    }
    for (
      const outputs = hasOutputs && new Packed(db, OUTPUTS, after, last);
      outputs && outputs.more;
    ) {
      const [row, number] = [rows[outputs.field() - after], outputs.field()];
      const output = { kind: outputs.field(), stage: outputs.field(), value: outputs.blob() };
      if (row && (row.later ??= []).length === number - 1) row.later.push(output);
    }
    if (!this.hasMembers) return;
    for (const members = new Packed(db, MEMBERS, after, last); members.more;) {
      const row = rows[members.field() - after];
      const membership = { token: members.blob(), chunk: members.blob() };
      if (row) (row.memberships ??= []).push(membership);
    }
  }
}
