/** Turns a description into a plan: names become edges, and nested batches are laid flat. */
import { isGeneratorFunction } from "../call/classify.ts";
import { show } from "../errors.ts";
import { cores } from "../runtime/host.ts";
import type { ConcurrencyRange, StageDefaults } from "../types/stage_options.ts";
import { isVisible, mayUseContext } from "./analysis.ts";
import type { Edge, Plan, PlanNode, StageSpec, Work } from "./plan.ts";
import { checkFit, isPool, specOf } from "./pool.ts";
import { refuse } from "./rules.ts";
import { adding, type Description, type Step } from "./steps.ts";

/** Enough to ride out a slow call at most rates, and a few megabytes of ordinary records. */
const QUEUE_SIZE = 1000;
/** The default queue is too short to fill messages of very cheap items (bench: trivial). */
const PREFETCH_LIMIT = 2000;
/** With this many times as much, two workers get messages of the largest size (bench: processes). */
const HELD_PREFETCH_FACTOR = 4;
/** By default a queue holds no more chunks than have this many items, so that a source is not read far ahead. */
const QUEUED_IN_CHUNKS = 25_000;
const MAX_AUTO_CONCURRENCY = 256;

/** What a name stands for: one node, or every stage of a nested batch that gives results. */
interface Named {
  ids: number[];
  /** Its values are to go round-robin, by a node that its first reader adds. */
  roundRobin: boolean;
  read: boolean;
}

/** One batch, the outer one or a nested one, while its steps are being added. */
interface Scope {
  readonly prefix: string;
  readonly defaults: StageDefaults;
  readonly names: Map<string, Named>;
  previous: string;
}

type Wiring = Partial<Pick<PlanNode, "when" | "queues" | "queueSize" | "prefetchLimit">> & {
  reads: Edge[];
};

/** `inline` moves every stage to the calling thread. */
export function resolve(description: Description, inline = false): Plan {
  return { nodes: new Planner(description, inline).nodes };
}

/** The plan for a run that holds all its inputs and results. Items in transit to a lone stage then cost nothing. */
export function withAllHeld(plan: Plan): Plan {
  const [input, stage, ...later] = plan.nodes;
  if (later.length > 0) return plan;
  const prefetchLimit = HELD_PREFETCH_FACTOR * stage!.prefetchLimit;
  return { nodes: [input!, { ...stage!, prefetchLimit }] };
}

/** Makes a plan step by step, so that checking one more step does not resolve the others again. */
export class Planner {
  readonly nodes: PlanNode[] = [];
  private readonly inline: boolean;
  private readonly visibleNames = new Set<string>();
  /** By node, the inputs that each of its values may stand for: above 1 behind a `.chunk()`. */
  private readonly chunkSizes: number[] = [];
  private readonly outer: Scope;

  constructor(description: Description, inline = false) {
    this.inline = inline;
    this.outer = this.addBatch(
      description,
      this.addNode("input", { kind: "input" }, { reads: [] }),
      "",
      {},
    );
  }

  /** Throws a `ConfigError` for a step that does not fit, after which the planner is of no more use. */
  add(step: Step, scope: Scope = this.outer): void {
    const { prefix, defaults } = scope;
    const name = prefix + step.name;
    const { from = scope.previous, needs, when, fanOut } = step.options;
    const queues = step.options.queues ? [step.options.queues].flat() : undefined;
    let reads = this.edges(scope, name, needs ? "needs" : "from", needs ?? [from].flat());
    if (needs) {
      const fork = forkOf(this.nodes, name, reads);
      reads = [{ from: this.addNode(name, { kind: "join", fork }, { reads }), as: name }];
    } else if (queues && step.options.from === undefined) this.checkQueues(name, queues, reads);
    const given = step.options.queueSize ?? defaults.queueSize;
    const size = given ?? QUEUE_SIZE;
    const wiring = { reads, when, queues, queueSize: size === 0 ? Infinity : size };
    let ids: number[];
    if (step.kind === "nested") {
      const entry = this.addNode(name, { kind: "entry" }, wiring);
      const { names } = this.addBatch(step.inner, entry, `${name}/`, {
        ...defaults,
        queueSize: given,
      });
      ids = [...names.values()].flatMap((named) => named.read ? [] : named.ids);
    } else {
      const work = workOf(step, name, defaults, this.inline);
      const limits = given === undefined ? defaultLimits(work, this.itemsPerValue(reads)) : {};
      ids = [this.addNode(name, work, { ...wiring, ...limits })];
    }
    scope.names.set(step.name, { ids, roundRobin: fanOut === "round-robin", read: false });
    scope.previous = step.name;
  }

  private addBatch(batch: Description, input: number, prefix: string, outer: StageDefaults): Scope {
    const names = new Map([["input", { ids: [input], roundRobin: false, read: true }]]);
    const scope = { prefix, defaults: { ...outer, ...batch.options }, names, previous: "input" };
    for (const step of batch.steps) this.add(step, scope);
    return scope;
  }

  private addNode(name: string, work: Work, wiring: Wiring): number {
    const node = {
      id: this.nodes.length,
      name,
      queueSize: 0,
      prefetchLimit: 0,
      ...work,
      ...wiring,
    };
    if (isVisible(node)) {
      if (this.visibleNames.has(name)) {
        refuse(
          adding(name),
          "a nested batch already has a stage of that name. Choose another name",
        );
      }
      this.visibleNames.add(name);
    }
    const perValue = this.itemsPerValue(node.reads);
    const splits = work.kind === "custom" ||
      work.kind === "stage" && isGeneratorFunction(work.spec.fn);
    const size = work.kind === "chunk" && Number.isFinite(work.options.size)
      ? work.options.size!
      : 1;
    this.chunkSizes.push(splits ? 1 : perValue * size);
    return this.nodes.push(node) - 1;
  }

  private itemsPerValue(reads: readonly Edge[]): number {
    return reads.reduce((most, { from }) => Math.max(most, this.chunkSizes[from]!), 1);
  }

  private edges(
    { names, prefix }: Scope,
    step: string,
    option: string,
    wanted: readonly string[],
  ): Edge[] {
    return wanted.flatMap((as) => {
      const named = names.get(as) ?? refuse(
        adding(step),
        `${option} must name an earlier stage (${[...names.keys()].map(show).join(", ")}), ` +
          `got ${show(as)}`,
      );
      named.read = true;
      if (named.roundRobin) {
        const reads = named.ids.map((from) => ({ from, as }));
        named.ids = [this.addNode(prefix + as, { kind: "roundRobin" }, { reads })];
        named.roundRobin = false;
      }
      return named.ids.map((from) => ({ from, as }));
    });
  }

  /** Refuses the second reader of a router that, for want of `from`, would read the first reader. */
  private checkQueues(name: string, queues: string[], [edge, other]: Edge[]): void {
    const sibling = this.nodes[edge!.from]!;
    const mayRoute = sibling.kind !== "chunk" &&
      (sibling.kind !== "stage" || mayUseContext(sibling));
    if (other || !sibling.queues || mayRoute || queues.includes("default")) return;
    const routers = sibling.reads.map(({ as }) => as);
    refuse(
      adding(name),
      `it has no from option, so it reads the stage before it, ${
        show(sibling.name)
      }, which sends nothing to ` +
        `${queues.map(show).join(" or ")}. Give it { from: ${
          show(routers.length > 1 ? routers : routers[0])
        } }`,
    );
  }
}

function defaultLimits(work: Work, itemsPerValue: number): Omit<Wiring, "reads"> {
  if (work.kind === "chunk") return {};
  const { workers = 0, concurrency = 1 } = work.kind === "stage" ? work.spec : {};
  const chunks = Math.ceil(QUEUED_IN_CHUNKS / itemsPerValue);
  const slots = concurrency * (workers || 1);
  const queueSize = Math.min(QUEUE_SIZE, Math.max(chunks, 2 * slots));
  return { queueSize, prefetchLimit: workers > 0 ? PREFETCH_LIMIT * queueSize / QUEUE_SIZE : 0 };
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
  // A stage of a nested batch has not seen the default of the batch around it.
  const given = inline || options.executor ? 0 : options.workers ?? defaults.workers ?? 0;
  const pool = isPool(given) ? specOf(given) : undefined;
  const workers = pool?.size ?? (given === "auto" ? cores() : given as number);
  const concurrency = options.concurrency ?? defaults.concurrency ?? 1;
  const adaptive = typeof concurrency === "number" ? undefined : rangeOf(name, concurrency);
  const timeout = options.timeout ?? defaults.timeout;
  if (options.perKey !== undefined && !options.key) {
    refuse(adding(name), `perKey needs key, got ${options.perKey} without one`);
  }
  const spec: StageSpec = {
    ...options,
    name,
    fn: step.fn,
    site: step.site,
    filter: step.kind === "filter",
    workers,
    pool,
    executor: inline ? undefined : options.executor,
    concurrency: inline ? 1 : adaptive?.max ?? concurrency as number,
    adaptive: inline ? undefined : adaptive,
    isolation: options.isolation ?? defaults.isolation ?? "auto",
    timeout: typeof timeout === "function" ? undefined : timeout,
    timeoutOf: typeof timeout === "function" ? timeout : undefined,
    retry: options.retry ?? defaults.retry,
  };
  if (spec.concurrency === Infinity && (spec.workers > 0 || spec.executor)) {
    refuse(adding(name), "concurrency must be finite with workers or an executor, got Infinity");
  }
  if (pool) checkFit(spec, pool);
  return { kind: "stage", spec };
}

function rangeOf(name: string, given: "auto" | ConcurrencyRange): Required<ConcurrencyRange> {
  const { min = 1, max = Math.max(min, MAX_AUTO_CONCURRENCY) } = given === "auto" ? {} : given;
  if (min > max) refuse(adding(name), `concurrency.min must be at most max (${max}), got ${min}`);
  return { min, max };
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
