/** Keeps a run's dead letters and the failed rows of its store in step. */
import { isDeepStrictEqual } from "node:util";
import type { DeadLetterPort, DeadLetterStore, JournalRecord } from "../engine/journal.ts";
import type { DeadLetter } from "../types/run.ts";
import { decode, encode } from "../codec/codec.ts";
import { Database, type Driver } from "./database.ts";
import { pathOf } from "./files.ts";
import { FAILED, type Key, sameBytes, type StoredFailure, textOf } from "./format.ts";
import { Tables } from "./tables.ts";
import { InputUnit } from "./unit.ts";
import type { Writer } from "./writer.ts";

export class Letters implements DeadLetterStore {
  private readonly queue: DeadLetterPort;
  private readonly tables: Tables;
  private readonly writer: Writer;
  private readonly driver: Driver;
  private readonly keys = new Map<DeadLetter, Key>();
  private readonly letters = new Map<string, DeadLetter>();

  constructor(queue: DeadLetterPort, tables: Tables, writer: Writer, driver: Driver) {
    this.queue = queue;
    this.tables = tables;
    this.writer = writer;
    this.driver = driver;
    const rows = queue.max === 0 ? [] : tables.unfinished(FAILED, queue.max);
    const letters = rows.map(({ name, print, position, input, failure }) => {
      const letter = {
        index: position,
        input: decode(input),
        ...decode(failure!) as StoredFailure,
      };
      this.note(letter, { name, print });
      return letter;
    });
    queue.attach(this, letters, queue.max === 0 ? 0 : tables.count(FAILED) - rows.length);
  }

  private note(letter: DeadLetter, key: Key): void {
    this.keys.set(letter, key);
    this.letters.set(textOf(key), letter);
  }

  original(input: unknown, record: JournalRecord | undefined): unknown {
    if (!(record instanceof InputUnit)) return input;
    try {
      const bytes = encode(input);
      // A stored copy must not take the place of what has more than data, such as an instance.
      const isChanged = !sameBytes(bytes, record.input) && isDeepStrictEqual(decode(bytes), input);
      return isChanged ? decode(record.input) : input;
    } catch {
      return input;
    }
  }

  added(letter: DeadLetter, record: JournalRecord | undefined): void {
    if (record instanceof InputUnit) this.note(letter, record);
  }

  left(letter: DeadLetter): void {
    const key = this.keys.get(letter);
    this.keys.delete(letter);
    if (key) this.letters.delete(textOf(key));
  }

  /** The item runs again, so it is no dead letter for now. */
  revived(key: Key): void {
    const letter = this.letters.size > 0 && this.letters.get(textOf(key));
    if (letter) this.queue.forget(letter);
  }

  keyIn(store: string | URL, letter: DeadLetter): Key | undefined {
    return pathOf(store) === this.tables.db.path ? this.keys.get(letter) : undefined;
  }

  erase(letters: DeadLetter[]): void {
    const keys = letters.flatMap((letter) => this.keys.get(letter) ?? []);
    // Its row is written only when the rest of the item is finished.
    for (const key of keys) if (key instanceof InputUnit) key.forgetFailure();
    const removeFrom = (tables: Tables): void => {
      for (const key of keys) if (tables.item(key)?.state === FAILED) tables.remove(key);
      tables.db.commit();
    };
    if (!this.writer.closed) return void this.writer.attempt(() => removeFrom(this.tables));
    if (keys.length === 0) return;
    const db = new Database(this.driver, this.tables.db.path);
    try {
      removeFrom(new Tables(db));
    } catch (thrown) {
      throw db.explain(thrown);
    } finally {
      db.close();
    }
  }
}
