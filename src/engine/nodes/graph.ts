/** Builds the nodes of a run from its plan, and connects them. */
import type { Plan, PlanNode } from "../../plan/plan.ts";
import { ChunkNode } from "./chunk.ts";
import { CustomNode } from "./custom.ts";
import { JoinNode } from "./join.ts";
import { Node, type NodeHost } from "./node.ts";
import { Router } from "./route.ts";
import { StageNode } from "./stage.ts";

function nodeFor(plan: PlanNode, host: NodeHost): Node {
  if (plan.kind === "stage") return new StageNode(plan, host);
  if (plan.kind === "chunk") return new ChunkNode(plan, host);
  if (plan.kind === "custom") return new CustomNode(plan, host);
  return plan.kind === "join" ? new JoinNode(plan, host) : new Node(plan, host);
}

export function buildGraph(plan: Plan, host: NodeHost): Node[] {
  const nodes = plan.nodes.map((node) => nodeFor(node, host));
  const outputs = nodes.map((): Node[] => []);
  /** For each node, 1 at the id of every node from which values can reach it. */
  const upstream = nodes.map(() => new Uint8Array(nodes.length));
  for (const node of nodes) {
    for (const { from } of node.plan.reads) {
      outputs[from]!.push(node);
      upstream[node.id]![from] = 1;
      for (let id = 0; id < from; id++) upstream[node.id]![id]! |= upstream[from]![id]!;
    }
  }

  // A node has the rank of the first node that gives results of those that it can reach.
  const ranks = nodes.map(({ id }) => id);
  const leaves = ranks.filter((id) => outputs[id]!.length === 0);
  for (const { id } of nodes.toReversed()) {
    const later = outputs[id]!.map((output) => ranks[output.id]!);
    ranks[id] = later.length > 0 ? Math.min(...later) : leaves.indexOf(id);
  }

  const allJoins = nodes.filter((node) => node instanceof JoinNode);
  const forkOf = ({ plan }: Node): number => plan.kind === "join" ? plan.fork : -1;
  for (const node of nodes) {
    const { id } = node;
    const forks = allJoins.filter((join) => forkOf(join) === id);
    const joins = allJoins.filter((join) => upstream[join.id]![id] && upstream[id]![forkOf(join)]);
    const [first, second] = outputs[id]!;
    const direct = !second && joins.length + forks.length === 0 && !first?.plan.when &&
      !first?.plan.queues;
    node.connect({
      outputs: outputs[id]!,
      onlyOutput: direct ? first : undefined,
      joins,
      upstream: upstream[id]!,
      rank: ranks[id]!,
      router: new Router(node, host, nodes, forks),
      downstreamCapacity: () =>
        nodes.reduce((sum, later) => sum + (later.upstream[id] ? later.capacity : 0), 0),
    });
    if (host.order.ordered) keepOrder(node, node.plan.reads.map(({ from }) => nodes[from]!));
  }
  return nodes;
}

function isSerial(node: StageNode): boolean {
  return node.local && node.slots === 1;
}

/** Whether values leave the node in the order in which it takes them. */
function keepsOrder(node: Node): boolean {
  if (!(node instanceof StageNode)) return !(node instanceof JoinNode);
  // With these, an item that waits for its key, its limit or its retry lets later ones pass.
  const { key, rateLimit, adaptive } = node.spec;
  return isSerial(node) && !key && !rateLimit && !adaptive;
}

/** Gives a reorder buffer to the nodes that need their entries in order and would not get them so. */
function keepOrder(node: Node, sources: Node[]): void {
  if (sources.length <= 1 && sources.every((only) => only.inOrder && keepsOrder(only))) {
    node.markInOrder();
  }
  const { kind } = node.plan;
  if (node instanceof StageNode) {
    if (isSerial(node) || node.spec.key) node.requireOrder();
  } else if (kind === "chunk" || kind === "custom" || kind === "roundRobin" && !node.inOrder) {
    // The first two need its cursor in any case, as the place for what they give between two items.
    node.addReorderBuffer();
  }
}
