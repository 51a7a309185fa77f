/** Where a run gives up on its later inputs and lets the earlier ones finish. */
import type { Node } from "./nodes/node.ts";
import type { StageNode } from "./nodes/stage.ts";
import { BegunInputs } from "./order/begun_inputs.ts";
import type { Position } from "./order/item_entry.ts";

/**
 * No call starts for the inputs after this one. Of this input itself, which a generator may have made
 * endless, only what has passed the node `at` goes on.
 */
export function cutOffAfter(nodes: readonly Node[], index: number, at: Position): void {
  const { upstream } = nodes[at.id]!;
  for (const node of nodes) {
    node.cutOff((cutoff) => cutoff.lowerTo(node === at || upstream[node.id] ? index - 1 : index));
  }
}

/** Gives up what waits before the stage that is furthest behind. */
export function cutOffWaiting(nodes: readonly Node[], stages: readonly StageNode[]): void {
  const byProgress = stages.toSorted((a, b) => a.lastStarted - b.lastStarted || b.id - a.id);
  const at = byProgress.find((stage) => stage.queued > 0) ?? byProgress.at(-1);
  if (at) cutOffAfter(nodes, at.lastStarted, at);
}

/** The first stages drop the inputs that none of them has begun. All the others go on to their end. */
export function dropUnbegun(nodes: readonly Node[]): void {
  const working = nodes.filter(({ plan }) => plan.kind === "stage" || plan.kind === "custom");
  const first = working.filter((node) =>
    !working.some((other) => other !== node && node.upstream[other.id])
  );
  // Branches stop at the same inputs, or one would begin what another drops.
  const isBegun = first.length > 1 ? BegunInputs.any(first.map(({ taken }) => taken)) : () => false;
  for (const node of first) node.cutOff((cutoff) => cutoff.beginOnly(isBegun, node === first[0]));
}

/** Stops the nodes before those that have `returned`, unless a branch goes around them. Tells whether it did. */
export function cutOffBefore(nodes: readonly Node[], returned: ReadonlySet<Position>): boolean {
  const unneeded = new Set<Node>();
  const wantsNothing = (node: Node): boolean => returned.has(node) || unneeded.has(node);
  for (const node of nodes.toReversed()) {
    if (node.outputs.length > 0 && node.outputs.every(wantsNothing)) unneeded.add(node);
  }
  if (!unneeded.has(nodes[0]!)) return false;
  for (const node of unneeded) node.cutOff((cutoff) => cutoff.markUnneeded());
  return true;
}
