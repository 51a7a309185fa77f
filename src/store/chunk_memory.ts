/**
 * Keeps finished chunks from being made and run again. A value that was part of one is set aside,
 * and when the others have all come too, the chunk's stored outputs take their place. If they do
 * not come, the value joins a new chunk, so no stored result ever stands for a changed input.
 */
import type { ChunkJournal, ChunkPort, JournalRecord } from "../engine/journal.ts";
import { LinkedMap } from "../util/linked_map.ts";
import { CHUNKED, digest, hex, textOf } from "./format.ts";
import { KeyCounts } from "./key_counts.ts";
import type { OpenStore } from "./open_store.ts";
import type { ChunkRow } from "./tables.ts";
import { ChunkUnit, Member, stored, Unit } from "./unit.ts";

/** The most values set aside, as many as a chunk stage holds. Beyond that the oldest are given up. */
const MAX_HELD = 100_000;
/** In a live run with `maxWait`, the others are waited for at least as long as a restart takes to push them. */
const MIN_WAIT_MS = 1000;

/** The values of one stored chunk that have come so far. */
interface Group<Item> {
  readonly name: string;
  readonly row: ChunkRow;
  readonly items: Item[];
  readonly members: Member[];
  /** Their units and tokens, since an item with an id may come twice. */
  readonly seen: KeyCounts;
  /** The number of the stage's item that opened it. */
  readonly first: number;
  /** Its key in `tails`. */
  key?: unknown;
  timer?: ReturnType<typeof setTimeout>;
}

const isWhole = ({ items, row }: Group<unknown>): boolean => items.length === row.size;

function isRepeat({ seen }: Group<unknown>, { of, token }: Member): boolean {
  // A run gives each position once.
  if (typeof of.name === "number") return false;
  const print = new Uint8Array(of.print.length + token.length);
  print.set(of.print);
  print.set(token, of.print.length);
  return seen.add({ name: of.name, print }, 1) > 1;
}

export class ChunkMemory<Item> implements ChunkJournal<Item> {
  private readonly store: OpenStore;
  private readonly node: number;
  private readonly port: ChunkPort<Item>;
  private readonly ordered: boolean;
  private readonly groups = new LinkedMap<string, Group<Item>>();
  /** Whole groups, by the number of the item at which their chunk closed. */
  private readonly due = new Map<number, string[]>();
  /** Groups that wait for nothing but a place in the order. */
  private readonly ready: Group<Item>[] = [];
  /** By the key of `by`, the whole groups whose chunks were closed by the end of the input. */
  private readonly tails = new Map<unknown, string>();
  private named: { row: ChunkRow; name: string } | undefined;
  private arrivals = 0;
  private held = 0;

  constructor(store: OpenStore, node: number, port: ChunkPort<Item>) {
    this.store = store;
    this.node = node;
    this.port = port;
    this.ordered = store.host.options.ordered ?? true;
  }

  get holding(): boolean {
    return this.groups.size + this.ready.length > 0;
  }

  arrive(number: number, source: JournalRecord | undefined, value: unknown): Member | undefined {
    const { store, node } = this;
    this.arrivals = number;
    if (this.due.size > 0) {
      for (const name of this.due.get(number) ?? []) this.giveUp(name);
      this.due.delete(number);
    }
    this.sweep();
    if (!(source instanceof Unit)) return undefined;
    if (source.onlyToken) return new Member(source, source.onlyToken);
    const encoded = stored(value, `an item for stage ${store.nameOf(node)}`);
    const stage = store.stageOf(node);
    return new Member(source, source.token(stage, encoded), {
      kind: CHUNKED,
      stage,
      value: encoded,
    });
  }

  take(item: Item, record: JournalRecord): void {
    const { port, store: { tables, writer } } = this;
    const member = record as Member;
    const row = tables.hadChunks && writer.attempt(() => member.findChunk(tables));
    if (!row || !this.groups.has(this.nameOf(row))) this.keepOrder(item, !!row);
    if (!row) return port.gather(item);
    const group = this.groupFor(row);
    if (isRepeat(group, member)) return port.gather(item);
    group.items.push(item);
    group.members.push(member);
    if (++this.held > Math.max(MAX_HELD, row.size)) this.giveUp(this.groups.oldest!.name);
    if (isWhole(group) && row.lag === 0) this.giveUp(group.name);
    else if (isWhole(group) && row.lag !== null) {
      const at = this.arrivals + row.lag;
      this.due.set(at, [...this.due.get(at) ?? [], group.name]);
    } else if (isWhole(group) && this.ordered) {
      this.tails.set(group.key = port.keyOf(item), group.name);
    }
    this.sweep();
  }

  /**
   * Sends on what must not be passed by a value that is new, or `opens` a stored chunk: a stored chunk
   * at which an earlier run ended, and an open one that weight or time had closed.
   */
  private keepOrder(item: Item, opens: boolean): void {
    const { port, tails } = this;
    if (!this.ordered || (!opens && tails.size === 0)) return;
    const key = port.keyOf(item);
    if (tails.has(key)) {
      this.giveUp(tails.get(key)!);
      this.sweep();
    }
    if (opens) port.closeChunk(key);
  }

  private nameOf(row: ChunkRow): string {
    if (this.named?.row !== row) this.named = { row, name: hex(row.name) };
    return this.named.name;
  }

  private groupFor(row: ChunkRow): Group<Item> {
    const name = this.nameOf(row);
    let group = this.groups.get(name);
    if (group !== undefined) return group;
    group = { name, row, items: [], members: [], seen: new KeyCounts(), first: this.arrivals };
    this.groups.set(name, group);
    const { live, plan: { nodes } } = this.store.host;
    const node = nodes[this.node]!;
    const maxWait = live && node.kind === "chunk" ? node.options.maxWait : undefined;
    if (maxWait !== undefined) {
      group.timer = setTimeout(() => this.giveUp(name), Math.max(maxWait, MIN_WAIT_MS));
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
    this.held -= group.items.length;
    this.ready.push(group);
    this.store.host.wake();
  }

  sweep(): void {
    if (this.ready.length === 0) return;
    this.port.atCursor(() => this.ready.splice(0).forEach((group) => this.handOver(group)));
  }

  private handOver(group: Group<Item>): void {
    const { port, store, store: { tables, writer } } = this;
    const { row, items, members } = group;
    if (!isWhole(group)) {
      // These values leave it, so its others would wait for them in vain.
      writer.attempt(() => tables.removeChunk(row.name));
      return items.forEach((item) => port.gather(item));
    }
    const unit = new ChunkUnit(row.name, members, row.lag, true);
    port.restore(items, unit, store.read(() => tables.outputs(unit, 0, row.outputs)));
  }

  closed(members: (JournalRecord | undefined)[], lag: number | null): ChunkUnit | undefined {
    if (!members.every((record) => record instanceof Member)) return undefined;
    const name = digest(members.map(({ of, token }) => textOf(of) + hex(token)).join());
    return new ChunkUnit(name.subarray(0, 16), members, lag, false);
  }

  flush(before: number): void {
    const { groups } = this;
    const handOver = ({ name }: Group<Item>): void => {
      this.giveUp(name);
      this.sweep();
    };
    if (before === 0) groups.values().filter((group) => !isWhole(group)).forEach(handOver);
    else {while (groups.oldest && (!isWhole(groups.oldest) || groups.oldest.first < before)) {
        handOver(groups.oldest);
      }}
    this.sweep();
  }

  close(): void {
    for (const { timer } of this.groups.values()) clearTimeout(timer);
  }
}
