/** Decides which open chunk closes under `maxWait: 0`, where the readers' demand takes the place of a timer. */
import { Heap } from "../../util/heap.ts";
import type { LinkedMap } from "../../util/linked_map.ts";
import { ACTIVE, type ItemEntry } from "../order/item_entry.ts";
import type { Node } from "./node.ts";

/** A chunk that this many later ones have passed closes, so that a busy key cannot starve a quiet one. */
const MAX_PASSES = 8;

/** What has closed is swept out when it outnumbers the rest by this many. */
const SWEEP_SLACK = 16;

export interface Candidate {
  /** The number of its first item. */
  readonly first: number;
  readonly key: unknown;
  /** The highest of its items. */
  readonly priority: number;
  /** The value of `passes` when it opened. */
  readonly passesBefore: number;
}

/** Whether `test` holds for this node, and for those to which it would only hand a chunk on. */
function holdsAt(node: Node, test: (reader: Node) => boolean): boolean {
  const { kind } = node.plan;
  if (!test(node)) return false;
  if (kind === "roundRobin") return holdsAt(node.wiring.router.next!, test);
  return kind !== "entry" || node.outputs.every((next) => holdsAt(next, test));
}

/** The most chunks that wait before any one reader, or before those of a round-robin together. */
function backlogOf(node: Node): number {
  const { outputs, plan: { kind } } = node;
  if (kind === "chunk") return 0;
  if (kind === "roundRobin") return outputs.reduce((sum, next) => sum + backlogOf(next), 0);
  return kind === "entry" ? Math.max(...outputs.map(backlogOf)) : node.queued + node.early;
}

const hasSlot = ({ plan, busy, slots }: Node): boolean => plan.kind !== "stage" || busy < slots;
const hasRoom = (node: Node): boolean => node.freeQueueSpace() > 0;
const hasNoQueue = ({ plan, queued }: Node): boolean => plan.kind === "chunk" || queued === 0;
const canStartNothing = (node: Node): boolean => hasNoQueue(node) || node.waitsOnlyForKeys;
const hasShortQueue = (node: Node): boolean => hasNoQueue(node) || node.queued < node.slots;

/** No stage has made anything of the chunk yet. */
const isPending = (entry: ItemEntry | undefined): boolean =>
  entry !== undefined && entry.state <= ACTIVE && entry.contents?.items !== undefined;

export class ChunkDemand<Chunk extends Candidate> {
  /** How often a chunk has been sent while an older one stayed open. */
  passes = 0;
  private readonly node: Node;
  private readonly open: LinkedMap<unknown, Chunk>;
  private readonly close: (chunk: Chunk) => void;
  /** By key, the last chunk that was sent. Those that are done are swept out as it grows. */
  private readonly latest = new Map<unknown, ItemEntry>();
  private sweepAt = SWEEP_SLACK;
  /** Once any item has had a priority, the open chunks by theirs, among some that have closed. */
  private ranked: Heap<{ chunk: Chunk; priority: number }> | undefined = undefined;
  /** The last chunks that closed although the readers had others queued, for each of the two reasons. */
  private urgent: ItemEntry | undefined = undefined;
  private bypassing: ItemEntry | undefined = undefined;

  constructor(node: Node, open: LinkedMap<unknown, Chunk>, close: (chunk: Chunk) => void) {
    this.node = node;
    this.close = close;
    this.open = open;
  }

  /** The chunk has opened, or its priority has risen. */
  notePriority(chunk: Chunk): void {
    const { open, ranked } = this;
    if (ranked === undefined && chunk.priority === 0) return;
    const isStale = ranked === undefined || ranked.size > 2 * open.size + SWEEP_SLACK;
    if (isStale) {
      this.ranked = new Heap((a, b) =>
        a.priority === b.priority ? a.chunk.first < b.chunk.first : a.priority > b.priority
      );
    }
    for (const each of isStale ? open.values() : [chunk]) {
      this.ranked!.push({ chunk: each, priority: each.priority });
    }
  }

  /** It `passes` an older one that is open. */
  noteSent(key: unknown, entry: ItemEntry, passes: boolean): void {
    const { latest } = this;
    if (passes) this.passes++;
    if (latest.set(key, entry).size < this.sweepAt) return;
    for (const [key, entry] of latest) if (!isPending(entry)) latest.delete(key);
    this.sweepAt = 2 * latest.size + SWEEP_SLACK;
  }

  /**
   * Closes the chunk that is due, if any is. There must be an open one, and a reader. A `full` node does
   * not wait for the entries in a reorder buffer, which may be waiting for items that it has no room for.
   */
  serve(full: boolean): void {
    const passed = this.passedOver();
    if (passed) return this.close(passed);
    if (!this.all((reader) => hasSlot(reader) && (reader.early === 0 || full))) return;
    if (!this.all(canStartNothing)) this.closeAheadOfQueue();
    else if (!this.all(hasNoQueue)) this.closeForAnotherKey();
    else if (this.all(hasRoom)) this.close(this.mostUrgent());
  }

  private all(test: (reader: Node) => boolean): boolean {
    return this.node.outputs.every((reader) => holdsAt(reader, test));
  }

  private mostUrgent(): Chunk {
    const { open, ranked } = this;
    if (ranked === undefined) return open.oldest!;
    while (open.get(ranked.peek()!.chunk.key) !== ranked.peek()!.chunk) ranked.shift();
    return ranked.peek()!.chunk;
  }

  /** One whose turn would have come, had it been queued when it opened. */
  private passedOver(): Chunk | undefined {
    const { open, passes, node } = this;
    if (passes - open.oldest!.passesBefore < MAX_PASSES) return undefined;
    const least = MAX_PASSES + Math.max(...node.outputs.map(backlogOf));
    const isDue = (chunk: Chunk): boolean => passes - chunk.passesBefore >= least;
    const found = open.find((chunk) => !isDue(chunk) || !this.keyWaits(chunk));
    return found && isDue(found) ? found : undefined;
  }

  /** Closes one that outranks all that the readers have queued. The next such grows until that is done. */
  private closeAheadOfQueue(): void {
    if (this.ranked === undefined || isPending(this.urgent)) return;
    const chunk = this.mostUrgent();
    const outranks = (reader: Node): boolean =>
      hasNoQueue(reader) || chunk.priority > reader.nextPriority;
    if (!this.all(outranks)) return;
    this.close(chunk);
    this.urgent = this.latest.get(chunk.key);
  }

  /**
   * Closes one that the readers could start beside those that wait for their keys. If the last such is still
   * queued, a reader's key covers several of the chunks' keys, and more would only wait behind it.
   * A rate limit's key may do the same unseen, so no more may wait than the reader has slots.
   */
  private closeForAnotherKey(): void {
    const { bypassing } = this;
    const isStuck = isPending(bypassing) && !this.all((reader) => !reader.holdsForKey(bypassing!));
    if (isStuck || !this.all(hasRoom) || !this.all(hasShortQueue)) return;
    const chunk = this.open.find((each) => !this.keyWaits(each));
    if (chunk === undefined) return;
    this.close(chunk);
    this.bypassing = this.latest.get(chunk.key);
  }

  /** An earlier chunk of its key is not done, so it may as well go on growing. */
  private keyWaits({ key }: Chunk): boolean {
    return isPending(this.latest.get(key));
  }
}
