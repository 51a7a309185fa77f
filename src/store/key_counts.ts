/** Counts keys. Most names have one print, which then need not be turned into text (bench: store). */
import { type Key, mapKeyOf, sameBytes, textOf } from "./format.ts";

export class KeyCounts {
  private readonly byName = new Map<
    number | string,
    { print: Uint8Array; count: number }
  >();
  /** The keys whose name was taken when they came. */
  private readonly others = new Map<string, number>();

  /** Gives the key's count after the change. */
  add(key: Key, change: number): number {
    const { byName, others } = this;
    const name = mapKeyOf(key.name);
    const first = byName.get(name);
    if (first && sameBytes(first.print, key.print)) {
      if ((first.count += change) === 0) byName.delete(name);
      return first.count;
    }
    if (!first && (others.size === 0 || !others.has(textOf(key)))) {
      if (change > 0) byName.set(name, { print: key.print, count: change });
      return change;
    }
    const text = textOf(key);
    const count = (others.get(text) ?? 0) + change;
    if (count > 0) others.set(text, count);
    else others.delete(text);
    return count;
  }
}
