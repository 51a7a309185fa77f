/** In a worker: turns a shipment back into functions. */
import type { StageFunction } from "../plan/plan.ts";
import { COMPILER_HELPERS, define, rename } from "./compiler_helpers.ts";
import { find } from "./find.ts";
import { labelFor } from "./frames.ts";
import { IMPORT, type Shipment, type SourceUnit } from "./shipment.ts";

interface Loaded {
  fn: StageFunction;
  setup?: () => unknown;
  teardown?: (state: unknown) => unknown;
}

/** `bindings` holds the captured data and the proxies, by name. */
export async function load(code: Shipment, bindings: Record<string, unknown>): Promise<Loaded> {
  const values: unknown[] = [];
  const valueOf = (to: string | number) => typeof to === "number" ? values[to] : bindings[to];

  /** Reads the imports that their modules may yet assign to, by position. */
  const live = new Map<string | number, () => unknown>();
  for (const [position, unit] of code.units.entries()) {
    if (unit.kind === "source") continue;
    const read = await find(code, unit);
    values[position] = read();
    if (unit.kind === "import" && (unit.live || values[position] == null)) live.set(position, read);
  }
  let waiting = code.units.flatMap((unit, position) =>
    unit.kind === "source" ? { position, unit, compiled: compile(code, unit, live) } : []
  );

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

function compile(
  code: Shipment,
  unit: SourceUnit,
  live: Map<string | number, () => unknown>,
): Compiled {
  const helpers = { ...COMPILER_HELPERS, [IMPORT]: importer(unit.base ?? code.base, code.runner) };
  const names = unit.scope.map(([name, to]) => live.has(to) ? "" : name);
  const supplied = [
    ...Object.keys(helpers),
    ...(unit.helpers ?? []).map(([name, of]) => `${of}:${name}`),
  ];
  const getters = Object.create(null);
  for (const [name, to] of unit.scope) {
    if (live.has(to)) Object.defineProperty(getters, name, { get: live.get(to)! });
  }
  // `with` slows every name that is looked up through it, so the busiest globals are declared inside.
  const quick = ["Math", "Number", "Array", "Object", "String"].filter((name) =>
    !(name in getters)
  );
  const lookUp = names.includes("") ? `with(arguments[1]){const{${quick}}=globalThis;` : "{";
  // The source starts on the first line, so a stack trace counts lines from the function's own.
  const before = `(function({${supplied}}){${lookUp}return function(${names.filter(Boolean)}){` +
    `"use strict";return{bind(){[${names}]=arguments[0]},make:()=>`;
  const label = labelFor(code, unit, before.length);
  return (0, eval)(`${before}${unit.source}}}()}})\n//# sourceURL=${label}`)(helpers, getters);
}

function onlyMember(literal: object): { name: string } {
  const { value, get, set } = Object.values(Object.getOwnPropertyDescriptors(literal))[0]!;
  return value ?? get ?? set;
}

function importer(base: string, runner: Shipment["runner"]) {
  return async (specifier: unknown, options?: ImportCallOptions) => {
    const { importModule } = await import("./modules.ts");
    return importModule({ base, runner }, String(specifier), options);
  };
}
