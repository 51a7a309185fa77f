/**
 * Finds a function in the text of its file without a parser. A compiler drops types and comments and
 * moves line breaks, but keeps nearly all other words in their order.
 */

/** A line and a column, counted from 1. */
export type Place = [line: number, column: number];

interface Word {
  text: string;
  place: Place;
}

/** A word is looked for this far ahead, which passes over a type or a comment of a few lines. */
const REACH = 60;

/** Compilers add these, or drop and add them, so they say nothing about where a function is. */
const UNSTABLE = /^(return|new|const|let|var|void|undefined|0|__name|\$mport|import)$/;

function wordsOf(text: string): Word[] {
  return text.split("\n").flatMap((line, at) =>
    Array.from(
      line.matchAll(/[\p{L}\p{N}_$]+|=>/gu),
      (word): Word => ({ text: word[0], place: [at + 1, word.index + 1] }),
    )
  ).filter((word) => !UNSTABLE.test(word.text));
}

/** Gives the place in `file` of a place in `source`, or null. Of equals, it takes the nearest to `near`. */
export function align(source: string, file: string, near: number): ((at: Place) => Place) | null {
  const words = wordsOf(source);
  const all = wordsOf(file);
  let best: { pairs: [Word, Word][]; cost: number } | undefined;
  for (const [start, first] of all.entries()) {
    if (first.text !== words[0]?.text) continue;
    const pairs: [Word, Word][] = [];
    let next = start;
    for (const [seen, word] of words.entries()) {
      const ahead = all.slice(next, next + REACH).findIndex(({ text }) => text === word.text);
      if (ahead >= 0) pairs.push([word, all[(next += ahead + 1) - 1]!]);
      else if (seen - pairs.length > words.length / 10) break;
    }
    if (pairs.length < words.length * 0.9) continue;
    const skipped = next - start - pairs.length;
    const cost = (words.length - pairs.length) * REACH + skipped +
      Math.abs(first.place[0] - near) / 1e6;
    if (!best || cost < best.cost) best = { pairs, cost };
  }
  if (!best) return null;
  const { pairs } = best;
  return ([line, column]) => {
    const onLine = pairs.filter(([{ place }]) => place[0] === line);
    const after = onLine.find(([{ text, place }]) => place[1] + text.length > column);
    const before = pairs.findLast(([{ place }]) => place[0] <= line);
    return (after ?? before ?? pairs[0]!)[1].place;
  };
}
