/** Gives each input of a run its identity, and finds what the store knows of it. */
import type { Waiting } from "../engine/backlog.ts";
import { Ticket } from "../engine/ticket.ts";
import { mayFeedBack } from "../engine/wind_down.ts";
import { show, StoreError, toError } from "../errors.ts";
import { decode } from "../codec/codec.ts";
import {
  digest,
  DONE,
  FAILED,
  FED,
  type Key,
  type Name,
  printOf,
  textOf,
  WAITING,
} from "./format.ts";
import type { StoreJournal } from "./journal.ts";
import type { ItemRow, UnfinishedRow } from "./tables.ts";
import { TakeUp } from "./take_up.ts";
import { InputUnit, stored, type Unit, unitsBehind } from "./unit.ts";

export class Entrance {
  readonly takeUp: TakeUp;
  /** The finished inputs that have not been admitted yet. */
  readonly finished = new Map<Ticket, ItemRow>();
  private readonly journal: StoreJournal;
  private readonly lastPosition: number;
  /** An item that is fed back is skipped if the run has had it before. */
  private readonly skipsRepeats: boolean;
  /** Counts what the program gives: not what is fed back or taken up. */
  private position = 0;
  private index = 0;
  /** How often each item is in the run. Positions are left out, since the run gives each once. */
  private readonly inside = new Map<string, number>();

  constructor(journal: StoreJournal) {
    const { tables, engine, keeps } = journal;
    this.journal = journal;
    this.lastPosition = tables.lastPosition();
    // A crawler's own record of the pages it has seen does not survive a crash.
    this.skipsRepeats = keeps && engine.options.id !== undefined && engine.nodes.some(mayFeedBack);
    if (this.skipsRepeats) tables.prepareSights();

    const rows = engine.live ? tables.unfinished(WAITING, Infinity) : [];
    // With dead letters, whether to try again is the program's decision.
    if (engine.live && !engine.options.deadLetters) {
      for (const row of tables.unfinished(FAILED, Infinity)) if (row.pushed) rows.push(row);
    }
    const busy = (): boolean => engine.intake.backlog.size > 0 || !engine.started;
    this.takeUp = new TakeUp(rows, (row) => journal.writer.attempt(() => this.take(row)), busy);
  }

  private take(row: UnfinishedRow): void {
    const value = decode(row.input);
    this.index = Math.max(this.index, row.position);
    const ticket = new Ticket(value, this.index);
    ticket.timeout = row.timeout ?? undefined;
    ticket.pushed = row.pushed === 1;
    ticket.entry = { name: row.name, print: row.print };
    this.journal.engine.intake.enqueue(value, ticket, row.priority ?? 0, undefined, true);
  }

  /** Throws what makes the item fail. */
  private identify({ value }: Waiting, ticket: Ticket, parent: Unit | undefined): InputUnit {
    const known = ticket.entry as Key | undefined;
    const position = known || parent ? -1 : this.position++;
    const input = stored(value, "the input");
    if (known) return new InputUnit(known.name, known.print, input, ticket);

    const token = parent?.token(0, input);
    if (parent?.recording) {
      const { writer, tables } = this.journal;
      writer.attempt(() => parent.add(tables, { kind: FED, stage: 0, value: input }));
    }
    const idOf = this.journal.engine.options.id;
    let name: Name = parent ? digest(textOf(parent), token!).subarray(0, 16) : position;
    if (ticket.id !== undefined || idOf) {
      const id: unknown = ticket.id ?? idOf!(value);
      if (typeof id !== "string" || id === "") {
        throw new StoreError(
          `Cannot store the input: id must give a non-empty string, got ${show(id)}`,
        );
      }
      name = JSON.stringify(id);
    }
    return new InputUnit(name, printOf(input), input, ticket);
  }

  /** Tells whether the run is to take the item. */
  enter(waiting: Waiting, from: Ticket | undefined, takenUp: boolean): boolean {
    const { journal } = this;
    const ticket = waiting.ticket!;
    const [parent] = from ? unitsBehind(from) : [];
    let unit: InputUnit | undefined;
    let index: number | undefined;
    try {
      unit = this.identify(waiting, ticket, parent);
    } catch (thrown) {
      ticket.refused ??= toError(thrown);
      ticket.entry = undefined;
      // It cannot be stored, so only running its parent again can bring it back.
      if (from) { for (const each of unitsBehind(from)) each.spoil(undefined); }
    }
    if (unit && !ticket.cancelled) {
      const entered = unit;
      unit.pushed = parent?.pushed ?? ticket.pushed;
      unit.priority = waiting.priority;
      unit.timeout = ticket.timeout;
      // Like a result without a store, that of a `submit` is not kept, unless an id asks for it.
      unit.kept = journal.keeps && (!ticket.submitted || typeof unit.name === "string");
      unit.mourned = !ticket.submitted || !!journal.engine.options.deadLetters;
      const repeated = this.skipsRepeats &&
        journal.writer.attempt(() => journal.tables.firstSight(entered)) === false;
      if (!takenUp && this.takeUp.brought(unit, ticket.pushed) && !ticket.submitted) return false;
      if (repeated && parent) return false;
      index = journal.writer.attempt(() => this.look(entered, ticket, !parent && !takenUp));
      this.count(unit, 1);
      journal.follow(ticket, unit);
    }
    ticket.index = waiting.index = index ?? this.index++;
    return true;
  }

  /** Gives how often the item is in the run after the change. */
  private count(key: Key, change: number): number {
    if (typeof key.name === "number") return 0;
    const text = textOf(key);
    const count = (this.inside.get(text) ?? 0) + change;
    if (count > 0) this.inside.set(text, count);
    else this.inside.delete(text);
    return count;
  }

  /** Nothing of the input is left in the run. */
  leave(unit: InputUnit): void {
    unit.twinned = this.count(unit, -1) > 0;
    if (!unit.kept) this.takeUp.spent(unit);
  }

  /** Gives the item's index. */
  private look(unit: InputUnit, ticket: Ticket, given: boolean): number {
    const { tables, letters } = this.journal;
    const possible = typeof unit.name !== "number" || unit.name <= this.lastPosition || !given;
    const row = possible ? tables.item(unit) : undefined;
    if (possible && !row) this.replace(unit);
    if (!row && given && this.takeUp.pending) this.takeUp.now();

    unit.position = row && given && this.takeUp.begun ? row.position : this.index++;
    unit.hasRow = row !== undefined;
    if (row?.state === DONE && (unit.kept || !ticket.submitted)) {
      unit.restored = true;
      this.finished.set(ticket, row);
      return unit.position;
    }
    letters.revived(unit);
    if (unit.pushed && row?.state !== WAITING) {
      tables.setUnfinished(unit, undefined);
      unit.hasRow = true;
    }
    return unit.position;
  }

  /** The item has changed, so what is stored of its earlier value is void. */
  private replace(unit: InputUnit): void {
    const { journal } = this;
    for (const earlier of journal.tables.namesakes(unit)) {
      // Two pushes at one position are different items, and one that was accepted is never lost.
      const distinct = typeof unit.name === "number" && (unit.pushed || earlier.pushed);
      if (distinct || (earlier.pushed && earlier.state === WAITING)) continue;
      // One id may come with two values in one run, which still needs the rows of the first.
      if (this.count(earlier, 0) > 0) continue;
      this.takeUp.brought(earlier, false);
      journal.letters.revived(earlier);
      journal.tables.remove(earlier);
      journal.forgetChunksOf(earlier);
    }
  }
}
