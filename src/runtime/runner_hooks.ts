/** Lets a worker on Node load what a test runner does, such as `./a` and `./a.js` for `./a.ts`. */
import { builtin } from "./builtin.ts";
import { readText, spellingsOf } from "./source_text.ts";
import type { TestRunner } from "./test_runner.ts";
import { compileWithVite } from "./vite_compiler.ts";
import { bun, deno } from "./which.ts";

let registered = false;

/** A runner imports JSON without an attribute, and makes an export of each key. */
function jsonModule(text: string): string {
  const json = text.trim();
  const data = JSON.parse(json);
  const keys = data?.constructor === Object ? Object.keys(data) : [];
  const named = keys.filter((key) => key !== "default").map((key) => JSON.stringify(key))
    .map((key, at) => `const _${at} = data[${key}]; export { _${at} as ${key} };`);
  return `const data = JSON.parse(${JSON.stringify(json)}); export default data; ${named.join("")}`;
}

/** `base` is a file of the project. */
export function loadAsRunnerDoes(runner: TestRunner, base: string): void {
  if (registered || bun || deno) return;
  registered = true;
  if (runner === "Vitest") compileWithVite(base);
  builtin("node:module").registerHooks?.({
    resolve(specifier, context, next) {
      try {
        return next(specifier, context);
      } catch (error) {
        for (const other of /^(\.|file:)/.test(specifier) ? spellingsOf(specifier).slice(1) : []) {
          try {
            return next(other, context);
          } catch { /* The first error is the one to report. */ }
        }
        throw error;
      }
    },
    load(url, context, next) {
      const bare = url.endsWith(".json") && !context.importAttributes?.type &&
        [...context.conditions].includes("import");
      const text = bare && readText(url);
      if (!text) return next(url, context);
      return { format: "module", source: jsonModule(text), shortCircuit: true };
    },
  });
}
