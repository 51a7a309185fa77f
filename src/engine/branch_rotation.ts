/**
 * Lets the branches of an unordered run take turns at the room after them. A round pumps the nodes in
 * the order of the graph, so the first branch of a merge would fill every place that came free. In an
 * ordered run it would soon have to wait for the others' results.
 */
import type { Node } from "./nodes/node.ts";
import type { RunLoop } from "./run_loop.ts";

const hasRoom = (node: Node): boolean => node.spaceAfter() > 0;
const progressOf = ({ finished, busy, emitted }: Node): number => finished + busy + emitted;

export class BranchRotation {
  /** The one that has gone longest without a turn comes first. */
  private readonly nodes: Set<Node>;
  private readonly loop: RunLoop;

  /** Gives nothing for a graph with no branches. */
  static of(nodes: readonly Node[], loop: RunLoop): BranchRotation | undefined {
    const fork = nodes.findIndex(({ outputs }) => outputs.length > 1);
    return fork < 0 ? undefined : new BranchRotation(nodes.slice(fork + 1), loop);
  }

  private constructor(nodes: readonly Node[], loop: RunLoop) {
    this.loop = loop;
    this.nodes = new Set(nodes);
  }

  /** Precedes the pumping of every node. */
  pump(): void {
    const { nodes, loop } = this;
    const due = [...nodes].filter((node) => !node.idle);
    // A node's turn may make room for one that had none, so the search begins again each time.
    for (let at; !loop.over && (at = due.findIndex(hasRoom)) >= 0;) {
      const node = due.splice(at, 1)[0]!;
      const before = progressOf(node);
      node.pump();
      if (progressOf(node) !== before && nodes.delete(node)) nodes.add(node);
    }
  }
}
