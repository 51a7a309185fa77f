/** A table's columns: their names, and the record that each row makes. */
import { show } from "../../errors.ts";
import { count } from "../problems.ts";
import type { InputRecord } from "./records.ts";
import { type Row, usedWidth } from "./rows.ts";

export class Columns {
  /** One name for each cell of the header. */
  readonly names: string[];
  /** What became of each name that an earlier column has too. */
  readonly renamed: string[] = [];
  /** The columns that every record has. The others have no name, and no value in the first rows. */
  readonly #width: number;
  readonly #header: string[];
  readonly #origin: string;
  /** Copying this is quicker than adding keys, and keeps a column named `__proto__`. */
  readonly #blank: Record<string, string>;

  /** `origin` is what gave the names, for messages. */
  constructor(cells: string[], width: number, origin: string) {
    this.#header = cells.slice(0, usedWidth(cells)).map((cell) => cell.trim());
    this.#width = Math.max(width, this.#header.length);
    this.#origin = origin;
    const written = new Set(this.#header);
    const taken = new Set<string>();
    /** The last suffix that each name has had. */
    const suffixes = new Map<string, number>();
    this.names = cells.map((_, i) => {
      const own = this.#header[i];
      const wanted = own || `column${i + 1}`;
      let name = wanted;
      // A name that the header has is never given to another column.
      while (taken.has(name) || name !== own && written.has(name)) {
        suffixes.set(wanted, (suffixes.get(wanted) ?? 1) + 1);
        name = `${wanted}_${suffixes.get(wanted)}`;
      }
      taken.add(name);
      if (own && name !== own) this.renamed.push(`column ${i + 1} is ${show(name)}`);
      return name;
    });
    this.#blank = Object.fromEntries(this.names.slice(0, this.#width).map((name) => [name, ""]));
  }

  /** Whether a row of these cells has all the named columns, and no value beyond the header. */
  fits(cells: string[]): boolean {
    return cells.length >= this.#header.length &&
      (cells.length <= this.names.length || usedWidth(cells) <= this.names.length);
  }

  record(row: Row, line: number): InputRecord {
    const problem = this.#problemOf(row, line);
    if (problem) return { line, value: row.text, problem };
    const { names } = this;
    const { cells } = row;
    const value = { ...this.#blank };
    const width = cells.length > this.#width
      ? Math.max(this.#width, usedWidth(cells))
      : cells.length;
    for (let i = 0; i < width; i++) value[names[i]!] = cells[i]!;
    return { line, value };
  }

  #problemOf({ cells, quoting, lines }: Row, line: number): string | undefined {
    if (quoting === "stray") {
      return `a quote is not closed, so the row runs on to line ${line + lines - 1}. ` +
        "If the file does not quote its cells, give --no-quotes";
    }
    if (!this.fits(cells)) {
      return `the row has ${count(cells.length, "cell")}, but ${this.#origin} names ` +
        count(this.#width, "column");
    }
    const header = this.#header;
    if (header.length < 2) return undefined;
    for (let i = 0; i < header.length; i++) if (header[i] !== cells[i]!.trim()) return undefined;
    return "the row repeats the header";
  }
}
