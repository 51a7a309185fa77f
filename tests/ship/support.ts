import assert from "node:assert/strict";
import { IsolationError } from "../../src/errors.ts";
import { load } from "../../src/shipping/load.ts";
import { ship } from "../../src/shipping/ship.ts";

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
