/** Turns a description into a plan: names become edges, and nested batches are laid flat. */
import { show } from "../errors.ts";
import { cores } from "../runtime/host.ts";
import type { Edge, Plan, PlanNode, StageSpec, Work } from "./plan.ts";
import { refuse } from "./rules.ts";
import type { StageDefaults } from "../types/stage_options.ts";
import { adding, type Description, type Step } from "./steps.ts";

const QUEUE_SIZE = 1000;
/** The default queue is too short to fill chunks that are worth a message, for very cheap items. */
const TRANSIT = 2000;

/** What a name stands for: one node, or every stage of a nested batch that gives results. */
interface Outlet {
  ids: number[];
  /** Its values are to be dealt round-robin, by a node that its first reader adds. */
  deals: boolean;
  read: boolean;
}

type Wiring = Partial<Pick<PlanNode, "when" | "queues" | "queueSize" | "transit">> & {
  reads: Edge[];
};

/** `inline` moves every stage to the calling thread. */
export function resolve(description: Description, inline = false): Plan {
  const nodes: PlanNode[] = [];

  function add(name: string, work: Work, wiring: Wiring): number {
    if (work.kind !== "join" && work.kind !== "deal" && work.kind !== "entry") {
      if (nodes.some((node) => node.name === name && isVisible(node))) {
        refuse(adding(name), "a nested batch already has a stage of that name");
      }
    }
    return nodes.push({ id: nodes.length, name, queueSize: 0, transit: 0, ...work, ...wiring }) - 1;
  }

  /** Adds the steps of one batch, and gives the nodes that none of its steps reads. */
  function lay(batch: Description, input: number, prefix: string, outer: StageDefaults): number[] {
    const defaults = { ...outer, ...batch.options };
    const outlets = new Map<string, Outlet>();
    outlets.set("input", { ids: [input], deals: false, read: true });
    let previous = "input";

    function edges(step: string, option: string, names: readonly string[]): Edge[] {
      return names.flatMap((as) => {
        const outlet = outlets.get(as) ?? refuse(
          adding(step),
          `${option} must name an earlier stage (${[...outlets.keys()].map(show).join(", ")}), ` +
            `got ${show(as)}`,
        );
        outlet.read = true;
        if (outlet.deals) {
          const reads = outlet.ids.map((from) => ({ from, as }));
          outlet.ids = [add(prefix + as, { kind: "deal" }, { reads })];
          outlet.deals = false;
        }
        return outlet.ids.map((from) => ({ from, as }));
      });
    }

    for (const step of batch.steps) {
      const name = prefix + step.name;
      const { from = previous, needs, when, queues, fanOut } = step.options;
      let reads = needs ? edges(name, "needs", needs) : edges(name, "from", [from].flat());
      if (needs) {
        const fork = forkOf(nodes, name, reads);
        reads = [{ from: add(name, { kind: "join", fork }, { reads }), as: name }];
      }
      const given = step.options.queueSize ?? defaults.queueSize;
      const size = given ?? QUEUE_SIZE;
      const queueSize = size === 0 ? Infinity : size;
      const wiring = { reads, when, queues: queues ? [queues].flat() : undefined, queueSize };
      let ids: number[];
      if (step.kind === "nested") {
        const entry = add(name, { kind: "entry" }, wiring);
        ids = lay(step.inner, entry, `${name}/`, { ...defaults, queueSize: given });
      } else {
        const work = workOf(step, name, defaults, inline);
        const chunked = given === undefined && work.kind === "stage" && work.spec.workers > 0;
        ids = [add(name, work, { ...wiring, transit: chunked ? TRANSIT : 0 })];
      }
      outlets.set(step.name, { ids, deals: fanOut === "round-robin", read: false });
      previous = step.name;
    }
    return [...outlets.values()].flatMap((outlet) => outlet.read ? [] : outlet.ids);
  }

  lay(description, add("input", { kind: "input" }, { reads: [] }), "", {});
  return { nodes };
}

export function isVisible(node: PlanNode): boolean {
  return node.kind === "stage" || node.kind === "chunk" || node.kind === "custom";
}

function workOf(
  step: Exclude<Step, { kind: "nested" }>,
  name: string,
  defaults: StageDefaults,
  inline: boolean,
): Work {
  if (step.kind === "chunk") return { kind: "chunk", options: step.options };
  if (step.kind === "custom") return { kind: "custom", transformer: step.transformer };
  const { options } = step;
  const workers = options.workers === "auto" ? cores() : options.workers ?? 0;
  const spec: StageSpec = {
    ...options,
    name,
    fn: step.fn,
    site: step.site,
    filter: step.kind === "filter",
    workers: inline ? 0 : workers,
    executor: inline ? undefined : options.executor,
    concurrency: inline ? 1 : options.concurrency ?? defaults.concurrency ?? 1,
    isolation: options.isolation ?? defaults.isolation ?? "auto",
    timeout: options.timeout ?? defaults.timeout,
    retry: options.retry ?? defaults.retry,
  };
  if (spec.concurrency === Infinity && (spec.workers > 0 || spec.executor)) {
    refuse(adding(name), "concurrency must be finite off the calling thread, got Infinity");
  }
  return { kind: "stage", spec };
}

/** The ids of all nodes from which values can reach these edges. */
export function upstreamOf(nodes: readonly PlanNode[], reads: readonly Edge[]): Set<number> {
  const found = new Set(reads.map((edge) => edge.from));
  for (const id of found) for (const edge of nodes[id]!.reads) found.add(edge.from);
  return found;
}

/** The last node that every path from the input to these edges passes. */
function forkOf(nodes: readonly PlanNode[], name: string, reads: readonly Edge[]): number {
  const open = new Set(reads.map((edge) => edge.from));
  while (open.size > 1) {
    const node = nodes[Math.max(...open)]!;
    if (node.kind === "chunk" || node.kind === "custom") {
      refuse(
        adding(name),
        `needs cannot join a branch with the ${node.kind} stage ${show(node.name)}, whose values ` +
          "do not belong to one item. Move that stage after the join, or merge with from",
      );
    }
    open.delete(node.id);
    for (const edge of node.reads) open.add(edge.from);
  }
  return Math.max(...open);
}
