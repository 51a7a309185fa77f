import type { Plan, PlanNode, StageOutline } from "./plan.ts";
import { isVisible } from "./analysis.ts";

/** The stages of a plan as users see them, with the plumbing between them folded away. */
export function outline({ nodes }: Plan): StageOutline[] {
  const sources = (node: PlanNode): PlanNode[] => node.reads.map((edge) => nodes[edge.from]!);
  const isPlumbing = (node: PlanNode): boolean => node.kind !== "input" && !isVisible(node);
  /** The node and the plumbing that leads to it. */
  const approach = (node: PlanNode): PlanNode[] => [
    node,
    ...sources(node).filter(isPlumbing).flatMap(approach),
  ];
  const rotated = new Set(nodes.filter((node) => node.kind === "roundRobin").flatMap(sources));

  return nodes.filter(isVisible).map((node) => {
    const way = approach(node);
    const from = way.flatMap(sources).filter((source) => !isPlumbing(source));
    return {
      name: node.name,
      kind: node.kind === "stage"
        ? node.spec.filter ? "filter" : "stage"
        : node.kind as "chunk" | "custom",
      from: [...new Set(from.map((source) => source.name))],
      joins: way.some((step) => step.kind === "join"),
      conditional: way.some((step) => step.when),
      queues: way.find((step) => step.queues)?.queues,
      roundRobin: rotated.has(node),
      node,
    };
  });
}
