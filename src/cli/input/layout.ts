/** Finds a table's delimiter and its header from the first lines of the file. */
import { findHeader, type Header, isFilled, mayBeTitle } from "./header.ts";
import type { ReadOptions } from "./records.ts";
import type { Dialect } from "./row_splitter.ts";
import { parseRows, type Row, usedWidth } from "./rows.ts";

export interface Layout extends Dialect {
  /** Another delimiter that fits just as well. */
  rival: string | undefined;
  /** The lines above the header: Excel's `sep=`, a title, empty rows. */
  skip: number;
  /** The first of those lines that is a title. */
  title: string | undefined;
  /** A later row that may be the true header, and the lines above it. */
  doubt: { skip: number; text: string } | undefined;
  /** The columns in which the first rows have a name or a value. */
  width: number;
  /** The first two rows have the same several cells, so more lines would hardly change this. */
  plain: boolean;
}

/** What the first rows look like with one delimiter. */
interface Reading extends Header {
  delimiter: string;
  rows: Row[];
  width: number;
  /** The rows that have as many cells as the header. */
  votes: number;
}

const SAMPLE_ROWS = 100;

/** `head` ends with LF. `usual` is the format's delimiter. */
export function findLayout(head: string, usual: string, options: ReadOptions): Layout {
  const hint = /^"?sep=(.)"?[,;\t ]*\n/i.exec(head);
  const text = hint ? head.slice(hint[0].length) : head;
  const known = options.delimiter ?? hint?.[1];
  const readings = [...new Set(known ? [known] : [usual, ",", ";", "\t", "|"])]
    // A tab in a value is far less likely than a comma or a semicolon.
    .map((delimiter) =>
      readWith(text, delimiter, [known, usual, "\t"].includes(delimiter), options)
    );
  const [best = readings[0]!, rival] = bestOf(readings, options.columns?.length);
  const { delimiter, rows, position } = best;
  const quotes = options.quotes !== false;

  const linesAbove = ({ rows }: Reading, row: number) =>
    rows.slice(0, row).reduce((sum, { lines }) => sum + lines, hint ? 1 : 0);
  // Where one column is read, another delimiter may have seen a title above several.
  const doubter = (best.width > 1 ? [best] : [best, ...readings])
    .find(({ doubt }) => doubt !== undefined && doubt > position);
  const title = rows.slice(0, position).find(isFilled)?.text;
  const names = rows[position]?.cells ?? [];
  const table = rows.slice(position).filter(({ cells }) => cells.length <= names.length);
  return {
    delimiter,
    quotes,
    padded: isPadded(rows[position], delimiter, quotes),
    rival: rival?.delimiter,
    skip: linesAbove(best, position),
    title,
    doubt: doubter &&
      { skip: linesAbove(doubter, doubter.doubt!), text: doubter.rows[doubter.doubt!]!.text },
    width: Math.max(0, ...table.map(({ cells }) => usedWidth(cells))),
    plain: names.length > 1 && !title && !rival && (options.columns?.length === names.length ||
      usedWidth(names) === names.length && rows[position + 1]?.cells.length === names.length &&
        !mayBeTitle(rows, position, names.length)),
  };
}

function readWith(text: string, delimiter: string, expected: boolean, given: ReadOptions): Reading {
  // Padded, so that the quotes of `a, "b, c"` count before it is known whether the file is.
  const dialect = { delimiter, padded: delimiter.trim() !== "", quotes: given.quotes !== false };
  // Comments may be many, and must leave rows to judge by.
  const comments = /^(#.*\n)*/.exec(text)![0].split("\n").length - 1;
  const rows = parseRows(text, dialect, SAMPLE_ROWS + Math.min(comments, 10 * SAMPLE_ROWS));
  const header = given.skip === undefined && !given.columns
    ? findHeader(rows, expected)
    : { position: Math.max(0, rows.findIndex(isFilled)) };
  const width = rows[header.position]?.cells.length ?? 0;
  const votes = rows.slice(header.position).filter(({ cells }) => cells.length === width).length;
  return { ...header, delimiter, rows, width, votes };
}

/** The reading that cuts the header and the most rows into as many cells; two if they tie. */
function bestOf(readings: Reading[], columns: number | undefined): Reading[] {
  if (columns === 1) return [];
  const named = readings.filter(({ width }) => width === columns);
  const [best, second] = (named.length > 0 ? named : readings).filter(({ width }) => width > 1)
    .sort((a, b) => b.votes - a.votes || a.position - b.position || b.width - a.width);
  if (!best) return [];
  // The comma in a title above one column makes no table.
  const single = readings[0]!;
  if (best.votes === 1 && single.width === 1 && single.position > best.position) return [];
  const tied = second?.votes === best.votes && second.position === best.position &&
    second.width === best.width;
  if (!tied) return [best];
  const tab = [best, second].find(({ delimiter }) => delimiter === "\t");
  return tab ? [tab] : [best, second];
}

function isPadded(header: Row | undefined, delimiter: string, quotes: boolean): boolean {
  if (!header || delimiter.trim() === "") return false;
  const cells = parseRows(`${header.text}\n`, { delimiter, padded: false, quotes })[0]?.cells ?? [];
  const later = cells.slice(1, usedWidth(cells));
  return later.length > 0 && later.every((cell) => cell.startsWith(" "));
}
