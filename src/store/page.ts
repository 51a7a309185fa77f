/**
 * The finished inputs in a range of rowids. The drivers spend microseconds on every row and blob, so
 * each query gives one row: a JSON array for each column, and the blobs end to end (bench: store).
 */
import { decode } from "../codec/codec.ts";
import { fromTree } from "../codec/from_tree.ts";
import { read } from "../codec/msgpack.ts";
import type { Database } from "./database.ts";
import {
  DONE,
  hasAt,
  type ItemRow,
  type Key,
  mapKeyOf,
  type Membership,
  type Name,
  type Output,
} from "./format.ts";

/** Other inputs are read when they are needed, which bounds a page, and lets `SHAPE` fit 31 bits. */
const MAX_BYTES = 2047;
const MAX_OUTPUTS = 15;
const MAX_STAGE = 255;
/** The bytes of a token, and of a chunk's name. */
const DIGEST = 16;

/** Numbers are slow to print and to parse, so the small ones of a row share one. */
const SHAPE = `(ifnull(stage, 0) << 23) + (ifnull(kind, 0) << 21) + (outputs << 17) +
  (ifnull(length(value), 1) << 6) + length(print)`;
const valueLength = (shape: number): number => shape >> 6 & MAX_BYTES;
const printLength = (shape: number): number => shape & 63;

const IN_PAGE = `items.rowid > ? AND items.rowid <= ? AND state = ${DONE}
  AND items.outputs <= ${MAX_OUTPUTS}`;
const joined = (blob: string): string => `CAST(group_concat(${blob}, '') AS BLOB)`;
const isOf = (table: string): string =>
  `items CROSS JOIN ${table} ON ${table}.name = items.name AND ${table}.print = items.print`;

const ITEMS = `SELECT json_group_array(rowid) AS rowids, json_group_array(position) AS positions,
  json_group_array(iif(typeof(name) = 'blob', lower(hex(name)), name)) AS names,
  json_group_array(${SHAPE}) AS shapes,
  ${joined("print")} AS prints, ${joined("ifnull(value, x'c0')")} AS bytes
  FROM items WHERE ${IN_PAGE} AND (value IS NULL OR length(value) <= ${MAX_BYTES} AND stage <= ${MAX_STAGE})`;
const OUTPUTS = `SELECT ${joined("outputs.value")} AS bytes,
  json_group_array(json_array(items.rowid, number, outputs.kind, outputs.stage, length(outputs.value))) AS list
  FROM ${isOf("outputs")} WHERE ${IN_PAGE} AND items.outputs > 1 AND number < items.outputs
  AND length(outputs.value) <= ${MAX_BYTES}`;
const MEMBERS = `SELECT json_group_array(items.rowid) AS list, ${joined("token || chunk")} AS bytes
  FROM ${isOf("members")} WHERE ${IN_PAGE}`;

type Items =
  & Record<"rowids" | "positions" | "names" | "shapes", string>
  & Record<"prints" | "bytes", Uint8Array>;
type Related = { list: string; bytes: Uint8Array };

class PageRow implements ItemRow {
  readonly state = DONE;
  readonly position: number;
  readonly outputs: number;
  readonly kind: number;
  readonly stage: number;
  later: Output[] | undefined = undefined;
  memberships: Membership[] | undefined = undefined;
  private readonly items: Items;
  private readonly shape: number;
  private readonly printAt: number;
  private readonly valueAt: number;
  private tree: unknown;

  constructor(
    items: Items,
    position: number,
    shape: number,
    printAt: number,
    valueAt: number,
    tree: unknown,
  ) {
    this.position = position;
    this.outputs = shape >> 17 & MAX_OUTPUTS;
    this.kind = shape >> 21 & 3;
    this.stage = shape >> 23;
    this.items = items;
    this.shape = shape;
    this.printAt = printAt;
    this.valueAt = valueAt;
    this.tree = tree;
  }

  get value(): Uint8Array {
    return this.items.bytes.subarray(this.valueAt, this.valueAt + valueLength(this.shape));
  }

  /** An input may come twice, and its two results must share no memory. */
  decoded(): unknown {
    const { tree } = this;
    this.tree = undefined;
    return tree === undefined ? decode(this.value) : fromTree(tree);
  }

  hasPrint(print: Uint8Array): boolean {
    return print.length === printLength(this.shape) &&
      hasAt(this.items.prints, this.printAt, print);
  }
}

/** Parses values that lie end to end as one MessagePack array. Gives none if one is damaged. */
function treesOf(bytes: Uint8Array, count: number): unknown[] {
  const array = new Uint8Array(3 + bytes.length);
  array.set([0xdc, count >> 8, count & 255]);
  array.set(bytes, 3);
  try {
    return read(array) as unknown[];
  } catch {
    return [];
  }
}

export class Page {
  private readonly rows = new Map<number | string, PageRow>();

  constructor(db: Database, after: number, last: number, hasMembers: boolean) {
    const items = db.get<Items>(ITEMS, after, last)!;
    const names: (number | string)[] = JSON.parse(items.names);
    if (names.length === 0) return;
    const positions: number[] = JSON.parse(items.positions);
    const shapes: number[] = JSON.parse(items.shapes);
    const trees = treesOf(items.bytes, names.length);
    const rows: PageRow[] = [];
    for (let i = 0, printAt = 0, valueAt = 0; i < names.length; i++) {
      const shape = shapes[i]!;
      rows.push(new PageRow(items, positions[i]!, shape, printAt, valueAt, trees[i]));
      this.rows.set(names[i]!, rows[i]!);
      printAt += printLength(shape);
      valueAt += valueLength(shape);
    }

    const hasOutputs = rows.some(({ outputs }) => outputs > 1);
    if (!hasOutputs && !hasMembers) return;
    const byRowid = new Array<PageRow | undefined>(last - after + 1);
    (JSON.parse(items.rowids) as number[]).forEach((rowid, i) => byRowid[rowid - after] = rows[i]);
    const rowAt = (rowid: number) => byRowid[rowid - after];
    if (hasOutputs) addOutputs(db.get<Related>(OUTPUTS, after, last)!, rowAt);
    if (hasMembers) addMemberships(db.get<Related>(MEMBERS, after, last)!, rowAt);
  }

  find({ name, print }: Key): ItemRow | undefined {
    const row = this.rows.get(mapKeyOf(name));
    return row?.hasPrint(print) ? row : undefined;
  }

  forget(name: Name): void {
    this.rows.delete(mapKeyOf(name));
  }
}

type RowAt = (rowid: number) => PageRow | undefined;

function addOutputs({ list, bytes }: Related, rowAt: RowAt): void {
  let at = 0;
  for (const [rowid, number, kind, stage, length] of JSON.parse(list)) {
    const value = bytes.subarray(at, at += length);
    const row = rowAt(rowid);
    if (row && (row.later ??= []).length === number - 1) row.later.push({ kind, stage, value });
  }
}

function addMemberships({ list, bytes }: Related, rowAt: RowAt): void {
  let at = 0;
  let chunk: Uint8Array | undefined;
  for (const rowid of JSON.parse(list)) {
    const token = bytes.subarray(at, at += DIGEST);
    // Neighbours are mostly part of one chunk.
    if (!chunk || !hasAt(bytes, at, chunk)) chunk = bytes.subarray(at, at + DIGEST);
    at += DIGEST;
    const row = rowAt(rowid);
    if (row) (row.memberships ??= []).push({ token, chunk });
  }
}
