/** Loads a module as another file would. */
import { builtin } from "./builtin.ts";

type Import = (specifier: string, options?: ImportCallOptions) => Promise<unknown>;

const importers = new Map<string, Promise<Import>>();

export async function importFrom(
  base: string,
  specifier: string,
  options?: ImportCallOptions,
): Promise<unknown> {
  if (/^\.{0,2}\//.test(specifier)) {
    return import(
      new URL(specifier, base).href,
      options
    );
  }
  // Deno refuses `npm:`, `jsr:` and `https:` to a file of an npm package, which this may be.
  if (/^(node|file|data):/.test(specifier) || !base.startsWith("file:")) {
    return import(specifier, options);
  }
  if (!importers.has(base)) importers.set(base, importerIn(base));
  return (await importers.get(base)!)(specifier, options);
}

/**
 * No runtime has a stable way to resolve a package for another file with the conditions of `import`
 * (`require.resolve` misses ESM-only packages). But each can compile a module under that file's name.
 */
async function importerIn(base: string): Promise<Import> {
  const { Module } = builtin("node:module");
  const file = builtin("node:url").fileURLToPath(new URL("./[millrace].cjs", base));
  const module = new Module(file) as InstanceType<typeof Module> & {
    _compile(source: string, file: string): void;
  };
  module.filename = file;
  module._compile("module.exports = (specifier, options) => import(specifier, options);", file);
  return module.exports;
}

/** `require()` as if it were written in another file. */
export function requireIn(base: string): NodeJS.Require {
  return builtin("node:module").createRequire(builtin("node:url").fileURLToPath(base));
}
