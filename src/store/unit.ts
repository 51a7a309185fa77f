/** What the store remembers as a whole: an input, or a chunk, with all that came of it. */
import type { Cell } from "../engine/cell.ts";
import type { Failure } from "../types/run.ts";
import type { Ticket } from "../engine/ticket.ts";
import { StoreError, toError } from "../errors.ts";
import { encode } from "../codec/codec.ts";
import { digest, type Key, type Name, type Output, printOf, type StoredFailure } from "./format.ts";
import type { Tables } from "./tables.ts";

/** Equal values of one unit are told apart by counting, for this many different values at a time. */
const MOST_COUNTED = 100_000;

export function stored(value: unknown, what: string): Uint8Array {
  try {
    return encode(value);
  } catch (cause) {
    throw new StoreError(`Cannot store ${what}. ${toError(cause).message}`, { cause });
  }
}

export abstract class Unit implements Key {
  readonly name: Name;
  readonly print: Uint8Array;
  /** Its outputs come from the store, which need not hear of them again. */
  restored = false;
  /** Its outputs are to be stored. */
  kept = true;
  /** It, or the item that it came from, was pushed: no source will bring it again. */
  pushed = false;
  /** Something that came of it failed, or was not run. */
  spoiled = false;
  /** Its row is written. */
  closed = false;
  /** The cell that was recorded when it finished, before its turn. */
  early: Cell | undefined;
  protected outputs = 0;
  private counts: Map<string, number> | undefined;
  private era = 0;

  constructor(name: Name, print: Uint8Array) {
    this.name = name;
    this.print = print;
  }

  /** Whether `add` has any use for an output. */
  get recording(): boolean {
    return this.kept && !this.restored && !this.spoiled && !this.closed;
  }

  add(tables: Tables, output: Output): void {
    tables.addOutput(this, this.outputs++, output);
  }

  /** Tells a value that leaves this unit from all its others, in whatever order they come. */
  token(stage: number, encoded: Uint8Array): Uint8Array {
    const counts = this.counts ??= new Map();
    if (counts.size === MOST_COUNTED) {
      counts.clear();
      this.era++;
    }
    const print = printOf(encoded);
    const text = `${stage} ${String.fromCharCode(...print)}`;
    const count = counts.get(text) ?? 0;
    counts.set(text, count + 1);
    return digest(`${stage} ${this.era} ${count} `, print).subarray(0, 16);
  }

  /** `failure` is undefined where the item was not run. */
  spoil(_failure: Failure | undefined): void {
    this.spoiled = true;
  }

  abstract close(tables: Tables): void;
}

export class InputUnit extends Unit {
  readonly input: Uint8Array;
  position = 0;
  priority = 0;
  timeout: number | undefined;
  /** The store has a row for it. */
  hasRow = false;
  /** A failure is to be stored. */
  mourned = true;
  /** The same item is in the run once more, and needs the rows that they share. */
  twinned = false;
  private first: Output | undefined;
  private failure: StoredFailure | undefined;
  private readonly ticket: Ticket;

  constructor(name: Name, print: Uint8Array, input: Uint8Array, ticket: Ticket) {
    super(name, print);
    this.input = input;
    this.ticket = ticket;
  }

  /** Most inputs have one output, which shares their row. */
  override add(tables: Tables, output: Output): void {
    if (this.outputs > 0) return super.add(tables, output);
    this.first = output;
    this.outputs++;
  }

  override spoil(failure: Failure | undefined): void {
    this.spoiled = true;
    if (failure === undefined || this.ticket.refused) return;
    const { stage, error, attempts } = failure;
    this.failure ??= { stage, error, attempts, time: Date.now() };
  }

  close(tables: Tables): void {
    if (this.restored && !this.failure) return;
    if (this.ticket.cancelled || (this.failure && !this.mourned) || (!this.spoiled && !this.kept)) {
      if (!this.twinned && (this.hasRow || this.outputs > 1)) tables.remove(this);
    } else if (this.failure) tables.setUnfinished(this, encodeFailure(this.failure));
    else if (!this.spoiled) tables.setDone(this, this.outputs, this.first);
  }
}

function encodeFailure(failure: StoredFailure): Uint8Array {
  try {
    return encode(failure);
  } catch {
    const { name, message } = failure.error;
    const error = Object.assign(new Error(String(message).slice(0, 10_000)), {
      name: String(name),
    });
    return encode({ ...failure, error });
  }
}

/** One value of a unit on its way into a chunk. */
export class Member {
  readonly of: Unit;
  readonly token: Uint8Array;
  /** Until its unit has been told, in the order of results. */
  output: Output | undefined;

  constructor(of: Unit, output: Output) {
    this.of = of;
    this.token = of.token(output.stage, output.value);
    this.output = output;
  }
}

export class ChunkUnit extends Unit {
  members: readonly Member[] = [];
  lag: number | null = 0;

  close(tables: Tables): void {
    if (this.restored || this.spoiled || !this.kept) return;
    tables.setChunk(this.name, this.members, this.outputs, this.lag);
  }
}

/** Every unit that waits for this ticket: its own, and those of the items in its chunk. */
export function* unitsBehind(ticket: Ticket): Generator<Unit> {
  if (ticket.entry instanceof Unit) yield ticket.entry;
  for (const member of ticket.members ?? []) yield* unitsBehind(member);
}
