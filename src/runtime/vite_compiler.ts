/** In a worker under Vitest: compiles TypeScript with the compiler that the project's Vite uses. */
import { builtin } from "./builtin.ts";
import { requireIn } from "./import_from.ts";
import { readText } from "./source_text.ts";
import { process } from "./which.ts";

type Compile = (source: string, path: string) => string;

/** Vite has used Rolldown since version 8, and esbuild before. */
function findCompiler(base: string): Compile | undefined {
  try {
    const from = (require: NodeJS.Require, name: string) =>
      builtin("node:module").createRequire(require.resolve(`${name}/package.json`));
    const require = from(from(requireIn(base), "vitest"), "vite");
    if (!require("./package.json").dependencies.rolldown) {
      const { transformSync } = require("esbuild");
      return (source, sourcefile) =>
        transformSync(source, { loader: "ts", target: "es2022", sourcefile }).code;
    }
    const { transformSync } = require("rolldown/utils");
    return (source, path) => {
      const { code, errors } = transformSync(path, source, { target: "es2022" });
      if (errors.length > 0) throw new SyntaxError(errors[0].message);
      return code;
    };
  } catch {
    // Node's own stripping of types is left.
    return undefined;
  }
}

/** Node alone refuses an enum, and an import of a type that does not say `type`. */
export function compileWithVite(base: string): void {
  const flags = `${process.execArgv} ${process.env.NODE_OPTIONS}`;
  if (/\btsx\b/.test(flags)) return;
  let compiler: { compile: Compile | undefined } | undefined;
  builtin("node:module").registerHooks?.({
    load(url, context, next) {
      const source = /^file:(?!.*\/node_modules\/).*\.m?ts$/.test(url) ? readText(url) : undefined;
      const compile = source && (compiler ??= { compile: findCompiler(base) }).compile;
      if (!compile) return next(url, context);
      const path = builtin("node:url").fileURLToPath(url);
      return { format: "module", source: compile(source, path), shortCircuit: true };
    },
  });
}
