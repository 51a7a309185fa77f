/**
 * Reads finished inputs a page at a time. A resumed run asks for them in about the order in which they
 * were written, and one query for each costs more than writing it did (bench: store).
 */
import type { Database } from "./database.ts";
import type { ItemRow, Key, Name } from "./format.ts";
import { Page } from "./page.ts";

/** The rows that are read beyond the one that was asked for. */
const AHEAD = 512;

export class ReadAhead {
  private readonly db: Database;
  private readonly hasMembers: boolean;
  private page: Page | undefined;
  /** Inputs finish out of order, so some of the page before are still to be asked for. */
  private previous: Page | undefined;
  /** The rowid up to which it has read. */
  private end = 0;

  constructor(db: Database, hasMembers: boolean) {
    this.db = db;
    this.hasMembers = hasMembers;
  }

  find(key: Key): ItemRow | undefined {
    return this.page?.find(key) ?? this.previous?.find(key);
  }

  /** A row of this name is being changed. */
  forget(name: Name): void {
    this.page?.forget(name);
    this.previous?.forget(name);
  }

  /** A finished input was not here, and has been found at this rowid. */
  missed(rowid: number): void {
    if (Math.abs(rowid - this.end) > 2 * AHEAD) this.end = rowid;
    else if (rowid > this.end) {
      this.previous = this.page;
      this.page = new Page(this.db, this.end, this.end = rowid + AHEAD, this.hasMembers);
    }
  }
}
