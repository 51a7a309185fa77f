/** What postMessage is good at on this runtime. */
import { bun } from "./which.ts";

/** Bun copies plain objects and arrays faster than any encoding can; V8 is several times slower. */
export const postsPlainDataFast: boolean = Boolean(bun);

/** Bun's round trip by postMessage takes half as long as one through shared memory (bench: warm). */
export const postsSingleCallsFast: boolean = Boolean(bun);

/** A part of a long string, in memory of its own, so that keeping it does not keep the whole. */
export function detached(part: string): string {
  // Bun cuts a rope without flattening it, so its copy has to come from `join`, which is slower.
  if (bun) return [part, " "].join("").slice(0, -1);
  // Adding makes a rope, and V8 flattens a rope into a copy before it cuts it.
  return `${part} `.slice(0, -1);
}
