/** What every input format gives, and the limit that they share. */
import { at, UsageError } from "../problems.ts";

/** One item of an input. If it is malformed, `value` is its text and `problem` says why. */
export interface InputRecord {
  line: number;
  value: unknown;
  problem?: string;
}

export interface ReadOptions {
  /** The input's name in messages. */
  file: string;
  encoding?: string | undefined;
  delimiter?: string | undefined;
  /** The names of a table that has no header. */
  columns?: string[] | undefined;
  /** The lines to leave out at the top. If it is given, no title is looked for. */
  skip?: number | undefined;
  /** Whether a table quotes its cells, if the user has said. */
  quotes?: boolean | undefined;
  /** Told of each guess that a user may want to correct, and of the flag that does. */
  note(guess: string, remedy: string): void;
  /** Told the names of a table's columns, whose order a record cannot keep if some are numbers. */
  onColumns?(names: readonly string[]): void;
}

/** Gives the columns of the input, once it is known that a record cannot keep their order. */
export type InputColumns = () => readonly string[] | undefined;

/** Whether an object lists this key before the others. */
export const isIndex = (key: string): boolean => /^(0|[1-9]\d*)$/.test(key);

/** The number in the file of the first line that a reader is given. */
export function firstLine({ skip = 0 }: ReadOptions): number {
  return skip + 1;
}

/** Turns text with LF line ends into records. They come in arrays, to save an await for each. */
export type Reader = (
  text: AsyncIterable<string>,
  options: ReadOptions,
) => AsyncIterable<InputRecord[]>;

/** The longest record, in UTF-16 code units. */
export const MAX_RECORD_LENGTH = 64 * 1024 * 1024;

export function unreadable(file: string, line: number, cause: string): UsageError {
  return new UsageError(`${at(file, line)}: Cannot continue reading from line ${line}: ${cause}`);
}

export function tooLong(file: string, line: number, hint: string): UsageError {
  return unreadable(file, line, `the record is longer than the limit of 64 MiB. ${hint}`);
}

export function countLineEnds(text: string): number {
  let total = 0;
  for (let i = text.indexOf("\n"); i !== -1; i = text.indexOf("\n", i + 1)) total++;
  return total;
}
