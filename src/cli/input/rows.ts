/** Delimited text to rows of cells. The only file that knows csv-parse. */
import { fromNpm } from "../../runtime/npm.ts";
import { type Dialect, RowSplitter, type RowText } from "./row_splitter.ts";

const { parse } = await import("csv-parse/sync").catch(fromNpm("csv-parse", "/sync"));

export interface Row extends RowText {
  cells: string[];
}

/** The parser holds several copies of a cell, so a longer row is parsed without `QUOTED_LINES`. */
const LONG_ROW = 64 * 1024;
/** A line end in a row is inside a quoted cell, and so is all up to the next quote. */
const QUOTED_LINES = /\n[^"]*/g;

/** The first `most` whole rows of some text. */
export function parseRows(text: string, dialect: Dialect, most = Infinity): Row[] {
  return withCells(new RowSplitter(dialect).take(text, most), dialect);
}

/** Cuts rows into cells. Only those with a quoted cell need the parser, which is far slower. */
export function withCells(rows: RowText[], { delimiter, padded }: Dialect): Row[] {
  const quoted = rows.filter(needsParser).map(({ text }) =>
    `${text.length > LONG_ROW ? text.replace(QUOTED_LINES, "\n") : text}\n`
  ).join("");
  const parsed: string[][] = quoted === "" ? [] : parse(quoted, {
    delimiter,
    ltrim: padded,
    record_delimiter: "\n",
    relax_column_count: true,
    // A quote inside a bare cell, as in 5" disk, is only a character.
    relax_quotes: true,
  });
  let next = 0;
  return rows.map((row) => {
    const { text, lines, quoting } = row;
    if (needsParser(row)) {
      const cells = parsed[next++]!;
      return { text, lines, quoting, cells: text.length > LONG_ROW ? refill(cells, text) : cells };
    }
    const cells = (lines > 1 ? text.slice(0, text.indexOf("\n")) : text).split(delimiter);
    return { text, lines, quoting, cells: padded ? cells.map((cell) => cell.trimStart()) : cells };
  });
}

/** Puts the row's `QUOTED_LINES` back, each in the place of the line end that stood for it. */
function refill(cells: string[], text: string): string[] {
  const taken = text.matchAll(QUOTED_LINES);
  return cells.map((cell) => cell.replaceAll("\n", () => taken.next().value![0]));
}

function needsParser({ quoting }: RowText): boolean {
  return quoting === "quoted";
}

/** The most cells in a row. Each takes tens of bytes, however short it is. */
export const MAX_CELLS = 1_000_000;

/** Counts without making the cells. */
export function isTooWide({ text, quoting }: RowText, { delimiter }: Dialect): boolean {
  if (text.length < MAX_CELLS) return false;
  let cells = 1;
  let inQuotes = false;
  let fresh = true;
  for (let i = 0; i < text.length && cells <= MAX_CELLS; i++) {
    const char = text[i]!;
    if (!inQuotes && text.startsWith(delimiter, i)) {
      cells++;
      fresh = true;
    } else if (char === '"' && quoting !== "none" && (fresh || inQuotes)) {
      // After a closing quote the cell is fresh again, so a doubled quote opens it once more.
      inQuotes = !inQuotes;
      fresh = !inQuotes;
    } else if (char !== " ") fresh = false;
  }
  return cells > MAX_CELLS;
}

/** The number of cells up to the last that is not blank. */
export function usedWidth(cells: readonly string[]): number {
  let width = cells.length;
  while (width > 0 && cells[width - 1]!.trim() === "") width--;
  return width;
}
