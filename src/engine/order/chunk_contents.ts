/** What a chunk knows of its items, so that a run that gives up can judge them one by one. */
import type { InputTracker } from "./input_tracker.ts";

export interface ChunkItem {
  readonly value: unknown;
  readonly index: number;
  /** The item holds it. */
  readonly tracker: InputTracker | undefined;
  /** The lowest index behind it, or -1 if it is to finish whatever the cut-off. */
  readonly earliest: number;
  /** Set if the item is itself a chunk. */
  readonly contents: ChunkContents | undefined;
}

export interface ChunkContents {
  readonly earliest: number;
  /** Undefined once a stage has made something else of the chunk, which can no longer be divided. */
  readonly items: readonly ChunkItem[] | undefined;
}

export function contentsOf(items: readonly ChunkItem[]): ChunkContents {
  return {
    earliest: items.reduce((least, item) => Math.min(least, item.earliest), Infinity),
    items,
  };
}

export function hasItemsAfter(contents: ChunkContents | undefined, lastIndex: number): boolean {
  return !!contents?.items?.some((item) =>
    item.earliest > lastIndex || hasItemsAfter(item.contents, lastIndex)
  );
}

/** The items up to `lastIndex`, of chunks inside it too. Each of the others goes to `drop`. */
export function itemsUpTo(
  items: readonly ChunkItem[],
  lastIndex: number,
  drop: (item: ChunkItem) => void,
): ChunkItem[] {
  return items.flatMap((item) => {
    if (item.earliest > lastIndex) return drop(item), [];
    if (!hasItemsAfter(item.contents, lastIndex)) return item;
    const inner = itemsUpTo(item.contents!.items!, lastIndex, drop);
    return { ...item, value: inner.map(({ value }) => value), contents: contentsOf(inner) };
  });
}
