/** Feeds the records of the inputs to a run, and knows where each came from. */
import type { Run } from "../../mod.ts";
import { type Flags, tableFlag } from "./arguments.ts";
import { bytesOf, inputName, inputStats } from "./input/bytes.ts";
import { formatOf, readRecords } from "./input/read.ts";
import { type InputRecord, isIndex } from "./input/records.ts";
import { type Origin, Origins } from "./origins.ts";
import { tell } from "./problems.ts";

/** Why a record of the input is no item. */
export class InputError extends Error {
  override name = "InputError";
  readonly origin: Origin;

  constructor(message: string, origin: Origin) {
    super(message);
    this.origin = origin;
  }
}

const MOST_REFUSED = 1000;

export class Source {
  /** Hears of each record before the run has it. */
  onRecord: ((record: unknown) => void) | undefined;
  /** The columns of the first table in which some are named by numbers, in their order. */
  columns: readonly string[] | undefined;
  readonly #run: Run<unknown, unknown>;
  readonly #inputs: string[];
  readonly #flags: Flags<"run">;
  readonly #origins = new Origins();
  /** The indexes below this are known to be those of records, not of fed-back items. */
  #checked = 0;
  #fedBack = false;
  /** Malformed records that are in the run and not reported yet. */
  #refused = 0;
  #resume: (() => void) | undefined;
  /** The run wants no more. */
  #closed = false;
  #onClose = (): void => {};
  #endStandBy = (): void => {};
  /** The size of all inputs, which is NaN if one is a pipe. */
  readonly #size: number;
  #bytesRead = 0;
  /** The records made so far, and the bytes that they were made of. */
  #made = { records: 0, bytes: 0 };

  constructor(run: Run<unknown, unknown>, inputs: string[], flags: Flags<"run">) {
    this.#run = run;
    this.#inputs = inputs;
    this.#flags = flags;
    this.#size = inputs.map(inputStats).reduce(
      (sum, file) => sum + (file?.isFile() ? file.size : NaN),
      0,
    );
    run.on("failure", ({ error }) => {
      if (error instanceof InputError && --this.#refused <= MOST_REFUSED / 2) this.#resume?.();
    });
  }

  /** The number of records in all, if the rest of the bytes are like those read so far. */
  get estimate(): number | undefined {
    const { records, bytes } = this.#made;
    const total = Math.round(records * Math.max(1, this.#size / bytes));
    return total > 0 ? Math.min(total, this.#flags.limit ?? Infinity) : undefined;
  }

  /** Gives the run every record. */
  async feed(): Promise<void> {
    this.#standBy();
    await Promise.race([this.#giveAll(), new Promise<void>((resolve) => this.#onClose = resolve)])
      .finally(() => this.#endStandBy());
  }

  async #giveAll(): Promise<void> {
    for await (const piece of this.#pieces()) {
      await this.#give(piece);
      if (this.#closed) return;
    }
  }

  async *#pieces(): AsyncGenerator<Piece, void> {
    const { format, encoding, delimiter, columns, skip, limit = Infinity } = this.#flags;
    const quotes = this.#flags["no-quotes"] ? false : this.#flags.quotes;
    const note = (guess: string, remedy: string) => tell(`${guess}. ${remedy}`);
    const onColumns = (names: readonly string[]) => {
      if (names.some(isIndex)) this.columns ??= names;
    };
    for (const path of this.#inputs) {
      const file = inputName(path);
      const bytes = bytesOf(path, (read) => this.#bytesRead += read);
      const options = { file, encoding, delimiter, columns, skip, quotes, note, onColumns };
      const chosen = format ?? formatOf(path, tableFlag(this.#flags));
      for await (const records of readRecords(bytes, chosen, options)) {
        records.length = Math.min(records.length, limit - this.#made.records);
        this.#made = { records: this.#made.records + records.length, bytes: this.#bytesRead };
        if (records.length > 0) yield { file, records };
        if (this.#made.records === limit) return;
      }
    }
  }

  /** The records go in synchronous feeds, which saves several promises for each (bench: cli). */
  async #give({ file, records }: Piece): Promise<void> {
    let at = 0;
    const wellFormed: IterableIterator<unknown> = {
      [Symbol.iterator]: () => wellFormed,
      next: () => {
        const record = records[at];
        if (record === undefined || record.problem !== undefined) {
          this.#standBy();
          return DONE;
        }
        at++;
        this.#origins.add(file, record.line);
        this.onRecord?.(record.value);
        return { done: false, value: record.value };
      },
      return: () => this.#close(),
    };
    while (at < records.length && !this.#closed) {
      const { line, value, problem } = records[at]!;
      if (problem === undefined) {
        this.#endStandBy();
        await this.#run.feed(wellFormed);
        // The run closes a source a moment after it has ended that source's feed.
        await undefined;
      } else {
        at++;
        await this.#refuse(value, new InputError(problem, { file, line }));
      }
    }
  }

  /**
   * Opens a feed without items for the time until the next records. A run says that it wants no more
   * only by closing the sources that are open.
   */
  #standBy(): void {
    const ended = new Promise<typeof DONE>((resolve) => this.#endStandBy = () => resolve(DONE));
    const idle = { next: () => ended, return: async () => this.#close() };
    this.#run.feed({ [Symbol.asyncIterator]: () => idle }).catch(() => this.#close());
  }

  #close(): typeof DONE {
    this.#closed = true;
    this.#onClose();
    return DONE;
  }

  /** Fails a record at the run's door, so that it still takes its index and its turn. */
  async #refuse(text: unknown, error: InputError): Promise<void> {
    this.#origins.add(error.origin.file, error.origin.line);
    await this.#run.push(text, { signal: AbortSignal.abort(error) });
    // Such a push never waits for room, and a file may be malformed from end to end.
    if (++this.#refused > MOST_REFUSED) {
      await new Promise<void>((resolve) => this.#resume = resolve);
    }
  }

  /** Where an input came from, unless `ctx.push` has mixed other indexes in. */
  originOf(index: number): Origin | undefined {
    if (index >= this.#checked && !this.#fedBack) {
      const { received } = this.#run.stats();
      if (received > this.#origins.count) this.#fedBack = true;
      else this.#checked = received;
    }
    return index < this.#checked ? this.#origins.find(index) : undefined;
  }
}

/** The records of one read. */
interface Piece {
  file: string;
  records: InputRecord[];
}

const DONE = { done: true, value: undefined } as const;
