/**
 * Finds the header among a table's first rows. A line that could be data is taken for a title only
 * on strong evidence. Weaker evidence gives a doubt, which the user is told of.
 */
import { type Row, usedWidth } from "./rows.ts";

export interface Header {
  /** The position of the row that names the columns. */
  position: number;
  /** The position of a later row that may be the true header. */
  doubt?: number;
}

const MOST_TITLES = 20;

/** `expected` says that the delimiter is the format's or the user's, and not one that is on trial. */
export function findHeader(rows: Row[], expected: boolean): Header {
  const first = rows.findIndex(isFilled);
  if (first === -1) return { position: 0 };
  const filled = rows.filter(isFilled);
  // Titles may outnumber the rows of a short table, so the later half decides its width.
  const width = commonWidth(filled.slice(filled.length >> 1));
  let position = first;
  while (position < rows.length && mayBeTitle(rows, position, width)) position++;
  const titles = rows.slice(0, position).filter(isFilled);
  const table = rows.slice(position).filter(isFilled);
  if (titles.length === 0 || table.length === 0) return withSecondRow(rows, first);

  const fitting = table.filter(({ cells }) => cells.length === table[0]!.cells.length).length;
  const afterGap = !isFilled(rows[position - 1]!);
  const commented = titles.every(isComment);
  if (fitting * 2 < table.length || fitting === 1 && !afterGap && !commented) {
    return { position: first };
  }
  const strong = commented
    ? areComments(titles, table, afterGap)
    : titles.length <= MOST_TITLES && areTitles(titles, table, afterGap, expected);
  if (strong) return withSecondRow(rows, position);
  const plausible = looksLikeNames(table) || commented || isSentence(titles[0]!);
  return plausible ? { position: first, doubt: position } : { position: first };
}

export function isFilled(row: Row): boolean {
  return usedWidth(row.cells) > 0;
}

/** Whether the row has the form of something that stands above a table of this width. */
export function mayBeTitle(rows: Row[], position: number, width: number): boolean {
  const row = rows[position]!;
  const used = usedWidth(row.cells);
  if (used === 0 || used === 1 && width > 1) return true;
  // `# id,name` is a header, and `#,name` too.
  if (isComment(row) && (row.cells.length !== width || width === 1 || isSpaced(row))) return true;
  const headsTable = (at: number): boolean =>
    rows[at]?.cells.length === width && looksLikeNames(rows.slice(at, at + 2));
  const isWider = (at: number): boolean => headsTable(at) && usedWidth(rows[at]!.cells) > used;
  // Its commas are a sentence's: `Sales, March 2024`.
  const next = position + 1;
  if (/^[^,]+(, [^,]+)+$/.test(row.text) && headsTable(next) && !isSpaced(rows[next]!)) return true;
  // It only names groups of columns, as merged cells do: `Customer,,,Order,`.
  if (row.cells.slice(1, used).includes("") && isWider(next)) return true;
  // A gap sets it apart: `Exported:,1 May`.
  const gap = rows.findIndex((other, i) => i > position && !isFilled(other));
  const below = rows.findIndex((other, i) =>
    gap !== -1 && i > gap && usedWidth(other.cells) > used
  );
  return below !== -1 && !isFilled(rows[below - 1]!) && isWider(below) && hasLetter(row.cells[0]!);
}

/** `#hashtag` above more of them is a value, and `# of items` above numbers is a name. */
function areComments(comments: Row[], table: Row[], afterGap: boolean): boolean {
  const width = table[0]!.cells.length;
  if (width > 1 && comments.every(({ cells }) => cells.length !== width)) {
    return comments.every(({ text }) => /^#[#\s]/.test(text)) || looksLikeNames(table);
  }
  if (!looksLikeNames(table) || width === 1 && table.some(isComment)) return false;
  return afterGap || headsValues(table) || comments.some(({ text }) => /^#+\s+\S+\s+\S/.test(text));
}

function areTitles(titles: Row[], table: Row[], afterGap: boolean, expected: boolean): boolean {
  const header = table[0]!;
  const width = header.cells.length;
  const named = looksLikeNames(table);
  const outnumbered = titles.length * 2 < table.length;
  if (!expected) {
    // The whole file is also a valid table of one column, in which `;` or `|` is a character.
    const fitting = table.filter(({ cells }) => cells.length === width).length;
    if (fitting < 0.8 * table.length) return false;
    if (named && headsValues(table) && fitting > 2) return true;
    if (isSpaced(header) || table.length < 2) return false;
    return named && (afterGap || width > 2 && outnumbered || titles.every(isPaddedTo(width)));
  }
  if (named && headsValues(table)) return true;
  // A title as wide as the table is also a valid header, unless it is mostly empty.
  const wide = titles.filter(({ cells }) => cells.length >= width);
  if (wide.length > 0) {
    const isLabel = ({ cells }: Row) =>
      usedWidth(cells) * 2 < width || usedWidth(cells) === 1 && afterGap || cells[0]!.endsWith(":");
    return named && wide.every(isLabel) && (afterGap || titles.length === 1 || outnumbered);
  }
  if (afterGap) return true;
  // `Smith, John` under `name` is a value that lacks its quotes.
  if (width === 2 && isSpaced(header)) return false;
  if (titles.length > 1 && !outnumbered && width === 2) return false;
  // One bare word right above numbers is the header of a ragged table.
  return named || isSentence(titles[0]!) && width > 2;
}

/** The header, with a doubt if the row below it looks more like names than like data. */
function withSecondRow(rows: Row[], position: number): Header {
  const second = rows.findIndex((row, i) => i > position && isFilled(row));
  const below = rows.slice(second).filter(isFilled);
  const header = rows[position]!;
  if (second === -1 || below.length < 2 || below[0]!.cells.length !== header.cells.length) {
    return { position };
  }
  const titled = header.cells.length === 1 && isSentence(header) &&
    (second > position + 1 || /^[a-z_]+$/.test(below[0]!.text) && /[^a-z_]/.test(below[1]!.text) ||
      /\s\S+\s|\d/.test(header.text) && /^\p{L}+$/u.test(below[0]!.text));
  return titled || headsValues(below) ? { position, doubt: second } : { position };
}

const NUMBER_OR_DATE = /^[^\p{L}]*\d[^\p{L}]*$|^\d{4}-\d\d-\d\dT/u;
const ADDRESS = /^\S+@\S+$|^\w+:\/\//;
const MISSING = /^(|n\/?a|nan|null|none|nil|unknown|[-–—?.*/]+)$/i;
const PERIOD = /^(1[89]|2[01])\d\d([-/.]\d\d?){0,2}$|^\d\d?[/.]\d\d?[/.]\d{2,4}$/;

/** Whether the first row has words where the others have numbers, dates or addresses. */
function headsValues([header, ...data]: Row[]): boolean {
  const verdicts = header!.cells.flatMap((cell, column) => {
    const name = cell.trim();
    const values = data.map(({ cells }) => cells[column]?.trim() ?? "")
      .filter((value) => !MISSING.test(value));
    const kind = [NUMBER_OR_DATE, ADDRESS].find((kind) => values.every((each) => kind.test(each)));
    if (MISSING.test(name) || values.length === 0 || !kind) return [];
    if (!kind.test(name)) return [true];
    return PERIOD.test(name) && !values.some((value) => PERIOD.test(value)) ? [] : [false];
  });
  if (verdicts.length > 0) return verdicts.every(Boolean);
  return data.length > 0 && header!.cells.filter((cell) => PERIOD.test(cell)).length > 1 &&
    looksLikeNames([header!, ...data]);
}

/** Whether each cell of the first row is a word, or a year or a date above something else. */
function looksLikeNames([header, next]: Row[]): boolean {
  const names = header!.cells.slice(0, usedWidth(header!.cells)).map((cell) => cell.trim());
  const isPeriod = (name: string) => PERIOD.test(name);
  const series = names.filter(isPeriod).length;
  const repeated = next?.cells.filter((cell, i) => isPeriod(names[i] ?? "") && isPeriod(cell));
  return names.length > 0 &&
    names.every((name, i) =>
      hasLetter(name) || i === 0 && names.length > 1 && /^#?$/.test(name) ||
      isPeriod(name) && repeated?.length !== series
    );
}

function hasLetter(text: string): boolean {
  return /\p{L}/u.test(text);
}

function isComment(row: Row): boolean {
  return row.text.startsWith("#");
}

function isSentence(row: Row): boolean {
  return /\S\s+\S/.test(row.cells[0]!);
}

/** Whether its delimiters are followed by a space, as punctuation is. */
function isSpaced(row: Row): boolean {
  return /[,;|] /.test(row.text.replace(/"[^"]*"/g, '""'));
}

/** A spreadsheet fills the row of a title with empty cells. */
function isPaddedTo(width: number): (row: Row) => boolean {
  return ({ cells }) => cells.length === width && usedWidth(cells) < width;
}

/** The commonest number of cells, the larger if two tie. */
function commonWidth(rows: Row[]): number {
  const tally = new Map<number, number>();
  for (const { cells } of rows) tally.set(cells.length, (tally.get(cells.length) ?? 0) + 1);
  return [...tally].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0]?.[0] ?? 0;
}
