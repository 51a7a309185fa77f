/**
 * A quote at the start of a cell may be an ordinary character, and then the lines up to the next
 * quote are rows of their own. CSV has a standard that says they are not. Most programs write TSV
 * without quoting, so there they are, if each of them fits the header.
 */
import { at } from "../problems.ts";
import type { Columns } from "./columns.ts";
import { countLineEnds, type ReadOptions } from "./records.ts";
import type { Dialect, RowText } from "./row_splitter.ts";
import { parseRows, type Row, usedWidth } from "./rows.ts";

export const NO_QUOTES = "If the file does not quote its cells, give --no-quotes.";

/** This much of an open quote's text decides, so that the rest need not be held. */
export const DECIDING_LENGTH = 64 * 1024;

export class QuoteJudge {
  readonly #dialect: Dialect;
  readonly #columns: Columns;
  readonly #options: ReadOptions;
  readonly #noted = new Set<boolean>();

  constructor(dialect: Dialect, columns: Columns, options: ReadOptions) {
    this.#dialect = { ...dialect, quotes: false };
    this.#columns = columns;
    this.#options = options;
  }

  /** The rows that the lines are, or undefined if they are one. `line` is the first one's number. */
  split({ text, quoting }: Omit<RowText, "lines">, line: number): Row[] | undefined {
    const { quotes, file, note } = this.#options;
    if (quotes) return undefined;
    // Only a program that quotes would double a quote, or leave one alone between two tabs.
    const split = this.#dialect.delimiter === "\t" && this.#columns.names.length > 1 &&
      (quoting === "stray" || !/""|(^|\t)"(\t|$)/m.test(text));
    // A row with a stray quote fails, which says enough.
    if (!split && (quoting === "stray" || this.#noted.has(split))) return undefined;
    const fits = ({ cells }: Row) => usedWidth(cells) === 0 || this.#columns.fits(cells);
    const start = text.length < DECIDING_LENGTH ? `${text}\n` : text.slice(0, DECIDING_LENGTH);
    const first = parseRows(start, this.#dialect);
    if (first.length === 0 || !first.every(fits)) return undefined;

    const rows = split ? parseRows(`${text}\n`, this.#dialect) : undefined;
    if (!this.#noted.has(split)) {
      this.#noted.add(split);
      const span = `${at(file, line)}: Taking lines ${line} to ${line + countLineEnds(text)}`;
      if (split) {
        note(
          `${span} as rows of their own, and their quotes as ordinary characters`,
          "If they are one row with a quoted cell, give --quotes.",
        );
      } else note(`${span} as one row with a quoted cell, though each could be a row`, NO_QUOTES);
    }
    return rows;
  }
}
