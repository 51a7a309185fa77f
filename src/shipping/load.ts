/** In a worker: turns a shipment back into functions. */
import { IsolationError, notAFunction, show } from "../errors.ts";
import type { StageFunction } from "../plan/plan.ts";
import { COMPILER_HELPERS, define, rename } from "./compiler_helpers.ts";
import {
  IMPORT,
  type Shipment,
  type SourceUnit,
  TASK_REGISTRY,
  type TaskAddress,
  type TaskRegistry,
} from "./shipment.ts";

interface Loaded {
  fn: StageFunction;
  setup?: () => unknown;
  teardown?: (state: unknown) => unknown;
}

/** `bindings` holds the captured data and the proxies, by name. */
export async function load(code: Shipment, bindings: Record<string, unknown>): Promise<Loaded> {
  const values: unknown[] = [];
  const valueOf = (to: string | number) => typeof to === "number" ? values[to] : bindings[to];
  const helpers = {
    ...COMPILER_HELPERS,
    [IMPORT]: code.base === null ? undefined : importer(code.base),
  };

  let waiting: { position: number; unit: SourceUnit; compiled: Compiled }[] = [];
  for (const [position, unit] of code.units.entries()) {
    if (unit.kind === "task") values[position] = await findTask(code.stage, unit.address);
    else if (unit.kind === "module") values[position] = await findDefault(code.stage, unit.url);
    else waiting.push({ position, unit, compiled: compile(code.stage, unit, helpers) });
  }

  const all = waiting;
  const connect = () => {
    for (const { path, value } of code.grafts) {
      const owner = path.slice(0, -1).reduce((at, key) => at[key] as typeof at, bindings);
      define(owner, path.at(-1)!, valueOf(value));
    }
    for (const [position, binding] of code.properties) {
      if (values[position]) Object.assign(values[position], bindings[binding]);
    }
    for (const { unit, compiled } of all) compiled.bind(unit.scope.map(([, to]) => valueOf(to)));
  };
  // Making a class runs its `extends` and its static fields, which may need other units. So a unit
  // waits for those it names; of units that name each other, the first that can be made goes first.
  while (waiting.length > 0) {
    connect();
    const eager = waiting.filter(({ unit }) => unit.source.startsWith("(class"));
    let ready = waiting.filter((entry) => !eager.includes(entry));
    if (ready.length === 0) {
      ready = eager.filter(({ unit, position }) =>
        unit.scope.every(([, to]) => typeof to === "string" || to === position || to in values)
      );
    }
    const errors: unknown[] = [];
    for (const { position, unit, compiled } of ready.length > 0 ? ready : eager) {
      try {
        const made = compiled.make();
        const fn = unit.method ? onlyMember(made) : made;
        if (unit.name && fn.name !== unit.name) rename(fn, unit.name);
        values[position] = fn;
        if (ready.length === 0) break;
      } catch (error) {
        errors.push(error);
      }
    }
    const left = waiting.filter(({ position }) => !(position in values));
    if (left.length === waiting.length) throw errors[0];
    waiting = left;
  }
  connect();

  const loaded: Loaded = { fn: values[code.fn] as StageFunction };
  if (code.setup !== null) loaded.setup = values[code.setup] as () => unknown;
  if (code.teardown !== null) loaded.teardown = values[code.teardown] as () => unknown;
  return loaded;
}

interface Compiled {
  make(): { name: string };
  /** Sets the free names of the source, in the order of the unit's `scope`. */
  bind(values: unknown[]): void;
}

function compile(stage: string, unit: SourceUnit, helpers: Record<string, unknown>): Compiled {
  const names = unit.scope.map(([name]) => name).join();
  const label = [stage, ...unit.name && unit.name !== stage ? [unit.name] : []]
    .map((part) => part.replace(/[^\p{L}\p{N}_$.-]/gu, "_")).join("/");
  // The source starts on the first line, so a stack trace counts lines from the function's own.
  const text = `(function({${Object.keys(helpers)}}){return function(${names}){"use strict";` +
    `return{bind(){[${names}]=arguments[0]},make:()=>${unit.source}}}()})\n` +
    `//# sourceURL=millrace:stage/${label}`;
  return (0, eval)(text)(helpers);
}

function onlyMember(literal: object): { name: string } {
  const { value, get, set } = Object.values(Object.getOwnPropertyDescriptors(literal))[0]!;
  return value ?? get ?? set;
}

function importer(base: string): (specifier: unknown, options?: unknown) => Promise<unknown> {
  return async (specifier, options) => {
    const { importFrom } = await import("../runtime/import_from.ts");
    return importFrom(base, String(specifier), options as ImportCallOptions | undefined);
  };
}

function importModule(url: string): Promise<Record<string, unknown>> {
  // `task` records what it makes only where this exists, and any module may import a task's module.
  (globalThis as { [TASK_REGISTRY]?: TaskRegistry })[TASK_REGISTRY] ??= [];
  return import(url);
}

async function findDefault(stage: string, url: string): Promise<unknown> {
  const module = await importModule(url);
  if (typeof module.default === "function") return module.default;
  const others = Object.keys(module).filter((name) => name !== "default");
  throw new IsolationError(
    `${notAFunction(stage, url, module.default)}.` +
      (others.length > 0 ? ` The module exports ${others.join(", ")}.` : ""),
  );
}

async function findTask(stage: string, wanted: TaskAddress): Promise<unknown> {
  await importModule(wanted.url);
  const found = (globalThis as { [TASK_REGISTRY]?: TaskRegistry })[TASK_REGISTRY]!.find((
    { address },
  ) =>
    address.url === wanted.url && address.source === wanted.source && address.nth === wanted.nth
  );
  if (found) return found.fn;
  throw new IsolationError(
    `Cannot run stage ${show(stage)} in workers: a worker loaded ${wanted.url}, which did not ` +
      `make the task ${show(wanted.name || wanted.source)}.\n` +
      "Call task(import.meta.url, fn) at the top level of that module, not inside a function or " +
      "a condition, and do not change the file while the program runs.",
  );
}
