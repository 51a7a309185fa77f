/** A checked description of a pipeline: pure data, with every default filled in. */
import type { ChunkOptions, Context, StageOptions } from "../types/stage_options.ts";
import type { PoolSpec } from "./pool.ts";

/** A stage's function, with its types erased. */
export type StageFunction = (item: unknown, ctx: Context) => unknown;

/** A custom stage. */
export type Transformer =
  | ((items: AsyncIterable<unknown>) => AsyncIterable<unknown>)
  | { readable: ReadableStream<unknown>; writable: WritableStream<unknown> };

/** Everything an executor and the policies need to know of a `.stage()` or a `.filter()`. */
export interface StageSpec extends
  Omit<
    StageOptions,
    "from" | "needs" | "when" | "queues" | "fanOut" | "workers" | "queueSize" | "timeout"
  > {
  readonly name: string;
  /** The function, or the module whose default export it is. */
  readonly fn: StageFunction | URL;
  /** The function is a predicate: only the truth of its value matters. */
  readonly filter: boolean;
  /** Its stack tells which file added the stage, from where its `import()` calls are resolved. */
  readonly site?: Error | undefined;
  /** 0 for the calling thread and for a remote executor. */
  readonly workers: number;
  /** The `pool()` that it runs in, whose size `workers` then is. */
  readonly pool?: PoolSpec | undefined;
  /** The most calls in flight, in each worker if there are any. */
  readonly concurrency: number;
  /** The range in which the concurrency tunes itself, if it does. */
  readonly adaptive?: { readonly min: number; readonly max: number } | undefined;
  readonly timeout?: number | undefined;
  /** Takes the place of `timeout` where that was given as a function. */
  readonly timeoutOf?: ((item: unknown) => number) | undefined;
  readonly isolation: "thread" | "process" | "auto";
}

export interface Edge {
  /** The `id` of an earlier node. */
  readonly from: number;
  /** The name by which the reader asked for it, which is its key in a join. */
  readonly as: string;
}

interface Placement {
  /** The position in `Plan.nodes`. */
  readonly id: number;
  readonly name: string;
  readonly reads: readonly Edge[];
  readonly when?: ((item: unknown, ctx: Context) => boolean) | undefined;
  readonly queues?: readonly string[] | undefined;
  /** Infinity where the limit is lifted. */
  readonly queueSize: number;
  /** How many more items may be on their way to workers. */
  readonly prefetchLimit: number;
}

export type Work =
  | { readonly kind: "input" }
  | { readonly kind: "stage"; readonly spec: StageSpec }
  | { readonly kind: "chunk"; readonly options: ChunkOptions }
  | { readonly kind: "custom"; readonly transformer: Transformer }
  // The last three are plumbing, which users neither name nor see.
  /** Gathers its edges into one object for each value that left the node `fork`. */
  | { readonly kind: "join"; readonly fork: number }
  /** Hands each value to one of its readers in turn. */
  | { readonly kind: "roundRobin" }
  /** The input of a nested batch. */
  | { readonly kind: "entry" };

export type PlanNode = Placement & Work;

export interface Plan {
  /** Node 0 is the input. Every edge points to an earlier node. */
  readonly nodes: readonly PlanNode[];
}

/** One stage of the graph that users see: the plan without its plumbing. */
export interface StageOutline {
  readonly name: string;
  readonly kind: "stage" | "filter" | "chunk" | "custom";
  /** The names of the stages it reads; `"input"` is the source. */
  readonly from: readonly string[];
  /** It joins `from` with `needs` instead of merging them. */
  readonly joins: boolean;
  /** It has a `when`. */
  readonly conditional: boolean;
  readonly queues: readonly string[] | undefined;
  readonly roundRobin: boolean;
  /** The plan's own node, for its options. */
  readonly node: PlanNode;
}
