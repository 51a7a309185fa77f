/** Lets Node find modules by the specifiers that a compiler accepts: `./a` and `./a.js` for `./a.ts`. */
import { builtin } from "./builtin.ts";
import { spellingsOf } from "./source_text.ts";
import { bun, deno } from "./which.ts";

let registered = false;

export function resolveAsCompilersDo(): void {
  if (registered || bun || deno) return;
  registered = true;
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
