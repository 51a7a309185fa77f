/** Questions about the nodes of a plan. */
import { takesContext } from "../call/classify.ts";
import { RunError, show } from "../errors.ts";
import type { Plan, PlanNode } from "./plan.ts";

/** Whether users name and see it, as they do not the plumbing. */
export function isVisible(node: PlanNode): boolean {
  return node.kind === "stage" || node.kind === "chunk" || node.kind === "custom";
}

/** Whether it is a stage whose function could see its `ctx`. */
export function mayUseContext(node: PlanNode): boolean {
  return node.kind === "stage" &&
    (typeof node.spec.fn !== "function" || takesContext(node.spec.fn));
}

/** Whether it could call `ctx.push`. */
export function mayFeedBack(node: PlanNode): boolean {
  return node.when !== undefined && takesContext(node.when) || mayUseContext(node);
}

/**
 * Whether something else may hold the very object that this node gets: a sibling branch or, with
 * `keepsInputs`, a dead letter. A stage on the calling thread may pass on what it was given.
 */
export function sharesItems({ nodes }: Plan, node: PlanNode, keepsInputs: boolean): boolean {
  const givers = new Set(node.reads.map(({ from }) => nodes[from]!));
  for (const giver of givers) {
    if (giver.kind === "input" && keepsInputs || broadcasts(nodes, giver)) return true;
    const copies = giver.kind === "stage" && giver.spec.workers > 0 && !giver.spec.filter;
    if (!copies) { for (const { from } of giver.reads) givers.add(nodes[from]!); }
  }
  return false;
}

/** Keeps the plan's pools open until the function that this gives is called. Throws if one is closed. */
export function holdPools({ nodes }: Plan): () => void {
  const stages = nodes.flatMap((node) => node.kind === "stage" && node.spec.pool ? node.spec : []);
  const late = stages.find(({ pool }) => pool!.closed);
  if (late) {
    throw new RunError(
      `Cannot run stage ${show(late.name)}: its pool is closed. Make another with pool()`,
    );
  }
  const releases = stages.map(({ pool }) => pool!.hold());
  return () => releases.forEach((release) => release());
}

/** Whether one of its values can go to several readers. */
function broadcasts(nodes: readonly PlanNode[], { id, kind }: PlanNode): boolean {
  const readers = nodes.filter(({ reads }) => reads.some(({ from }) => from === id));
  const queues = readers.flatMap((reader) => reader.queues ?? "default");
  return kind !== "roundRobin" && new Set(queues).size < queues.length;
}
