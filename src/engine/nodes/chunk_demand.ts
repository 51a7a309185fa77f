/** Decides which open chunk closes under `maxWait: 0`, where the readers' demand takes the place of a timer. */
import type { LinkedMap } from "../../util/linked_map.ts";
import { ACTIVE, type ItemEntry } from "../order/item_entry.ts";
import type { Node } from "./node.ts";

/** A chunk that this many later ones have passed closes, so that a busy key cannot starve a quiet one. */
const MAX_PASSES = 8;

export interface Candidate {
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

/** No stage has made anything of the chunk yet. */
const isPending = (entry: ItemEntry | undefined): boolean =>
  entry !== undefined && entry.state <= ACTIVE && entry.contents?.items !== undefined;

export class ChunkDemand<Chunk extends Candidate> {
  /** How often a chunk has been sent while an older one stayed open. */
  passes = 0;
  private readonly node: Node;
  private readonly open: LinkedMap<unknown, Chunk>;
  /** By key, the last chunk that was sent. Those that are done are swept out as it grows. */
  private readonly latest = new Map<unknown, ItemEntry>();
  private sweepAt = 16;
  /** That of the last chunk that closed by itself, and so of those that the readers have queued. */
  private queuedPriority = 0;
  private hasPriorities = false;

  constructor(node: Node, open: LinkedMap<unknown, Chunk>) {
    this.node = node;
    this.open = open;
  }

  notePriority(priority: number): void {
    this.hasPriorities ||= priority !== 0;
  }

  /** It `passes` an older one that is open, and is `early` unless its items have closed it. */
  noteSent(
    { key, priority }: Chunk,
    entry: ItemEntry,
    { passes, early }: Record<"passes" | "early", boolean>,
  ): void {
    const { latest } = this;
    if (passes) this.passes++;
    if (!early) this.queuedPriority = priority;
    if (latest.set(key, entry).size < this.sweepAt) return;
    for (const [key, entry] of latest) if (!isPending(entry)) latest.delete(key);
    this.sweepAt = 2 * latest.size + 16;
  }

  /**
   * The chunk to close now, if any. There must be an open one, and a reader. A `full` node does not wait
   * for the entries in a reorder buffer, which may be waiting for items that it has no room for.
   */
  next(full: boolean): Chunk | undefined {
    const { open, node: { outputs } } = this;
    const all = (test: (reader: Node) => boolean) => outputs.every((next) => holdsAt(next, test));
    const passed = this.passedOver();
    if (passed) return passed;
    if (!all((reader) => hasSlot(reader) && (reader.early === 0 || full))) return undefined;
    const first = this.hasPriorities
      ? open.values().reduce((best, chunk) => chunk.priority > best.priority ? chunk : best)
      : open.oldest!;
    if (all(hasNoQueue)) return all(hasRoom) ? first : undefined;
    if (first.priority > this.queuedPriority) return first;
    if (!all(canStartNothing) || !all(hasRoom)) return undefined;
    return open.values().find((chunk) => !this.keyWaits(chunk));
  }

  /** One whose turn would have come, had it been queued when it opened. */
  private passedOver(): Chunk | undefined {
    const { open, passes, node } = this;
    if (passes - open.oldest!.passesBefore < MAX_PASSES) return undefined;
    const least = MAX_PASSES + Math.max(...node.outputs.map(backlogOf));
    const isDue = (chunk: Chunk): boolean => passes - chunk.passesBefore >= least;
    if (!isDue(open.oldest!)) return undefined;
    return open.values().find((chunk) => isDue(chunk) && !this.keyWaits(chunk));
  }

  /** An earlier chunk of its key is not done, so it may as well go on growing. */
  private keyWaits({ key }: Chunk): boolean {
    return isPending(this.latest.get(key));
  }
}
