/** The inputs that a node has begun, so that a run can stop all its branches at the same ones. */
import type { Part } from "./chunk_contents.ts";

/** Inputs begin in the order of their indexes, but for those with a priority, which are marked one by one. */
export class BegunInputs {
  private furthest = -1;

  /** Gives the test for an input that any of these has begun so far, or has passed over for a later one. */
  static any(all: readonly BegunInputs[]): (input: Part) => boolean {
    const last = Math.max(...all.map(({ furthest }) => furthest));
    return ({ tracker, earliest }) => tracker?.begun || !tracker?.priority && earliest <= last;
  }

  /** With `ranked`, it is part of a chunk that has a priority. */
  add({ contents, tracker, index }: Part, ranked = false): void {
    ranked ||= tracker !== undefined && tracker.priority !== 0;
    if (contents?.items !== undefined) {
      for (const item of contents.items) {
        this.add(item, ranked);
      }
    } else if (ranked && tracker !== undefined) tracker.markBegun();
    else if (index > this.furthest) this.furthest = index;
  }
}
