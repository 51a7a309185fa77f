/** Lets a worker on Node load what a test runner does, such as `./a` and `./a.js` for `./a.ts`. */
import { builtin } from "./builtin.ts";
import { spellingsOf } from "./source_text.ts";
import type { TestRunner } from "./test_runner.ts";
import { compileWithVite } from "./vite_compiler.ts";
import { bun, deno } from "./which.ts";

let registered = false;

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
  });
}
