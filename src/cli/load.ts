/** Imports the user's FILE, and makes a batch of its default export. */
import { Buffer } from "node:buffer";
import { realpathSync, statSync } from "node:fs";
import { parse, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { type Batch, batch } from "../../mod.ts";
import { isBatch, mayHaveStore, withStageOptions } from "../api/batch.ts";
import { show, toError } from "../errors.ts";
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
  if (/\.(csv|tsv|jsonl?|ndjson|txt|gz)$/i.test(file)) {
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
  if (isBatch(main)) return withStageOptions(main as Pipeline, overridesOf(flags));
  if (typeof main !== "function") throw noPipeline(file, exports);
  return oneStage(main as Work, url, parse(file).name, flags);
}

/** The batch of `--eval`. The expression becomes a module, which a worker can import too. */
export async function loadExpression(code: string, flags: Flags<"run">): Promise<Pipeline> {
  const expression = code.replace(/[\s;]+$/, "");
  const here = JSON.stringify(resolve("[eval]"));
  // A module without a file can import nothing but built-in modules, so it gets `require`.
  const source =
    `import { createRequire } from "node:module"; const require = createRequire(${here}); ` +
    `export default (${expression}\n);\n//# sourceURL=millrace:eval`;
  const url = new URL(`data:text/javascript;base64,${Buffer.from(source).toString("base64")}`);
  let main: unknown;
  try {
    // Compiled first, because some runtimes would put the whole URL into a syntax error.
    new Function(`return async () => (${expression}\n)`);
    main = (await import(url.href)).default;
  } catch (error) {
    throw new UsageError(`Cannot use --eval: ${toError(error)}. ${EXPRESSION}`, { cause: error });
  }
  if (typeof main === "function") return oneStage(main as Work, url, "eval", flags);
  throw new UsageError(`Cannot use --eval: it gives ${show(main)}. ${EXPRESSION}`);
}

const EXPRESSION = "It must be a JavaScript function, such as '(row) => row.name'.";

type Work = (item: unknown) => unknown;

function overridesOf({ workers, concurrency, isolation, retry, timeout, rate }: Flags<"run">) {
  return defined({ workers, concurrency, isolation, retry, timeout, rateLimit: rate });
}

/** `url` is the module whose default export `main` is. */
function oneStage(main: Work, url: URL, otherName: string, flags: Flags<"run">): Pipeline {
  const { workers, isolation } = flags;
  if (isolation && !workers) {
    throw new UsageError(
      "--isolation chooses the kind of worker, so a function needs --workers too",
    );
  }
  // A store knows a stage by its name, which must not depend on --workers.
  const anonymous = ["", "default"].includes(main.name);
  const name = (anonymous ? otherName : main.name).replace(/^input$/, "stage1");
  // A worker imports the module itself, so the function keeps its imports and its scope.
  const work = (workers ? url : main) as Work;
  return batch<unknown>().stage(work, { name, ...overridesOf(flags) });
}

/** Whether a run has a store: that of `--store`, or the batch's own. */
export function isStored(pipeline: Pipeline, flag: string | URL | undefined): boolean {
  return flag !== undefined || mayHaveStore(pipeline);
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
