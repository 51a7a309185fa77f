import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { IsolationError } from "../../src/errors.ts";
import { load } from "../../src/shipping/load.ts";
import { ship } from "../../src/shipping/ship.ts";
import { millrace, withFolder } from "../support/test.ts";

const spec = (fn, options) => ({ name: "s", fn, workers: 4, concurrency: 1, ...options });

/** Ships a function and loads a copy on this thread, where it sees as little as in a worker. */
export async function copy(fn, options = {}) {
  const { code, data, proxies } = await ship(spec(fn, options));
  const loaded = await load(JSON.parse(JSON.stringify(code)), {
    ...structuredClone(data),
    ...proxies,
  });
  assert.notEqual(loaded.fn, fn);
  return loaded.fn;
}

/** The error with which a function is refused. */
export async function refused(fn, options = {}) {
  const error = await ship(spec(fn, options)).then(() => undefined, (error) => error);
  assert.ok(error instanceof IsolationError, `Not refused: ${fn} (${error})`);
  return error;
}

/** Evaluates an expression, out of the reach of Bun's transpiler, the formatter and the linter. */
export const js = (source) => (0, eval)(`"use strict"; (${source})`);

/** Writes a project into a folder. "millrace" in its files names this checkout. */
export function writeProject(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text.replaceAll('"millrace"', `"${millrace}"`));
  }
}

const PRELUDE = `import { batch } from "millrace";
const outcome = (stages, item) => stages.values([item]).then(([value]) => value, (error) => error);`;

/**
 * Loads a project's first file on this thread, and gives what each of its exported functions returns.
 * That file has `batch`, and `outcome(stages, item)` for the item's value or the run's error.
 */
export function outcomesOf(files) {
  return withFolder(async (folder) => {
    const [main] = Object.keys(files);
    writeProject(folder, { ...files, [main]: `${PRELUDE}${files[main]}` });
    const outcomes = {};
    for (
      const [name, run] of Object.entries(await import(pathToFileURL(join(folder, main)).href))
    ) {
      outcomes[name] = await run();
    }
    return outcomes;
  });
}
