/** A stage's code on its way to a worker: JSON-like data, written by `ship` and read by `load`. */

/** Finds a task again without relying on any name, which a minifier may change. */
export interface TaskAddress {
  url: string;
  source: string;
  /** How many tasks with the same source the module had made before. */
  nth: number;
  name: string;
}

/** The key on `globalThis`, in a worker only, of the tasks that its modules have made. */
export const TASK_REGISTRY: unique symbol = Symbol.for("millrace.tasks");

export type TaskRegistry = { address: TaskAddress; fn: unknown }[];

/** A function that travels as text. */
export interface SourceUnit {
  kind: "source";
  /** An expression; for a method, an object literal that holds nothing else. */
  source: string;
  method: boolean;
  name: string;
  /** Each free name of the source, and the binding or the unit that it stands for. */
  scope: [name: string, to: string | number][];
}

type Unit =
  | SourceUnit
  | { kind: "task"; address: TaskAddress }
  | { kind: "module"; url: string };

/** A function or a proxy that was taken out of captured data, and the place to put it back. */
interface Graft {
  /** The name of a binding, then the keys that lead into it. */
  path: string[];
  /** A binding or a unit. */
  value: string | number;
}

export interface Shipment {
  stage: string;
  /** The URL against which `import()` in shipped source resolves, if any source has one. */
  base: string | null;
  units: Unit[];
  grafts: Graft[];
  /** Units that have properties of their own, each with the binding that holds those. */
  properties: [unit: number, binding: string][];
  /** Positions in `units`. */
  fn: number;
  setup: number | null;
  teardown: number | null;
}

/** Replaces the keyword in `import(...)`. It is as long, so columns in stack traces stay true. */
export const IMPORT = "$mport";
