/**
 * The finished inputs in a range of rowids. The drivers spend microseconds on every row and blob, so
 * each query gives one row: a list for each column, and the blobs end to end (bench: store).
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

/** An id is JSON text, so it has no line break. `json_group_array` would escape it once more. */
const NAME_BREAK = ",\n";

const itemsWith = (rowids: string): string =>
  `SELECT ${rowids} AS rowids, group_concat(position) AS positions, group_concat(${SHAPE}) AS shapes,
  group_concat(iif(typeof(name) = 'blob', 'x' || lower(hex(name)), name), '${NAME_BREAK}') AS names,
  ${joined("print")} AS prints, ${joined("ifnull(value, x'c0')")} AS bytes
  FROM items WHERE ${IN_PAGE} AND (value IS NULL OR length(value) <= ${MAX_BYTES} AND stage <= ${MAX_STAGE})`;
/** Only the inputs that have rows in other tables need their rowids. */
const ITEMS = itemsWith("group_concat(iif(outputs > 1, rowid, NULL))");
const ITEMS_OF_CHUNKS = itemsWith("group_concat(rowid)");
const OUTPUTS = `SELECT ${joined("outputs.value")} AS bytes,
  group_concat(json_array(items.rowid, number, outputs.kind, outputs.stage, length(outputs.value))) AS list
  FROM ${isOf("outputs")} WHERE ${IN_PAGE} AND items.outputs > 1 AND number < items.outputs
  AND length(outputs.value) <= ${MAX_BYTES}`;
const MEMBERS = `SELECT group_concat(items.rowid) AS list, ${joined("token || chunk")} AS bytes
  FROM ${isOf("members")} WHERE ${IN_PAGE}`;

type Items =
  & Record<"rowids" | "positions" | "names" | "shapes", string | null>
  & Record<"prints" | "bytes", Uint8Array>;
type Related = { list: string | null; bytes: Uint8Array };

const listOf = <T = number>(text: string | null): T[] => JSON.parse(`[${text ?? ""}]`);

/** Gives each name as `mapKeyOf` does. */
function namesOf(text: string | null): (number | string)[] {
  if (text === null || !/["x]/.test(text)) return listOf(text);
  return text.split(NAME_BREAK).map((name) =>
    name[0] === '"' ? name : name[0] === "x" ? name.slice(1) : Number(name)
  );
}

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
  private readonly names: (number | string)[];
  private readonly rows: PageRow[] = [];
  /** The rows before this one have been asked for, in their order. */
  private next = 0;
  /** Made once they are asked for in another order, since it costs a tenth of a resumed run (bench: store). */
  private byName: Map<number | string, PageRow> | undefined = undefined;

  constructor(db: Database, after: number, last: number, hasMembers: boolean) {
    const items = db.get<Items>(hasMembers ? ITEMS_OF_CHUNKS : ITEMS, after, last)!;
    const names = this.names = namesOf(items.names);
    if (names.length === 0) return;
    const positions = listOf(items.positions);
    const shapes = listOf(items.shapes);
    const trees = treesOf(items.bytes, names.length);
    const { rows } = this;
    for (let i = 0, printAt = 0, valueAt = 0; i < names.length; i++) {
      const shape = shapes[i]!;
      rows.push(new PageRow(items, positions[i]!, shape, printAt, valueAt, trees[i]));
      printAt += printLength(shape);
      valueAt += valueLength(shape);
    }

    const hasOutputs = rows.some(({ outputs }) => outputs > 1);
    if (!hasOutputs && !hasMembers) return;
    const byRowid = new Array<PageRow | undefined>(last - after + 1);
    const listed = hasMembers ? rows : rows.filter(({ outputs }) => outputs > 1);
    listOf(items.rowids).forEach((rowid, i) => byRowid[rowid - after] = listed[i]);
    const rowAt = (rowid: number) => byRowid[rowid - after];
    if (hasOutputs) addOutputs(db.get<Related>(OUTPUTS, after, last)!, rowAt);
    if (hasMembers) addMemberships(db.get<Related>(MEMBERS, after, last)!, rowAt);
  }

  find({ name, print }: Key): ItemRow | undefined {
    const key = mapKeyOf(name);
    const isNext = this.byName === undefined && this.names[this.next] === key;
    const row = isNext ? this.rows[this.next++] : this.indexed()?.get(key);
    return row?.hasPrint(print) ? row : undefined;
  }

  forget(name: Name): void {
    this.indexed()?.delete(mapKeyOf(name));
  }

  /** Undefined if every row has been given out in its order. */
  private indexed(): Map<number | string, PageRow> | undefined {
    const { names, rows } = this;
    if (this.next === rows.length) return undefined;
    return this.byName ??= new Map(rows.map((row, i) => [names[i]!, row]));
  }
}

type OutputEntry = [rowid: number, number: number, kind: number, stage: number, length: number];
type RowAt = (rowid: number) => PageRow | undefined;

function addOutputs({ list, bytes }: Related, rowAt: RowAt): void {
  let at = 0;
  for (const [rowid, number, kind, stage, length] of listOf<OutputEntry>(list)) {
    const value = bytes.subarray(at, at += length);
    const row = rowAt(rowid);
    if (row && (row.later ??= []).length === number - 1) row.later.push({ kind, stage, value });
  }
}

function addMemberships({ list, bytes }: Related, rowAt: RowAt): void {
  let at = 0;
  let chunk: Uint8Array | undefined;
  for (const rowid of listOf(list)) {
    const token = bytes.subarray(at, at += DIGEST);
    // Neighbours are mostly part of one chunk.
    if (!chunk || !hasAt(bytes, at, chunk)) chunk = bytes.subarray(at, at + DIGEST);
    at += DIGEST;
    const row = rowAt(rowid);
    if (row) (row.memberships ??= []).push({ token, chunk });
  }
}
