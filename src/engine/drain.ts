/** Brings a run whose input has ended to its end: flushes what is held, and announces stage ends. */
import { isVisible, mayFeedBack } from "../plan/analysis.ts";
import type { Node } from "./nodes/node.ts";
import type { ResultOrder } from "./order/result_order.ts";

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
    /** By id: the node has no entry and holds no value, nor does any node before it. */
    const drained: boolean[] = [];
    const getsNoMore = (node: Node): boolean =>
      node.idle && node.plan.reads.every((edge) => drained[edge.from]);
    for (const node of nodes) drained.push(getsNoMore(node) && !node.holding);
    // A chunk can be flushed again after feedback, but a custom stage's input ends only once.
    const final = this.feeders.every((node) => drained[node.id]);

    if (nodes.every((node) => node.idle) && !final) {
      const holders = nodes.filter((node) => node.holding);
      (holders.find((node) => node.plan.kind === "chunk") ?? holders[0])?.flush();
      return false;
    }
    for (const node of nodes) {
      if (node.plan.kind !== "chunk" && node.plan.kind !== "custom" || drained[node.id]) continue;
      if (node.holding && getsNoMore(node) && (final || node.plan.kind === "chunk")) {
        node.flush();
        return false;
      }
      // Partial chunks are appended to the results as they are flushed. Flush one node at a time, in
      // graph order, so that an ordered run always gives the same sequence.
      if (order.ordered) break;
    }
    for (const node of final ? nodes : []) {
      if (!drained[node.id] || this.announced.has(node) || !isVisible(node.plan)) continue;
      this.announced.add(node);
      node.begin();
      this.onStageEnd(node.name);
    }
    return order.size === 0 && drained.every(Boolean);
  }
}
