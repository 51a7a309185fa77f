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

/** An entry, or an item of a chunk. */
export type Part = Pick<ChunkItem, "index" | "earliest" | "tracker" | "contents">;

/** Whether any item, at any depth, matches. */
export function hasItem(
  contents: ChunkContents | undefined,
  match: (item: Part) => boolean,
): boolean {
  return !!contents?.items?.some((item) => match(item) || hasItem(item.contents, match));
}

/**
 * The chunk without the items that are `unwanted`, of chunks inside it too. Each of those goes to
 * `drop`. It gets a tracker of its own, since another branch may still have the whole chunk.
 */
export function trimChunk(
  chunk: Pick<ChunkItem, "tracker" | "contents">,
  unwanted: (item: Part) => boolean,
  drop: (item: ChunkItem) => void,
): ChunkItem {
  const items = chunk.contents!.items!.flatMap((item) => {
    if (unwanted(item)) return drop(item), [];
    item.tracker?.hold();
    return hasItem(item.contents, unwanted) ? trimChunk(item, unwanted, drop) : item;
  });
  const value = items.map((item) => item.value);
  const { index } = items[0]!;
  const contents = contentsOf(items);
  const tracker = InputTracker.ofChunk(items, value, index);
  if (tracker) tracker.replace(chunk.tracker!);
  else chunk.tracker?.release();
  return { value, index, tracker, contents, earliest: contents.earliest };
}
