/** Brings a run whose input has ended to its end: flushes what is held, and announces stage ends. */
import { isVisible, mayFeedBack } from "../plan/analysis.ts";
import type { Node } from "./nodes/node.ts";
import type { ResultOrder } from "./order/result_order.ts";

function getsNoMore(node: Node, drained: readonly boolean[]): boolean {
  return node.idle && node.plan.reads.every((edge) => drained[edge.from]);
}

export class Drain {
  private readonly nodes: readonly Node[];
  private readonly order: ResultOrder;
  private readonly onStageEnd: (stage: string) => void;
  private readonly feeders: Node[];
  private readonly announced = new Set<Node>();

  constructor(nodes: readonly Node[], order: ResultOrder, onStageEnd: (stage: string) => void) {
    this.nodes = nodes;
    this.order = order;
    this.onStageEnd = onStageEnd;
    this.feeders = nodes.filter(({ plan }) => mayFeedBack(plan));
  }

  /** Takes the next step towards the end, and tells whether that is reached. */
  step(): boolean {
    const { nodes, order } = this;
    const drained = this.findDrained();
    const final = this.isFinal(drained);

    if (nodes.every((node) => node.idle) && !final) {
      const holders = nodes.filter((node) => node.holding);
      (holders.find((node) => node.plan.kind === "chunk") ?? holders[0])?.flush();
      return false;
    }
    for (const node of nodes) {
      if (node.plan.kind !== "chunk" && node.plan.kind !== "custom" || drained[node.id]) continue;
      if (node.holding && getsNoMore(node, drained) && (final || node.plan.kind === "chunk")) {
        node.flush();
        return false;
      }
      // Partial chunks are appended to the results as they are flushed. Flush one node at a time, in
      // graph order, so that an ordered run always gives the same sequence.
      if (order.ordered) break;
    }
    this.announce(drained);
    return order.size === 0 && drained.every(Boolean);
  }

  /** Announces the stages that have finished their last item. It may be called while others work. */
  announce(drained: readonly boolean[] = this.findDrained()): void {
    for (const node of this.isFinal(drained) ? this.nodes : []) {
      if (!drained[node.id] || this.announced.has(node) || !isVisible(node.plan)) continue;
      this.announced.add(node);
      node.begin();
      this.onStageEnd(node.name);
    }
  }

  /** By id: the node has no entry and holds no value, nor does any node before it. */
  private findDrained(): boolean[] {
    const drained: boolean[] = [];
    for (const node of this.nodes) drained.push(getsNoMore(node, drained) && !node.holding);
    return drained;
  }

  /** A chunk can be flushed again after feedback, but a custom stage's input ends only once. */
  private isFinal(drained: readonly boolean[]): boolean {
    return this.feeders.every((node) => drained[node.id]);
  }
}
