/**
 * The items that were waiting in the store when a live run began. A program that starts again often
 * pushes them again, and then they run in their old places. They are taken up as soon as it shows
 * that it does not: it pushes something new, falls silent, or closes the run.
 */
import { type Key, textOf } from "./format.ts";
import type { UnfinishedRow } from "./tables.ts";

/** Milliseconds without an item that count as silence. */
const SILENCE = 100;

export class TakeUp {
  /** Some have been taken up, so the indexes of this run go on from theirs. */
  begun = false;
  private readonly left = new Map<string, UnfinishedRow>();
  /** Those taken up, and whether each still stands for a `push` of the same item. */
  private readonly taken = new Map<string, boolean>();
  private readonly take: (row: UnfinishedRow) => void;
  private heard = false;
  private timer: ReturnType<typeof setInterval> | undefined;

  /** `busy` tells that the program is held back rather than silent. */
  constructor(rows: UnfinishedRow[], take: (row: UnfinishedRow) => void, busy: () => boolean) {
    this.take = take;
    for (const row of rows.sort((a, b) => a.position - b.position)) this.left.set(textOf(row), row);
    if (rows.length === 0) return;
    this.timer = setInterval(() => {
      if (!this.heard && !busy()) this.now();
      this.heard = false;
    }, SILENCE);
  }

  get pending(): boolean {
    return this.left.size > 0;
  }

  /** The program has brought this item. Tells whether the run has it already. */
  brought(key: Key, pushed: boolean): boolean {
    this.heard = true;
    if (this.left.size + this.taken.size === 0) return false;
    const text = textOf(key);
    this.left.delete(text);
    const stands = this.taken.get(text);
    return this.taken.delete(text) && (stands || !pushed);
  }

  /** A dead letter runs again. If it was fed back, its parent's letter may be about to bring it too. */
  retried(key: Key): void {
    if (typeof key.name === "object") this.taken.set(textOf(key), false);
  }

  /** The item has failed, or has finished and is not kept, so a `push` of it is new work. */
  spent(key: Key): void {
    if (this.taken.size > 0 && this.taken.has(textOf(key))) this.taken.set(textOf(key), false);
  }

  now(): void {
    const rows = [...this.left];
    this.close();
    for (const [text, row] of rows) {
      this.begun = true;
      this.taken.set(text, true);
      this.take(row);
    }
  }

  close(): void {
    clearInterval(this.timer);
    this.left.clear();
  }
}
