/** CSV and TSV: each row becomes an object of strings, keyed by the header's names. */
import { show } from "../../errors.ts";
import { at } from "../problems.ts";
import { Columns } from "./columns.ts";
import { findLayout, type Layout } from "./layout.ts";
import { DECIDING_LENGTH, NO_QUOTES, QuoteJudge } from "./quotes.ts";
import {
  countLineEnds,
  firstLine,
  type InputRecord,
  MAX_RECORD_LENGTH,
  type ReadOptions,
  tooLong,
  unreadable,
} from "./records.ts";
import { RowSplitter, type RowText } from "./row_splitter.ts";
import { isTooWide, MAX_CELLS, type Row, usedWidth, withCells } from "./rows.ts";

/** Lines below the titles after which the layout is settled even if it is not plain. */
const HEAD_LINES = 20;
/** The most text that the layout is found from. Each delimiter that is tried has to read it. */
const HEAD_LENGTH = 256 * 1024;

export async function* readTable(
  text: AsyncIterable<string>,
  usualDelimiter: string,
  options: ReadOptions,
): AsyncGenerator<InputRecord[]> {
  const head = new Head(usualDelimiter, options);
  let table: Table | undefined;
  let fault: { error: unknown } | undefined;
  async function* untilFault(): AsyncGenerator<string> {
    try {
      yield* text;
    } catch (error) {
      fault = { error };
    }
  }

  for await (let piece of untilFault()) {
    if (!table) {
      const layout = head.take(piece);
      if (!layout) continue;
      table = new Table(layout, options);
      piece = head.below(layout);
    }
    yield* table.take(piece);
  }
  // The whole rows before a fault still run.
  let rest = fault ? "" : "\n";
  if (!table) {
    const layout = head.finish(rest);
    table = new Table(layout, options);
    rest = head.below(layout);
  }
  yield* table.take(rest);
  if (fault) throw fault.error;
  yield* table.finish();
}

/** Holds the first lines until they show the layout. */
class Head {
  readonly #usualDelimiter: string;
  readonly #options: ReadOptions;
  #text = "";

  constructor(usualDelimiter: string, options: ReadOptions) {
    this.#usualDelimiter = usualDelimiter;
    this.#options = options;
  }

  take(piece: string): Layout | undefined {
    this.#text += piece;
    if (this.#text.length > HEAD_LENGTH) return this.finish("");
    if (!piece.includes("\n")) return undefined;
    const layout = this.finish("");
    const lines = countLineEnds(this.#text.replace(/^(#.*\n|\n)+/, ""));
    return layout.plain || lines >= Math.min(layout.skip, HEAD_LINES) + HEAD_LINES
      ? layout
      : undefined;
  }

  finish(rest: string): Layout {
    this.#text += rest;
    const start = this.#text.slice(0, HEAD_LENGTH);
    let head = start.slice(0, start.lastIndexOf("\n") + 1);
    // A header that is longer than the sample still shows its delimiter.
    if (head.trim() === "" && start.length === HEAD_LENGTH) {
      head = `${start.replaceAll('"', "")}\n`;
    }
    return findLayout(head, this.#usualDelimiter, this.#options);
  }

  /** The text from the header on. */
  below(layout: Layout): string {
    let start = 0;
    for (let i = 0; i < layout.skip; i++) start = this.#text.indexOf("\n", start) + 1;
    return this.#text.slice(start);
  }
}

class Table {
  readonly #layout: Layout;
  readonly #options: ReadOptions;
  #splitter: RowSplitter;
  #columns: Columns | undefined;
  /** The line on which the next row begins. */
  #line: number;
  #judge: QuoteJudge | undefined;
  /** The line of the last open quote that the judge has seen. */
  #judged = 0;

  constructor(layout: Layout, options: ReadOptions) {
    this.#layout = layout;
    this.#options = options;
    this.#splitter = new RowSplitter(layout);
    this.#line = firstLine(options) + layout.skip;
    if (options.columns) this.#setColumns(new Columns(options.columns, 0, "--columns"));
    if (layout.rival) {
      const both = `both ${show(layout.delimiter)} and ${show(layout.rival)}`;
      throw this.#refusal(`${both} could be the delimiter. Name it with --delimiter.`);
    }
    const { file, note } = options;
    if (layout.title !== undefined) {
      note(
        `${at(file, this.#line)}: Taking this line as the header, below ${show(layout.title)}`,
        "If the header is the first line, give --skip 0.",
      );
    }
    if (layout.doubt) {
      const { skip, text } = layout.doubt;
      note(
        `${at(file, skip + 1)}: Taking ${show(text)} as data, though it may be a header ` +
          "below a title, or the header's second row",
        `To make it the header, give --skip ${skip}. ` +
          `To name the columns yourself, give --skip ${skip + 1} with --columns.`,
      );
    }
  }

  *take(piece: string): Generator<InputRecord[]> {
    const rows = this.#splitter.take(piece);
    const beyond = rows.findIndex((row) =>
      row.text.length > MAX_RECORD_LENGTH || isTooWide(row, this.#layout)
    );
    const records = this.#toRecords(beyond === -1 ? rows : rows.slice(0, beyond));
    if (records.length > 0) yield records;
    if ((rows[beyond]?.text ?? this.#splitter.held).length > MAX_RECORD_LENGTH) {
      const hint = `Does a quote lack its closing quote? ${NO_QUOTES}`;
      throw tooLong(this.#options.file, this.#line, hint);
    }
    if (beyond !== -1) {
      throw this.#refusal(`the row has more than the limit of ${MAX_CELLS / 1e6} million cells.`);
    }
    const { inQuotes, held } = this.#splitter;
    if (inQuotes && held.length > DECIDING_LENGTH && this.#judged < this.#line) {
      this.#judged = this.#line;
      yield this.#splitOpenQuote() ?? [];
    }
  }

  *finish(): Generator<InputRecord[]> {
    if (!this.#splitter.inQuotes) return;
    const records = this.#splitOpenQuote();
    if (!records) throw this.#refusal(`a quote opens a cell and is never closed. ${NO_QUOTES}`);
    yield records;
  }

  /** The records of the held lines, if the quote that is open in them is an ordinary character. */
  #splitOpenQuote(): InputRecord[] | undefined {
    if (this.#layout.delimiter !== "\t") return undefined;
    const { held } = this.#splitter;
    const end = held.lastIndexOf("\n");
    const rows = this.#judge?.split({ text: held.slice(0, end), quoting: "stray" }, this.#line);
    if (!rows) return undefined;
    this.#splitter = new RowSplitter(this.#layout);
    this.#splitter.take(held.slice(end + 1));
    const records: InputRecord[] = [];
    for (const row of rows) this.#add(row, records);
    return records;
  }

  #toRecords(texts: RowText[]): InputRecord[] {
    const records: InputRecord[] = [];
    for (const row of withCells(texts, this.#layout)) {
      if (row.lines === 1) this.#add(row, records);
      else {for (const each of this.#judge?.split(row, this.#line) ?? [row]) {
          this.#add(each, records);
        }}
    }
    return records;
  }

  #setColumns(columns: Columns): void {
    this.#columns = columns;
    this.#options.onColumns?.(columns.names);
    this.#judge = new QuoteJudge(this.#layout, columns, this.#options);
  }

  #add(row: Row, records: InputRecord[]): void {
    if (usedWidth(row.cells) > 0) {
      if (this.#columns) records.push(this.#columns.record(row, this.#line));
      else this.#setColumns(this.#readHeader(row));
    }
    this.#line += row.lines;
  }

  #readHeader(row: Row): Columns {
    if (row.quoting === "stray") {
      throw this.#refusal(`a quote in the header is not closed. ${NO_QUOTES}`);
    }
    const columns = new Columns(row.cells, this.#layout.width, "the header");
    const { renamed } = columns;
    if (renamed.length > 0) {
      const more = renamed.length > 5 ? ", and so on" : "";
      this.#options.note(
        `${at(this.#options.file, this.#line)}: The header has duplicate names, so ` +
          renamed.slice(0, 5).join(", ") + more,
        `To name the columns yourself, give --skip ${this.#line + row.lines - 1} with --columns.`,
      );
    }
    return columns;
  }

  #refusal(cause: string): Error {
    return unreadable(this.#options.file, this.#line, cause);
  }
}
