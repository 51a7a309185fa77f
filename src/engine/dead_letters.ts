import type { DeadLetter, DeadLetters, Failure, RunOptions } from "../types/run.ts";
import { Ticket } from "./ticket.ts";

type Target = NonNullable<Parameters<DeadLetters["retry"]>[0]>;

/** A store's side of the dead letters. */
export interface LetterShelf {
  added(letter: DeadLetter, ticket: Ticket): void;
  /** The letter is out of memory. The store may still hold it. */
  left(letter: DeadLetter): void;
  erase(letters: DeadLetter[]): void;
  /** What the letter's input is known by, if it lies in that store. */
  keyIn(store: string | URL, letter: DeadLetter): object | undefined;
}

/** The runs that have a store, which take a letter's input under its old identity. */
export const durable: WeakMap<
  object,
  { store: string | URL; retake(input: unknown, key: object): Promise<void> }
> = new WeakMap();

export class DeadLetterQueue {
  readonly max: number;
  overflow = 0;
  shelf: LetterShelf | undefined;
  private readonly letters = new Set<DeadLetter>();

  constructor(option: RunOptions["deadLetters"]) {
    this.max = !option ? 0 : option === true ? 1000 : option.max ?? 1000;
  }

  /** Keeps one letter for each input behind the failure, so that a retry runs none of them twice. */
  add({ stage, error, attempts, input, index }: Failure, ticket: Ticket | undefined): void {
    if (this.max === 0) return;
    // What a custom stage gives at its end comes from no input, and stands for itself.
    for (const one of ticket?.inputs() ?? [new Ticket(input, index)]) {
      if (one.buried || one.cancelled) continue;
      one.buried = true;
      const letter = {
        index: one.index,
        input: one.input,
        stage,
        error,
        attempts,
        time: Date.now(),
      };
      this.shelf?.added(letter, one);
      this.keep(letter);
    }
  }

  keep(letter: DeadLetter): void {
    if (this.letters.add(letter).size <= this.max) return;
    this.forget(this.letters.values().next().value!);
    this.overflow++;
  }

  /** Drops a letter from memory, but not from the store. */
  forget(letter: DeadLetter): void {
    this.letters.delete(letter);
    this.shelf?.left(letter);
  }

  private remove(letters: DeadLetter[]): void {
    this.shelf?.erase(letters);
    for (const letter of letters) this.forget(letter);
  }

  private async retry(into: Target): Promise<number> {
    const target = durable.get(into);
    const pushes: Promise<void>[] = [];
    const moved: DeadLetter[] = [];
    // All are pushed at once, so that the caller may close the run without waiting.
    try {
      for (const letter of [...this.letters]) {
        const key = target && this.shelf?.keyIn(target.store, letter);
        pushes.push(key ? target.retake(letter.input, key) : into.push(letter.input));
        if (key) this.forget(letter);
        else moved.push(letter);
      }
    } finally {
      this.remove(moved);
    }
    await Promise.all(pushes);
    return pushes.length;
  }

  /** What users see. `loading` gives a promise while a store's letters are still to come. */
  view(home: Target, loading: () => Promise<unknown> | undefined): DeadLetters {
    const { letters } = this;
    const overflow = (): number => this.overflow;
    return {
      get size() {
        return letters.size;
      },
      get overflow() {
        return overflow();
      },
      [Symbol.iterator]: () => [...letters].values(),
      list: () => [...letters],
      remove: (letter) => letters.has(letter) && (this.remove([letter]), true),
      clear: () => this.remove([...letters]),
      retry: (into = home) => loading()?.then(() => this.retry(into)) ?? this.retry(into),
    };
  }
}
