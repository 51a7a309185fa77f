/** In a worker: finds the units that live in modules. */
import { IsolationError, notAFunction, show } from "../errors.ts";
import { noteModule } from "./ancestry.ts";
import { defaultOf } from "./default_export.ts";
import {
  type Shipment,
  type SourceUnit,
  TASK_REGISTRY,
  type TaskRegistry,
  type Unit,
} from "./shipment.ts";

const scope = globalThis as { [TASK_REGISTRY]?: TaskRegistry };

/** Gives a function that reads the unit's value. */
export async function find(
  code: Shipment,
  unit: Exclude<Unit, SourceUnit>,
): Promise<() => unknown> {
  // `task` records what it makes only where this exists, and any module may import a task's module.
  scope[TASK_REGISTRY] ??= [];
  if (unit.kind === "import") return (await import("./modules.ts")).openImport(code, unit);
  const found = await (unit.kind === "task" ? findTask(code, unit) : findDefault(code, unit.url));
  return () => found;
}

async function importUrl(code: Shipment, url: string): Promise<Record<string, unknown>> {
  noteModule(url);
  const load = () => import(url);
  return code.runner ? (await import("./modules.ts")).underRunner(code, url, load) : load();
}

async function findDefault(code: Shipment, url: string): Promise<unknown> {
  const module = await importUrl(code, url);
  const fn = defaultOf(module);
  if (typeof fn === "function") return fn;
  const others = Object.keys(module).filter((name) => name !== "default");
  throw new IsolationError(
    `${notAFunction(code.stage, url, module.default)}.` +
      (others.length > 0 ? ` The module exports ${others.join(", ")}.` : ""),
  );
}

async function findTask(code: Shipment, unit: Unit & { kind: "task" }): Promise<unknown> {
  const { address: wanted, among } = unit;
  await importUrl(code, wanted.url);
  const tasks = scope[TASK_REGISTRY]!.filter(({ address }) => address.url === wanted.url);
  const same = tasks.find(({ address }) =>
    address.source === wanted.source && address.nth === wanted.nth
  );
  // Where only one side has compiled the module, the texts differ, but not the order of the tasks.
  const found = same ?? (among.includes(tasks.length) ? tasks[wanted.index] : undefined);
  if (found) return found.fn;
  throw new IsolationError(
    `Cannot run stage ${
      show(code.stage)
    } in workers: a worker loaded ${wanted.url}, which did not ` +
      `make the task ${show(wanted.name || wanted.source)}.\n` +
      "Call task() at the top level of that module, not inside a function or " +
      "a condition, and do not change the file while the program runs.",
  );
}
