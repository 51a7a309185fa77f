/** A stage's code on its way to a worker: JSON-like data, written by `ship` and read by `load`. */
import type { TestRunner } from "../runtime/test_runner.ts";

/** Finds a task again, although a compiler may have changed its name and its source on one side. */
export interface TaskAddress {
  url: string;
  source: string;
  /** How many tasks with the same source the module had made before. */
  nth: number;
  /** How many tasks of any source the module had made before. */
  index: number;
  name: string;
}

/** The key on `globalThis`, in a worker only, of the tasks that its modules have made. */
export const TASK_REGISTRY: unique symbol = Symbol.for("millrace.tasks");

/** The key under which a `proxy()` gives its target. It is the same in two copies of the package. */
export const PROXY: unique symbol = Symbol.for("millrace.proxy");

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
  /** Free names that a minifier has given to a compiler's helpers. */
  helpers?: [name: string, helper: string][];
  /** Where its `import()` resolves from, if not from the file that added the stage. */
  base?: string;
}

/** Something that the calling file imports, and that a worker gets in the same way. */
export interface ImportUnit {
  kind: "import";
  by: "import" | "require";
  specifier: string;
  attributes?: Record<string, string>;
  /**
   * How compiled code sees a CommonJS module. Its `default` is `module.exports`: always under
   * `"node"`, and under `"babel"` unless the module was compiled from an ES module.
   */
  interop?: "babel" | "node" | undefined;
  /** The keys that lead from the module to the value. */
  path: string[];
  /** The name of the function that the calling thread has found there. */
  name?: string | undefined;
  /** The name stands for a function that returns the value. */
  thunk?: boolean;
  /** The module may assign to this export later. */
  live?: boolean;
}

export type Unit =
  | SourceUnit
  | ImportUnit
  /** `among` has the numbers of tasks that the module may make, if it makes those that it made here. */
  | { kind: "task"; address: TaskAddress; among: number[] }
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
  /** The file that added the stage. Imports resolve from there. */
  base: string;
  /** The line of that call, or 0. */
  line: number;
  /** The test runner that compiles the program's modules on the calling thread only. */
  runner: TestRunner | null;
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
