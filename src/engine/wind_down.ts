/** Brings a run whose input has ended to its end: flushes what is held, and announces stage ends. */
import { isVisible } from "../plan/resolve.ts";
import { takesContext } from "../call/context.ts";
import type { Engine } from "./engine.ts";
import type { Node } from "./node.ts";
import { snapshot } from "./snapshot.ts";

/** Whether it could call `ctx.push`. */
export function mayFeedBack({ plan }: Node): boolean {
  if (plan.when && takesContext(plan.when)) return true;
  return plan.kind === "stage" && (plan.spec.fn instanceof URL || takesContext(plan.spec.fn));
}

export class WindDown {
  private readonly engine: Engine;
  private readonly feeders: Node[];
  private readonly announced = new Set<Node>();

  constructor(engine: Engine) {
    this.engine = engine;
    this.feeders = engine.nodes.filter(mayFeedBack);
  }

  /** Takes the next step towards the end, and tells whether that is reached. */
  step(): boolean {
    const { nodes, order } = this.engine;
    /** By id: the node has no cell and holds no value, nor does any node before it. */
    const drained: boolean[] = [];
    const dry = (node: Node): boolean => node.idle && node.plan.reads.every((e) => drained[e.from]);
    for (const node of nodes) drained.push(dry(node) && !node.holding);
    // A chunk can be flushed again after feedback, but a custom stage's input ends only once.
    const final = this.feeders.every((node) => drained[node.id]);

    if (nodes.every((node) => node.idle) && !final) {
      const holders = nodes.filter((node) => node.holding);
      (holders.find((node) => node.plan.kind === "chunk") ?? holders[0])?.flush();
      return false;
    }
    for (const node of nodes) {
      if (node.plan.kind !== "chunk" && node.plan.kind !== "custom" || drained[node.id]) continue;
      if (node.holding && dry(node) && (final || node.plan.kind === "chunk")) {
        node.flush();
        return false;
      }
      // The rests go to the end of the order, and so must go in one sequence every time.
      if (order.ordered) break;
    }
    if (final) this.announce(nodes.filter((node) => drained[node.id]));
    return order.live === 0 && drained.every(Boolean);
  }

  private announce(ended: Node[]): void {
    const { events } = this.engine;
    for (const node of ended) {
      if (this.announced.has(node) || !isVisible(node.plan)) continue;
      this.announced.add(node);
      if (!events.has("stageEnd")) continue;
      const stats = snapshot(this.engine).stages.find(({ name }) => name === node.name)!;
      events.emit("stageEnd", { stage: node.name, stats });
    }
  }
}
