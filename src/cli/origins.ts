/** Remembers the file and line of each recent input, by its index. */

export interface Origin {
  file: string;
  line: number;
}

/** Inputs on consecutive lines share one entry. Past this many, the older half is forgotten. */
const MOST_ENTRIES = 100_000;

export class Origins {
  /** The inputs noted so far. */
  count = 0;
  readonly #entries: (Origin & { index: number })[] = [];
  #last: Origin & { index: number } | undefined;

  add(file: string, line: number): void {
    const index = this.count++;
    const last = this.#last;
    if (last?.file === file && line - last.line === index - last.index) return;
    if (this.#entries.length === MOST_ENTRIES) this.#entries.splice(0, MOST_ENTRIES / 2);
    this.#entries.push(this.#last = { index, file, line });
  }

  find(index: number): Origin | undefined {
    const entries = this.#entries;
    let after = 0;
    for (let end = entries.length; after < end;) {
      const middle = (after + end) >> 1;
      if (entries[middle]!.index <= index) after = middle + 1;
      else end = middle;
    }
    const entry = entries[after - 1];
    return entry && { file: entry.file, line: entry.line + index - entry.index };
  }
}
