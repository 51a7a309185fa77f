/** Gives each input of a run its identity, and finds what the store knows of it. */
import { decode } from "../codec/codec.ts";
import type { EnteredInput, InputInfo } from "../engine/journal.ts";
import { show, StoreError, toError } from "../errors.ts";
import { mayFeedBack } from "../plan/analysis.ts";
import { encodeFlat } from "./flat_input.ts";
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
import { KeyCounts } from "./key_counts.ts";
import type { Letters } from "./letters.ts";
import type { OpenStore } from "./open_store.ts";
import type { UnfinishedRow } from "./tables.ts";
import { TakeUp } from "./take_up.ts";
import { InputUnit, stored, Unit } from "./unit.ts";

const isUnit = (record: unknown): record is Unit => record instanceof Unit;

export class Entrance {
  readonly takeUp: TakeUp;
  private readonly store: OpenStore;
  private readonly letters: Letters;
  private readonly forgetChunksOf: (key: Key) => void;
  private readonly lastPosition: number;
  /** An item that is fed back is skipped if the run has had it before. */
  private readonly skipsRepeats: boolean;
  /** A source may give an id twice, each time for a chunk. A second `push` is more likely a retry. */
  private readonly countsRepeats: boolean;
  /** Counts what the program gives: not what is fed back or taken up. */
  private position = 0;
  private index = 0;
  /** How often each item is in the run. Positions are left out, since the run gives each once. */
  private readonly inside = new KeyCounts();

  constructor(store: OpenStore, letters: Letters, forgetChunksOf: (key: Key) => void) {
    const { tables, host, keeps } = store;
    this.store = store;
    this.letters = letters;
    this.forgetChunksOf = forgetChunksOf;
    this.lastPosition = tables.lastPosition();
    const hasIds = host.options.id !== undefined;
    // A crawler's own record of the pages it has seen does not survive a crash.
    this.skipsRepeats = keeps && hasIds && host.plan.nodes.some(mayFeedBack);
    if (this.skipsRepeats) tables.prepareSights();
    this.countsRepeats = keeps && hasIds && host.plan.nodes.some(({ kind }) => kind === "chunk");
    if (this.countsRepeats) tables.prepareRepeats();

    const rows = host.live ? tables.unfinished(WAITING, Infinity) : [];
    // With dead letters, whether to try again is the program's decision.
    if (host.live && !host.options.deadLetters) {
      for (const row of tables.unfinished(FAILED, Infinity)) if (row.pushed) rows.push(row);
    }
    this.takeUp = new TakeUp(
      rows,
      (row) => store.writer.attempt(() => this.take(row)),
      host.isBusy,
    );
  }

  private take({ name, print, pushed, input, position, priority, timeout }: UnfinishedRow): void {
    this.index = Math.max(this.index, position);
    const key = { name, print, pushed: pushed === 1 };
    this.store.host.takeUp({
      value: decode(input),
      priority: priority ?? 0,
      timeout: timeout ?? undefined,
      key,
    });
  }

  /** Gives nothing if the run is not to take the item. */
  enter(info: InputInfo): EnteredInput | undefined {
    const { store: { tables, writer }, takeUp } = this;
    const { origin } = info;
    const parent = info.parents.find(isUnit);
    // With neither a parent nor an id, another run would have no way to know it again.
    if (origin === "late" && !this.store.host.options.id) return this.unstored();
    let unit: InputUnit;
    try {
      unit = this.identify(info, parent);
    } catch (thrown) {
      // It cannot be stored, so only running its parent again can bring it back.
      for (const each of info.parents.filter(isUnit)) each.markFailed(undefined);
      return this.unstored(toError(thrown));
    }
    if (info.cancelled) return this.unstored();

    const submitted = origin === "submit";
    const repeated = this.skipsRepeats && writer.attempt(() => tables.firstSight(unit)) === false;
    if (origin !== "store" && takeUp.brought(unit, origin === "push" || submitted) && !submitted) {
      return undefined;
    }
    const fedBack = parent !== undefined || origin === "late";
    if (repeated && fedBack) return undefined;
    if (info.key !== undefined && origin !== "store") takeUp.retried(unit);
    if (this.countsRepeats && !unit.pushed) {
      unit.markRepeat(writer.attempt(() => tables.countRepeat(unit)) ?? 0);
    }
    const index = writer.attempt(() => this.look(unit, info, !fedBack && origin !== "store"));
    this.count(unit, 1);
    return { index: index ?? this.index++, record: unit, refusal: undefined };
  }

  private unstored(refusal?: Error): EnteredInput {
    return { index: this.index++, record: undefined, refusal };
  }

  /** Nothing of the input is left in the run. Tells whether the same item is still in it once more. */
  leave(unit: InputUnit): boolean {
    if (!unit.kept) this.takeUp.spent(unit);
    return this.count(unit, -1) > 0;
  }

  /** Throws what makes the item fail. */
  private identify(info: InputInfo, parent: Unit | undefined): InputUnit {
    const { keeps, host: { options } } = this.store;
    const { origin, priority, timeout } = info;
    const known = info.key as Key & { pushed?: boolean } | undefined;
    const position = known || parent || origin === "late" ? -1 : this.position++;
    const input = encodeFlat(info.value) ?? stored(info.value, "the input");
    const key = known ??
      { name: this.nameOf(info, input, parent, position), print: printOf(input) };
    const submitted = origin === "submit";
    return new InputUnit(key, input, {
      priority,
      timeout,
      pushed: parent?.pushed ??
        (origin === "store" ? known!.pushed! : origin === "push" || submitted),
      // Like a result without a store, that of a `submit` is not kept, unless an id asks for it.
      kept: keeps && (!submitted || typeof key.name === "string"),
      storesFailure: !submitted || !!options.deadLetters,
    });
  }

  private nameOf(
    info: InputInfo,
    input: Uint8Array,
    parent: Unit | undefined,
    position: number,
  ): Name {
    const { writer, tables, host: { options: { id: idOf } } } = this.store;
    const token = parent?.token(0, input);
    if (parent?.recording) {
      writer.attempt(() => parent.add(tables, { kind: FED, stage: 0, value: input }));
    }
    if (info.id === undefined && !idOf) {
      return parent ? digest(textOf(parent), token!).subarray(0, 16) : position;
    }
    const id: unknown = info.id ?? idOf!(info.value);
    if (typeof id === "string" && id !== "") return JSON.stringify(id);
    const hint = typeof id === "number" || typeof id === "bigint" ? ". Wrap it in String()" : "";
    throw new StoreError(
      `Cannot store the input: id must give a non-empty string, got ${show(id)}${hint}`,
    );
  }

  /** Gives how often the item is in the run after the change. */
  private count(key: Key, change: number): number {
    if (typeof key.name === "number") return 0;
    return this.inside.add(key, change);
  }

  /** Gives the item's index. `given` tells that the program has brought it. */
  private look(unit: InputUnit, { origin, provisional }: InputInfo, given: boolean): number {
    const { store: { tables }, takeUp } = this;
    const possible = typeof unit.name !== "number" || unit.name <= this.lastPosition || !given;
    const row = possible ? tables.item(unit) : undefined;
    if (possible && !row) this.replace(unit);
    if (!row && given && takeUp.pending) takeUp.now();

    const position = row && given && takeUp.begun ? row.position : this.index++;
    const finished = row?.state === DONE && (unit.kept || origin !== "submit");
    unit.locate(position, row !== undefined, finished ? row : undefined);
    if (finished) return position;
    this.letters.revived(unit);
    if (!unit.pushed || row?.state === WAITING) return position;
    // An item with an id is known again whatever pushes it, and a finished chunk may rely on its row.
    if (provisional && typeof unit.name === "object") unit.markProvisional();
    else unit.writeWaiting(tables);
    return position;
  }

  /** The item has changed, so what is stored of its earlier value is void. */
  private replace(unit: InputUnit): void {
    const { tables } = this.store;
    for (const earlier of tables.namesakes(unit)) {
      // Two pushes at one position are different items, and one that was accepted is never lost.
      const distinct = typeof unit.name === "number" && (unit.pushed || earlier.pushed);
      if (distinct || (earlier.pushed && earlier.state === WAITING)) continue;
      // One id may come with two values in one run, which still needs the rows of the first.
      if (this.count(earlier, 0) > 0) continue;
      this.takeUp.brought(earlier, false);
      this.letters.revived(earlier);
      tables.remove(earlier);
      this.forgetChunksOf(earlier);
    }
  }
}
