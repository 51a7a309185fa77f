/**
 * Keeps finished chunks from being made and run again. A value that was part of one is set aside,
 * and when the others have all come too, the chunk's stored outputs take their place. If they do
 * not come, the value joins a new chunk, so no stored result ever stands for a changed input.
 */
import { Cell } from "../engine/cell.ts";
import type { ChunkNode } from "../engine/chunk_node.ts";
import type { ChunkRecall } from "../engine/journal.ts";
import type { Gate } from "../engine/order.ts";
import { Ticket } from "../engine/ticket.ts";
import { atOnce } from "../plan/rules.ts";
import { mapKey } from "../util/fingerprint.ts";
import { CHUNK_PRINT, CHUNKED, digest, hex, textOf } from "./format.ts";
import type { StoreJournal } from "./journal.ts";
import type { ChunkRow } from "./tables.ts";
import { ChunkUnit, Member, stored, Unit } from "./unit.ts";

/** The most values set aside; beyond that the oldest are not waited on any longer. */
const MOST_HELD = 100_000;
/** In a live run with `maxWait`, the least milliseconds for which the others are waited for. */
const PATIENCE = 1000;

/** The values of one stored chunk that have come so far. */
interface Group {
  readonly name: string;
  readonly row: ChunkRow;
  /** By their unit and token. */
  readonly items: Map<string, { value: unknown; index: number; ticket: Ticket }>;
  /** The number of the stage's item that opened it. */
  readonly first: number;
  /** Its key in `tails`. */
  key?: unknown;
  timer?: ReturnType<typeof setTimeout>;
}

const isWhole = ({ items, row }: Group): boolean => items.size === row.size;

export class ChunkMemory implements ChunkRecall {
  private readonly journal: StoreJournal;
  private readonly node: ChunkNode;
  /** By name, oldest first. */
  private readonly groups = new Map<string, Group>();
  /** Whole groups, by the number of the item at which their chunk closed. */
  private readonly due = new Map<number, string[]>();
  /** Groups that wait for nothing but a place in the order. */
  private readonly ripe: Group[] = [];
  /** By the key of `by`, the whole groups whose chunks were closed by the end of the input. */
  private readonly tails = new Map<unknown, string>();
  private held = 0;

  constructor(journal: StoreJournal, node: ChunkNode) {
    this.journal = journal;
    this.node = node;
  }

  get holding(): boolean {
    return this.groups.size + this.ripe.length > 0;
  }

  take(cell: Cell): void {
    const { journal, node } = this;
    for (const name of this.due.get(node.arrivals) ?? []) this.giveUp(name);
    this.due.delete(node.arrivals);
    cell = this.settle(cell);
    const source = cell.ticket!;
    const unit = source.entry;
    if (!(unit instanceof Unit)) return node.gather(cell);
    let member: Member;
    try {
      const value = stored(cell.value, `an item for stage ${JSON.stringify(node.name)}`);
      member = new Member(unit, { kind: CHUNKED, stage: journal.numberOf(node), value });
    } catch (error) {
      return node.fail(cell, error as Error, 1);
    }
    const ticket = cell.ticket = Ticket.of([source], cell.value, cell.index);
    ticket.entry = member;

    const row = journal.hadChunks &&
      journal.writer.attempt(() => journal.tables.chunkWith(unit, member.token));
    if (!row || !this.groups.has(hex(row.name))) cell = this.keepOrder(cell, !!row);
    if (!row) return node.gather(cell);
    const group = this.groupFor(row);
    const key = textOf(unit) + hex(member.token);
    if (group.items.has(key)) return node.gather(cell);
    ticket.hold();
    group.items.set(key, { value: cell.value, index: cell.index, ticket });
    if (++this.held > Math.max(MOST_HELD, row.size)) this.giveUp(this.groups.keys().next().value!);
    if (isWhole(group) && row.lag === 0) this.giveUp(group.name);
    else if (isWhole(group) && row.lag !== null) {
      const at = node.arrivals + row.lag;
      this.due.set(at, [...this.due.get(at) ?? [], group.name]);
    } else if (isWhole(group) && node.engine.order.ordered) {
      this.tails.set(group.key = this.keyOf(cell), group.name);
    }
    node.absorb(this.settle(cell));
  }

  private keyOf({ value }: Cell): unknown {
    const { by } = this.node.options;
    try {
      return by && mapKey(atOnce("by", by(value)));
    } catch (thrown) {
      // No chunk has this key. If the value is gathered, it fails there.
      return thrown;
    }
  }

  /**
   * Sends on what must not be passed by a value that is new, or `opens` a stored chunk: a stored chunk
   * at which an earlier run ended, and an open one that weight or time had closed. Gives its new place.
   */
  private keepOrder(cell: Cell, opens: boolean): Cell {
    const { node, tails } = this;
    if (!node.engine.order.ordered || (!opens && tails.size === 0)) return cell;
    const key = this.keyOf(cell);
    if (tails.has(key)) {
      this.giveUp(tails.get(key)!);
      cell = this.settle(cell);
    }
    const open = opens && node.open.get(key);
    return open ? node.closeBefore(cell, open) : cell;
  }

  private groupFor(row: ChunkRow): Group {
    const name = hex(row.name);
    let group = this.groups.get(name);
    if (group !== undefined) return group;
    this.groups.set(name, group = { name, row, items: new Map(), first: this.node.arrivals });
    const { maxWait } = this.node.options;
    if (this.node.engine.live && maxWait !== undefined) {
      group.timer = setTimeout(() => this.giveUp(name), Math.max(maxWait, PATIENCE));
    }
    return group;
  }

  /** Waits no longer for the rest of a group, or for the item at which it closed. */
  giveUp(name: string): void {
    const group = this.groups.get(name);
    if (group === undefined) return;
    this.groups.delete(name);
    if (this.tails.get(group.key) === name) this.tails.delete(group.key);
    clearTimeout(group.timer);
    this.held -= group.items.size;
    this.ripe.push(group);
    this.node.engine.wake();
  }

  /** Puts what comes of the ripe groups in the cell's place, and gives its new place behind that. */
  private settle(place: Cell): Cell {
    const { journal, node } = this;
    const before = (content: { value?: unknown; index: number; ticket: Ticket }): Cell => {
      const cell = place;
      place = node.split(cell);
      cell.ticket?.release();
      return Object.assign(cell, content);
    };
    for (const group of this.ripe.splice(0)) {
      const items = [...group.items.values()];
      if (!isWhole(group)) {
        // These values leave it, so its others would wait for them in vain.
        journal.writer.attempt(() => journal.tables.removeChunk(group.row.name));
        for (const item of items) node.gather(before(item));
        continue;
      }
      const { index } = items[0]!;
      const ticket = Ticket.of(items.map((item) => item.ticket), undefined, index);
      const unit = this.unitOf(ticket, group.row.name);
      unit.restored = true;
      const read = () => journal.tables.outputs(unit, 0, group.row.outputs);
      for (const output of journal.writer.attempt(read) ?? []) {
        ticket.hold();
        journal.restore(before({ ticket, index }), output);
      }
      ticket.release();
    }
    return place;
  }

  private unitOf(ticket: Ticket, name: Uint8Array): ChunkUnit {
    const unit = new ChunkUnit(name, CHUNK_PRINT);
    unit.members = ticket.members!.map(({ entry }) => entry as Member);
    unit.kept = unit.members.every(({ of }) => of.kept);
    unit.pushed = unit.members.some(({ of }) => of.pushed);
    this.journal.follow(ticket, unit);
    return unit;
  }

  closed(ticket: Ticket, lag: number | null): void {
    const members = ticket.members!.map(({ entry }) => entry);
    if (!members.every((entry) => entry instanceof Member)) return;
    const name = digest(members.map(({ of, token }) => textOf(of) + hex(token)).join());
    this.unitOf(ticket, name.subarray(0, 16)).lag = lag;
  }

  sweep(gate: Gate | undefined): void {
    if (this.ripe.length === 0) return;
    const { node } = this;
    const place = new Cell(undefined, 0, node, undefined);
    node.engine.order.place(place, gate);
    node.absorb(this.settle(place));
    gate?.advance();
  }

  flush(before: number): void {
    for (const group of this.groups.values()) {
      if (isWhole(group) && group.first >= before) {
        if (before === 0) continue;
        break;
      }
      this.giveUp(group.name);
      this.sweep(undefined);
    }
    this.sweep(undefined);
  }

  close(): void {
    for (const { timer } of this.groups.values()) clearTimeout(timer);
  }
}
