/** What the engine asks of a durable store. A run that has one gives every cell a ticket. */
import type { Waiting } from "./backlog.ts";
import type { Cell } from "./cell.ts";
import type { Gate } from "./order.ts";
import type { Ticket } from "./ticket.ts";

export interface Journal {
  /** Inputs whose results came from the store. */
  readonly restored: number;
  /** It is adding one input's stored results to the order, so nothing else may be admitted. */
  readonly restoring: boolean;
  /** It has stored items that it may yet add to the backlog. */
  readonly pending: boolean;

  /** An input comes, perhaps fed back by `parent`. Sets its index, and tells whether to take it. */
  enter(waiting: Waiting, parent: Ticket | undefined, takenUp: boolean): boolean;
  /** An input's turn has come. Tells whether the store has answered for it. */
  admit(ticket: Ticket): boolean;
  pump(space: number): void;
  /** In an ordered run, the cell has reached a final state. It may be turned into a failure. */
  finished(cell: Cell): void;
  /** The outlet is about to pass the cell. It may be turned into a failure. */
  retiring(cell: Cell): void;
  /** Something that came of this ticket is not going to be run. */
  spoil(ticket: Ticket): void;
  /** Resolves when all inputs so far are on disk. */
  written(): Promise<void>;
  close(): void;
}

/** Stands before a chunk stage, and holds back the items of chunks that had finished. */
export interface ChunkRecall {
  readonly holding: boolean;
  take(cell: Cell): void;
  /** A new chunk has closed, `lag` of the stage's items after its last, or at the end if null. */
  closed(ticket: Ticket, lag: number | null): void;
  /** Places what it no longer holds back. */
  sweep(gate: Gate | undefined): void;
  /**
   * The input has ended. With 0, hands over the items whose chunks are incomplete. Otherwise restores
   * the chunks that opened before the stage's item of this number.
   */
  flush(before: number): void;
}
