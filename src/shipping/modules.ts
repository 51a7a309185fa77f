/** In a worker: loads the modules that the calling file imports. */
import { IsolationError, messageOf, show } from "../errors.ts";
import { loadAsRunnerDoes } from "../runtime/runner_hooks.ts";
import { importFrom } from "../runtime/import_from.ts";
import { exists } from "../runtime/source_text.ts";
import type { TestRunner } from "../runtime/test_runner.ts";
import { open } from "./imported.ts";
import type { ImportUnit, Shipment } from "./shipment.ts";

type Context = Pick<Shipment, "base" | "runner">;

/** How to make workers compile TypeScript and follow the paths of tsconfig.json. */
const LOADER: Record<TestRunner, string> = {
  Vitest: 'add test: { execArgv: ["--import", "tsx"] } to its configuration',
  Jest: 'run it as NODE_OPTIONS="--import tsx" jest',
};

/** A test runner compiles modules for its own thread only, which explains most failures to load one. */
export async function underRunner<T>(
  { base, runner }: Context,
  module: string,
  load: () => Promise<T>,
): Promise<T> {
  if (!runner) return await load();
  loadAsRunnerDoes(runner, base);
  try {
    return await load();
  } catch (cause) {
    const message = messageOf(cause);
    const { code = "", name } = Object(cause) as { code?: string; name?: string };
    const isTest = /\.(test|spec)\.\w+$|\/__tests__\//.test(module);
    const uncompiled = name === "SyntaxError" || /^(ERR_|MODULE_NOT_FOUND)/.test(code);
    if (!isTest && !uncompiled) throw cause;
    const error = new IsolationError(
      `A worker cannot load ${
        show(module)
      } without ${runner}, which runs on the calling thread only: ` +
        `${message}\n` + (isTest
          ? "Move the task out of the test file, or pass the plain function: .stage(fn, 4)."
          : `If the module needs a compiler, or the paths of tsconfig.json, install tsx and ${
            LOADER[runner]
          }.`) +
        " { inline: true } among the run's options runs every stage without workers.",
    );
    throw Object.assign(error, { cause });
  }
}

/** `import()` in shipped source. */
export function importModule(
  { base, runner }: Context,
  specifier: string,
  options: ImportCallOptions | undefined,
): Promise<unknown> {
  const named = runner === "Vitest" ? fromViteId(specifier, base) : specifier;
  return underRunner({ base, runner }, named, () => importFrom(base, named, options));
}

/** Vite has resolved the specifier, to `/@fs/path` or to a path from the project's root. */
function fromViteId(id: string, base: string): string {
  if (!id.startsWith("/")) return id;
  if (id.startsWith("/@id/")) return id.slice("/@id/".length);
  const path = id.replace(/^\/@fs\/|^\/|\?v=\w+$/g, "").replace(/[%#]/g, encodeURIComponent);
  const folders = id.startsWith("/@fs/")
    ? ["/"]
    : base.split("/").map((_, up) => "./" + "../".repeat(up));
  return folders.map((folder) => new URL(folder + path, base)).find(exists)?.href ?? id;
}

export async function openImport(code: Shipment, unit: ImportUnit): Promise<() => unknown> {
  const { base, runner, stage } = code;
  const read = await underRunner(code, unit.specifier, () => open(base, unit));
  const value = read();
  // A test runner may have renamed the function, or mocked it.
  if (
    unit.name === undefined || typeof value === "function" && (runner || value.name === unit.name)
  ) {
    return read;
  }
  throw new IsolationError(
    `Cannot run stage ${show(stage)} in workers: the program has changed \`${
      unit.path.join(".")
    }\` ` +
      `of ${
        show(unit.specifier)
      }, and a worker, which loads that module afresh, does not have the change.\n` +
      "Export the function from a module that makes it as it loads.",
  );
}
