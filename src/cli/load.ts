/** Imports the user's FILE, and makes a batch of its default export. */
import { realpathSync, statSync } from "node:fs";
import { parse } from "node:path";
import { pathToFileURL } from "node:url";
import { type Batch, batch } from "../../mod.ts";
import { isBatch, withStageOptions } from "../api/batch.ts";
import { show } from "../errors.ts";
import type { Flags } from "./arguments.ts";
import { cannot, codeOf, explain, UsageError } from "./problems.ts";

export type Pipeline = Batch<unknown, unknown>;

export async function importFile(
  file: string,
): Promise<{ url: URL; exports: Record<string, unknown> }> {
  let url: URL;
  try {
    if (statSync(file).isDirectory()) throw new Error("it is a folder");
    url = pathToFileURL(realpathSync(file));
  } catch (error) {
    throw cannot(`load ${file}`, error);
  }
  if (/\.(csv|tsv|jsonl?|ndjson|txt)$/i.test(file)) {
    throw new UsageError(
      `Cannot load ${file}: FILE is the JavaScript or TypeScript module, and comes before INPUT`,
    );
  }
  try {
    return { url, exports: await import(url.href) };
  } catch (error) {
    const cause = codeOf(error) === "ERR_UNKNOWN_FILE_EXTENSION" && /\.[cm]?ts$/.test(file)
      ? "this Node does not run TypeScript. Use Node 22.18 or later, Deno, Bun, or a .js file."
      : explain(error);
    throw new UsageError(`Cannot load ${file}: ${cause}`, { cause: error });
  }
}

/** FILE's batch, with the flags in place of its stages' own options. */
export async function loadPipeline(file: string, flags: Flags<"run"> = {}): Promise<Pipeline> {
  const { url, exports } = await importFile(file);
  const main = exports.default;
  const { workers, concurrency, isolation, retry, timeout } = flags;
  const overrides = defined({ workers, concurrency, isolation, retry, timeout });
  if (isBatch(main)) return withStageOptions(main as Pipeline, overrides);
  if (typeof main !== "function") throw noPipeline(file, exports);
  if (isolation && !workers) {
    throw new UsageError("--isolation says what a worker is, so a function needs --workers too");
  }
  // A store knows a stage by its name, which must not depend on --workers.
  const anonymous = ["", "default"].includes(main.name);
  const name = (anonymous ? parse(file).name : main.name).replace(/^input$/, "stage1");
  // A worker imports the module itself, so the function keeps its imports and its scope.
  const work = (workers ? url : main) as (item: unknown) => unknown;
  return batch<unknown>().stage(work, { name, ...overrides });
}

function noPipeline(file: string, exports: Record<string, unknown>): UsageError {
  const candidate = Object.keys(exports).find((name) => isBatch(exports[name])) ??
    Object.keys(exports).find((name) => typeof exports[name] === "function");
  const found = "default" in exports ? `got ${show(exports.default)}` : "but it has none";
  const hint = candidate ? ` Try "export default ${candidate}".` : "";
  return new UsageError(
    `Cannot use ${file}: its default export must be a batch or a function, ${found}.${hint}`,
  );
}

/** Leaves out the options that were not given, so that the batch's own apply. */
export function defined<T extends object>(options: T): Partial<T> {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given) as Partial<T>;
}
