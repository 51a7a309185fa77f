/** What the engine and a durable store say to each other. Only data and opaque records cross. */
import type { Plan } from "../plan/plan.ts";
import type { DeadLetter, Failure, RunOptions } from "../types/run.ts";

/** The store's own note of an input, a chunk or a value in a chunk. The engine only hands it back. */
export type JournalRecord = object;

export interface InputInfo {
  readonly value: unknown;
  readonly priority: number;
  readonly timeout: number | undefined;
  readonly id: string | undefined;
  /** What the store already knows it by, if it comes from there or from a dead letter. */
  readonly key: object | undefined;
  /** `"late"` is an item that was fed back after the call for its parent had ended. */
  readonly origin: "source" | "push" | "submit" | "feedback" | "late" | "store";
  readonly cancelled: boolean;
  /** A later run is not to take it up until it is confirmed, since it would be fed back again. */
  readonly provisional: boolean;
  /** For an item that was fed back, the records of what it came from, the nearest first. */
  readonly parents: readonly JournalRecord[];
}

export interface EnteredInput {
  readonly index: number;
  readonly record: JournalRecord | undefined;
  /** Why it cannot be stored, and so must fail. */
  readonly refusal: Error | undefined;
}

/** A result of a node, an item for a chunk node, or an item that was fed back. */
export interface StoredOutput {
  readonly kind: "result" | "chunked" | "fed";
  readonly node: number;
  readonly value: unknown;
}

export interface Journal {
  /** It has stored inputs that it may yet hand to the host. */
  readonly hasUnfinished: boolean;
  /** The program will bring no more inputs, so those are due now. */
  takeUpUnfinished(): void;
  /** Gives nothing if the run already has this input. */
  enter(input: InputInfo): EnteredInput | undefined;
  /** A provisional input is not going to be fed back again. */
  confirm(record: JournalRecord): void;
  /** If the input had finished in an earlier run, the number of its stored outputs. */
  lookUp(record: JournalRecord): number | undefined;
  outputs(record: JournalRecord, from: number, count: number): StoredOutput[];
  /** Whether it is an input or a chunk that is being run, and of which nothing has failed. */
  isOpen(record: JournalRecord): boolean;
  /** Something of it has had its turn in the order. Throws if `result` cannot be stored. */
  passed(record: JournalRecord, result: { node: number; value: unknown } | undefined): void;
  /** Something of it has failed or, without a `failure`, is not going to be run. */
  markFailed(record: JournalRecord, failure: Failure | undefined): void;
  /** Nothing of it is left in the run. */
  finish(record: JournalRecord, cancelled: boolean): void;
  /** Gives nothing if finished chunks are not kept. */
  chunksOf<Item>(node: number, port: ChunkPort<Item>): ChunkJournal<Item> | undefined;
  /** Resolves when all inputs so far are on disk. */
  written(): Promise<void>;
  close(): void;
}

/** Stands before a chunk stage, and holds back the items of chunks that had finished. */
export interface ChunkJournal<Item> {
  readonly holding: boolean;
  /** The stage's item of this number has come. Gives its record, and throws if it cannot be stored. */
  arrive(
    number: number,
    source: JournalRecord | undefined,
    value: unknown,
  ): JournalRecord | undefined;
  /** Follows `arrive`, and hands the item to the port now or later. */
  take(item: Item, record: JournalRecord): void;
  /** A new chunk has closed, `lag` of the stage's items after its last, or at the end if null. */
  closed(items: (JournalRecord | undefined)[], lag: number | null): JournalRecord | undefined;
  /** Hands over what it no longer holds back. */
  sweep(): void;
  /**
   * The input has ended. With 0, hands over the items whose chunks are incomplete. Otherwise restores
   * the chunks that opened before the stage's item of this number.
   */
  flush(before: number): void;
}

/** What a chunk stage does for its journal. */
export interface ChunkPort<Item> {
  /** Gives what `action` hands over one place in the order, unless it already has one. */
  atCursor(action: () => void): void;
  gather(item: Item): void;
  /** The key of `by`. For an item at which that throws, a key that no chunk has. */
  keyOf(item: Item): unknown;
  closeChunk(key: unknown): void;
  /** These items had made a chunk, whose stored outputs take their place. */
  restore(items: Item[], record: JournalRecord, outputs: StoredOutput[]): void;
}

/** A store's side of the dead letters. */
export interface DeadLetterStore {
  /** The input as it was stored, if it is plain data that a stage has changed, or else the input itself. */
  original(input: unknown, record: JournalRecord | undefined): unknown;
  added(letter: DeadLetter, record: JournalRecord | undefined): void;
  /** The letter is out of memory. The store may still hold it. */
  left(letter: DeadLetter): void;
  erase(letters: DeadLetter[]): void;
  /** What the letter's input is known by, if it lies in that store. */
  keyIn(store: string | URL, letter: DeadLetter): object | undefined;
}

export interface DeadLetterPort {
  readonly max: number;
  /** `overflow` counts the stored letters that are too old to be among `letters`. */
  attach(store: DeadLetterStore, letters: DeadLetter[], overflow: number): void;
  /** Drops a letter from memory, but not from the store. */
  forget(letter: DeadLetter): void;
}

/** What a store knows of the run, and asks of it. */
export interface JournalHost {
  readonly name: string;
  readonly plan: Plan;
  readonly options: RunOptions;
  readonly live: boolean;
  readonly deadLetters: DeadLetterPort;
  /** The program is being held back, as opposed to having nothing to push. */
  isBusy(): boolean;
  /** Takes an input that an earlier run had accepted and not finished. */
  takeUp(input: Pick<InputInfo, "value" | "priority" | "timeout" | "key">): void;
  wake(): void;
  fail(error: Error): void;
}
