/** What a chunk knows of its items, so that a run that gives up can judge them one by one. */
import { InputTracker } from "./input_tracker.ts";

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

/** The inputs that an entry with these contents stands for. */
export function inputsIn(contents: ChunkContents | undefined): number {
  return contents?.items?.reduce((sum, item) => sum + inputsIn(item.contents), 0) ?? 1;
}

/** The highest index of the inputs behind an entry or an item. */
export function latestIn({ index, contents }: Pick<ChunkItem, "index" | "contents">): number {
  return contents?.items?.reduce((most, item) => Math.max(most, latestIn(item)), index) ?? index;
}

export function hasItemsAfter(contents: ChunkContents | undefined, lastIndex: number): boolean {
  return !!contents?.items?.some((item) =>
    item.earliest > lastIndex || hasItemsAfter(item.contents, lastIndex)
  );
}

/**
 * The chunk with only its items up to `lastIndex`, of chunks inside it too. Each of the others goes to
 * `drop`. It gets a tracker of its own, since another branch may still have the whole chunk.
 */
export function trimChunk(
  chunk: Pick<ChunkItem, "tracker" | "contents">,
  lastIndex: number,
  drop: (item: ChunkItem) => void,
): ChunkItem {
  const items = chunk.contents!.items!.flatMap((item) => {
    if (item.earliest > lastIndex) return drop(item), [];
    item.tracker?.hold();
    return hasItemsAfter(item.contents, lastIndex) ? trimChunk(item, lastIndex, drop) : item;
  });
  const value = items.map((item) => item.value);
  const { index } = items[0]!;
  const contents = contentsOf(items);
  const tracker = InputTracker.ofChunk(items, value, index);
  if (tracker) tracker.replace(chunk.tracker!);
  else chunk.tracker?.release();
  return { value, index, tracker, contents, earliest: contents.earliest };
}
