/** What the store remembers as a whole: an input, or a chunk, with all that came of it. */
import { encode } from "../codec/codec.ts";
import { fieldOf, messageOf, StoreError } from "../errors.ts";
import type { Failure } from "../types/run.ts";
import {
  CHUNK_PRINT,
  digest,
  type ItemRow,
  type Key,
  type Membership,
  type Name,
  type Output,
  printOf,
  sameBytes,
  type StoredFailure,
} from "./format.ts";
import type { ChunkRow, Tables } from "./tables.ts";

/** Equal values of one unit are told apart by counting, for this many different values at a time. */
const MAX_COUNTED = 100_000;

export function stored(
  value: unknown,
  what: string,
  onInstance?: (instance: object) => void,
): Uint8Array {
  try {
    return encode(value, onInstance);
  } catch (cause) {
    throw new StoreError(`Cannot store ${what}. ${messageOf(cause)}`, { cause });
  }
}

interface Traits {
  /** Its outputs are to be stored. */
  readonly kept: boolean;
  /** It, or the item that it came from, was pushed: no source will bring it again. */
  readonly pushed: boolean;
}

export abstract class Unit implements Key {
  readonly name: Name;
  readonly print: Uint8Array;
  readonly kept: boolean;
  readonly pushed: boolean;
  /** How often the run has had the same id and value before, where that matters to a chunk. */
  repeat = 0;
  /** Its outputs come from the store, which need not hear of them again. */
  restored = false;
  /** Something that came of it failed, or was not run. */
  failed = false;
  /** Its row is written. */
  closed = false;
  /** Chunks that its values were part of, as far as they were read with its row. */
  memberships: readonly Membership[] | undefined;
  /** If it was restored with one output, which was part of one chunk, the token of that. */
  onlyToken: Uint8Array | undefined;
  protected outputs = 0;
  private counts: Map<string, number> | undefined;
  private generation = 0;

  constructor({ name, print }: Key, { kept, pushed }: Traits) {
    this.name = name;
    this.print = print;
    this.kept = kept;
    this.pushed = pushed;
  }

  /** Whether `add` has any use for an output. */
  get recording(): boolean {
    return this.kept && !this.restored && !this.failed && !this.closed;
  }

  add(tables: Tables, output: Output): void {
    tables.addOutput(this, this.outputs++, output);
  }

  /** Tells a value that leaves this unit from all its others, in whatever order they come. */
  token(stage: number, encoded: Uint8Array): Uint8Array {
    const counts = this.counts ??= new Map();
    if (counts.size === MAX_COUNTED) {
      counts.clear();
      this.generation++;
    }
    const print = printOf(encoded);
    const text = `${stage} ${String.fromCharCode(...print)}`;
    const count = counts.get(text) ?? 0;
    counts.set(text, count + 1);
    const repeat = stage > 0 && this.repeat > 0 ? `#${this.repeat} ` : "";
    return digest(`${repeat}${stage} ${this.generation} ${count} `, print).subarray(0, 16);
  }

  /** `failure` is undefined where the item was not run. */
  markFailed(_failure: Failure | undefined): void {
    this.failed = true;
  }

  markClosed(): void {
    this.closed = true;
  }
}

interface InputTraits extends Traits {
  readonly priority: number;
  readonly timeout: number | undefined;
  readonly storesFailure: boolean;
}

export class InputUnit extends Unit {
  readonly input: Uint8Array;
  readonly priority: number;
  readonly timeout: number | undefined;
  position = 0;
  /** If it had finished, its row, until its outputs have been read. */
  finishedRow: ItemRow | undefined;
  private hasRow = false;
  /** It is owed a row that says that it waits. */
  private provisional = false;
  private storesFailure: boolean;
  private first: Output | undefined;
  private failure: StoredFailure | undefined;

  constructor(key: Key, input: Uint8Array, traits: InputTraits) {
    super(key, traits);
    this.input = input;
    this.priority = traits.priority;
    this.timeout = traits.timeout;
    this.storesFailure = traits.storesFailure;
  }

  markRepeat(repeat: number): void {
    this.repeat = repeat;
  }

  /** Notes what the store has of it. */
  locate(position: number, hasRow: boolean, finishedRow: ItemRow | undefined): void {
    this.position = position;
    this.hasRow = hasRow;
    this.finishedRow = finishedRow;
    this.restored = finishedRow !== undefined;
    const memberships = this.memberships = finishedRow?.memberships;
    if (memberships?.length === 1 && finishedRow!.outputs === 1 && this.repeat === 0) {
      this.onlyToken = memberships[0]!.token;
    }
  }

  writeWaiting(tables: Tables): void {
    tables.setUnfinished(this, undefined);
    this.hasRow = true;
  }

  /** Leaves `writeWaiting` to `confirm`. */
  markProvisional(): void {
    this.provisional = true;
  }

  confirm(tables: Tables): void {
    const isOver = this.closed && (!this.failed || this.failure !== undefined);
    if (this.provisional && !isOver) this.writeWaiting(tables);
  }

  read(tables: Tables, from: number, count: number): Output[] {
    const row = this.finishedRow!;
    if (from + count === row.outputs) this.finishedRow = undefined;
    if (from > 0) return this.readLater(tables, row, from, count);
    return count === 1 ? [row] : [row, ...this.readLater(tables, row, 1, count - 1)];
  }

  private readLater(tables: Tables, { later }: ItemRow, from: number, count: number): Output[] {
    const known = later?.slice(from - 1, from - 1 + count);
    return known?.length === count ? known : tables.outputs(this, from, count);
  }

  /** Most inputs have one output, which shares their row. */
  override add(tables: Tables, output: Output): void {
    if (this.outputs > 0) return super.add(tables, output);
    this.first = output;
    this.outputs++;
  }

  override markFailed(failure: Failure | undefined): void {
    this.failed = true;
    if (failure === undefined) return;
    const { stage, error, attempts } = failure;
    this.failure ??= { stage, error, attempts, time: Date.now() };
  }

  forgetFailure(): void {
    this.storesFailure = false;
  }

  /** With `hasTwin`, the same item is in the run once more, and needs the rows that they share. */
  write(tables: Tables, cancelled: boolean, hasTwin: boolean): void {
    if (this.restored && !this.failure) return;
    if (cancelled || (this.failure && !this.storesFailure) || (!this.failed && !this.kept)) {
      if (!hasTwin && (this.hasRow || this.outputs > 1)) tables.remove(this);
    } else if (this.failure) tables.setUnfinished(this, encodeFailure(this.failure));
    else if (!this.failed) tables.setDone(this, this.outputs, this.first);
  }
}

function encodeFailure(failure: StoredFailure): Uint8Array {
  try {
    return encode(failure);
  } catch {
    const name = String(fieldOf(failure.error, "name"));
    const error = Object.assign(new Error(messageOf(failure.error).slice(0, 10_000)), { name });
    return encode({ ...failure, error });
  }
}

/** One value of a unit on its way into a chunk. */
export class Member {
  readonly of: Unit;
  readonly token: Uint8Array;
  private output: Output | undefined;

  /** `output` is what its unit has yet to hear of. */
  constructor(of: Unit, token: Uint8Array, output?: Output) {
    this.of = of;
    this.token = token;
    this.output = output;
  }

  /** The finished chunk that it was part of. A chunk is named for its values, so no note of one goes stale. */
  findChunk(tables: Tables): ChunkRow | undefined {
    const known = this.of.memberships?.find(({ token }) => sameBytes(token, this.token));
    return known && tables.chunk(known.chunk) || tables.chunkWith(this.of, this.token);
  }

  /** Tells its unit of the value, once. That has to happen in the order of results. */
  addToUnit(tables: Tables): void {
    if (this.output && this.of.recording) this.of.add(tables, this.output);
    this.output = undefined;
  }
}

export class ChunkUnit extends Unit {
  private readonly members: readonly Member[];
  private readonly lag: number | null;

  constructor(name: Uint8Array, members: readonly Member[], lag: number | null, restored: boolean) {
    const kept = members.every(({ of }) => of.kept);
    super({ name, print: CHUNK_PRINT }, { kept, pushed: members.some(({ of }) => of.pushed) });
    this.members = members;
    this.lag = lag;
    this.restored = restored;
  }

  write(tables: Tables): void {
    if (this.restored || this.failed || !this.kept) return;
    tables.setChunk(this.name, this.members, this.outputs, this.lag);
  }
}
