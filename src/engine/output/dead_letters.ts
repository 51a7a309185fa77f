/** The inputs that have failed for good, for a run with the `deadLetters` option. */
import type { DeadLetter, DeadLetters, Failure, RunOptions } from "../../types/run.ts";
import { LinkedMap } from "../../util/linked_map.ts";
import type { DeadLetterPort, DeadLetterStore } from "../journal.ts";
import { InputTracker } from "../order/input_tracker.ts";

type Target = NonNullable<Parameters<DeadLetters["retry"]>[0]>;

/** The runs that have a store, which take a letter's input under its old identity. */
export const durable: WeakMap<
  object,
  { store: string | URL; retake(input: unknown, key: object): Promise<void> }
> = new WeakMap();

export class DeadLetterQueue implements DeadLetterPort {
  readonly max: number;
  private overflow = 0;
  private store: DeadLetterStore | undefined;
  private readonly letters = new LinkedMap<DeadLetter, DeadLetter>();

  constructor(option: RunOptions["deadLetters"]) {
    this.max = !option ? 0 : option === true ? 1000 : option.max ?? 1000;
  }

  /** Keeps one letter for each input behind the failure, so that a retry runs none of them twice. */
  add({ stage, error, attempts, input, index }: Failure, tracker: InputTracker | undefined): void {
    if (this.max === 0) return;
    // What a custom stage gives at its end comes from no input, and stands for itself.
    for (const one of tracker?.inputs() ?? [new InputTracker(input, index)]) {
      if (!one.claimDeadLetter()) continue;
      const letter = {
        index: one.index,
        input: this.store ? this.store.original(one.input, one.record) : one.input,
        stage,
        error,
        attempts,
        time: Date.now(),
      };
      this.store?.added(letter, one.record);
      this.keep(letter);
    }
  }

  attach(store: DeadLetterStore, letters: DeadLetter[], overflow: number): void {
    this.store = store;
    this.overflow += overflow;
    for (const letter of letters) this.keep(letter);
  }

  private keep(letter: DeadLetter): void {
    this.letters.set(letter, letter);
    if (this.letters.size <= this.max) return;
    this.forget(this.letters.oldest!);
    this.overflow++;
  }

  /** Drops a letter from memory, but not from the store. */
  forget(letter: DeadLetter): void {
    this.letters.delete(letter);
    this.store?.left(letter);
  }

  private remove(letters: DeadLetter[]): void {
    this.store?.erase(letters);
    for (const letter of letters) this.forget(letter);
  }

  private async retry(into: Target): Promise<number> {
    const target = durable.get(into);
    const pushes: Promise<void>[] = [];
    const moved: DeadLetter[] = [];
    // All are pushed at once, so that the caller may close the run without waiting.
    try {
      for (const letter of this.letters.values()) {
        const key = target && this.store?.keyIn(target.store, letter);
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
      [Symbol.iterator]: () => letters.values().values(),
      list: () => letters.values(),
      remove: (letter) => letters.has(letter) && (this.remove([letter]), true),
      clear: () => this.remove(letters.values()),
      retry: (into = home) => loading()?.then(() => this.retry(into)) ?? this.retry(into),
    };
  }
}
