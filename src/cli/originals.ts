/** Finds the input's records behind a failure, whose own `input` is what its stage was given. */
import { isDeepStrictEqual } from "node:util";
import type { DeadLetter, Failure, Run, RunOptions } from "../../mod.ts";

/** A store's letters cannot be cleared without erasing them, so the run keeps this many. */
const MOST_WITH_STORE = 10_000;

/** The run option that `originalsOf` needs. */
export function lettersFor(stored: boolean): RunOptions["deadLetters"] {
  return { max: stored ? MOST_WITH_STORE : Infinity };
}

/** A record holds only what JSON can, and bigints. */
function copyOf(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOf);
  const copy: Record<string, unknown> = { ...value };
  for (const key in copy) if (typeof copy[key] === "object") copy[key] = copyOf(copy[key]);
  return copy;
}

/** The records as they were read, since a stage on this thread may change the one that it is given. */
export class RecordCopies {
  readonly #copies = new WeakMap<object, unknown>();

  add(record: unknown): void {
    if (typeof record !== "object" || record === null) return;
    try {
      this.#copies.set(record, copyOf(record));
    } catch { /* It is nested too deeply to be written as a failure. */ }
  }

  originalOf(record: unknown): unknown {
    const copy = this.#copies.get(record as object);
    return copy === undefined || isDeepStrictEqual(copy, record) ? record : copy;
  }
}

/** Gives a function that knows the records of each failure, unless they are its `input` alone. */
export function originalsOf(
  run: Run<unknown, unknown>,
  stored: boolean,
  copies: RecordCopies | undefined,
): (failure: Failure) => unknown[] | undefined {
  const originals = new WeakMap<Failure, unknown[]>();
  let newest: DeadLetter | undefined;
  // A failure's letters are made just before its event: one for each record that has none yet.
  run.on("failure", (failure) => {
    const letters = run.deadLetters.list();
    const records = letters.slice(letters.lastIndexOf(newest!) + 1)
      .filter(({ error }) => error === failure.error)
      .map(({ input }) => copies?.originalOf(input) ?? input);
    newest = letters.at(-1);
    if (!stored) run.deadLetters.clear();
    const same = records.length === 1 && Object.is(records[0], failure.input);
    // "output" is also the stage of a value that cannot be written, which has no records.
    if (!same || failure.stage === "output") originals.set(failure, records);
  });
  return (failure) => originals.get(failure);
}
