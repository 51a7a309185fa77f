/**
 * Lets the branches of an unordered run take turns at the room after them. A round pumps the nodes in
 * the order of the graph, so the first branch of a merge would fill every place that came free. In an
 * ordered run it would soon have to wait for the others' results.
 */
import type { Node } from "./nodes/node.ts";
import type { RunLoop } from "./run_loop.ts";

/** A node that has seen each of the others have about this many turns goes first, whatever their priority. */
const MAX_TURNS_MISSED = 32;

export const isFork = ({ outputs }: Node): boolean => outputs.length > 1;
const hasRoom = (node: Node): boolean => node.spaceAfter() > 0;
const progressOf = ({ finished, busy, emitted }: Node): number => finished + busy + emitted;

export class BranchRotation {
  /** Each with the number of its last turn. */
  private readonly nodes: Map<Node, number>;
  private turns = 0;
  private readonly loop: RunLoop;

  /** The graph must have branches. Only the nodes after its first fork take turns. */
  constructor(nodes: readonly Node[], loop: RunLoop) {
    this.loop = loop;
    this.nodes = new Map(nodes.slice(nodes.findIndex(isFork) + 1).map((node) => [node, 0]));
  }

  /** Precedes the pumping of every node. */
  pump(): void {
    const { nodes, loop } = this;
    const due = [...nodes.keys()].filter((node) => !node.idle).sort(this.compare);
    // A node's turn may make room for one that had none, so the search begins again each time.
    for (let at; !loop.over && (at = due.findIndex(hasRoom)) >= 0;) {
      const node = due.splice(at, 1)[0]!;
      const before = progressOf(node);
      node.pump();
      if (progressOf(node) !== before) nodes.set(node, ++this.turns);
    }
  }

  /** By priority, then by the order of a reader's `queues`, then by the time since the last turn. */
  private readonly compare = (a: Node, b: Node): number => {
    const { nodes, turns } = this;
    const [lastOfA, lastOfB] = [nodes.get(a)!, nodes.get(b)!];
    const isOverdue = turns - Math.min(lastOfA, lastOfB) > MAX_TURNS_MISSED * nodes.size;
    const urgency = b.nextPriority - a.nextPriority ||
      a.wiring.router.lastRank - b.wiring.router.lastRank;
    return (isOverdue ? 0 : urgency) || lastOfA - lastOfB;
  };
}
