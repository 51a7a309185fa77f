/** Finds where the rows of a table end, reading each character once however long a row is. */

export interface Dialect {
  delimiter: string;
  /** A space follows each delimiter, and is no part of the cell. */
  padded: boolean;
  /** A quote at the start of a cell quotes that cell. */
  quotes: boolean;
}

export interface RowText {
  /** The row as it stands in the file, without its line end. */
  text: string;
  /** The lines that it spans. */
  lines: number;
  /** With `"stray"`, a quote was left open and ran on into later lines, until another cell's. */
  quoting: "none" | "quoted" | "stray";
}

export class RowSplitter {
  readonly #dialect: Dialect;
  /** The lines of a row whose quote is open. */
  #open = "";
  #lines = 1;
  #quoting: RowText["quoting"] = "none";
  #inQuotes = false;
  /** The line that has no end yet. */
  #tail = "";

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  /** The text that belongs to no whole row yet. */
  get held(): string {
    return this.#open + this.#tail;
  }

  get inQuotes(): boolean {
    return this.#inQuotes;
  }

  /** The rows that end in this piece. After `most` rows the rest of it is left unread. */
  take(piece: string, most = Infinity): RowText[] {
    const rows: RowText[] = [];
    let start = 0;
    // The open row's text is added once for each piece, because a string for each line is costly.
    let rowStart = 0;
    for (let end; rows.length < most && (end = piece.indexOf("\n", start)) !== -1;) {
      let line = piece.slice(start, end);
      if (start === 0) {
        line = this.#tail + line;
        if (this.#tail !== "") this.#open += this.#tail;
        this.#tail = "";
      }
      start = end + 1;
      if (this.#dialect.quotes) this.#followQuotes(line);
      if (this.#inQuotes) {
        this.#lines++;
        continue;
      }
      const text = this.#lines === 1 ? line : this.#open + piece.slice(rowStart, end);
      rows.push({ text, lines: this.#lines, quoting: this.#quoting });
      this.#open = "";
      this.#lines = 1;
      this.#quoting = "none";
      rowStart = start;
    }
    this.#open += piece.slice(rowStart, start);
    this.#tail += piece.slice(start);
    return rows;
  }

  /** Opens and closes quotes as csv-parse does under `relax_quotes`. */
  #followQuotes(line: string): void {
    const { delimiter } = this.#dialect;
    let fromEarlierLine = this.#inQuotes;
    for (let at = line.indexOf('"'); at !== -1; at = line.indexOf('"', at + 1)) {
      if (!this.#inQuotes) {
        this.#inQuotes = this.#beginsCell(line, at);
        if (this.#inQuotes && this.#quoting === "none") this.#quoting = "quoted";
      } else if (line[at + 1] === '"') at++;
      else {
        const endsCell = at + 1 === line.length || line.startsWith(delimiter, at + 1);
        if (fromEarlierLine && !endsCell) this.#quoting = "stray";
        this.#inQuotes = fromEarlierLine = false;
      }
    }
  }

  #beginsCell(line: string, at: number): boolean {
    const { delimiter, padded } = this.#dialect;
    while (at > 0 && !line.endsWith(delimiter, at)) {
      if (!padded || line[--at]!.trim() !== "") return false;
    }
    return true;
  }
}
