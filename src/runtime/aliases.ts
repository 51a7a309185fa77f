/** Resolves the short names, such as `#lib/a.js` and `@/lib/a.ts`, that a project has for its own files. */
import { builtin } from "./builtin.ts";
import { isGranted } from "./deno_permissions.ts";
import { importFrom, requireIn } from "./import_from.ts";
import { deno } from "./which.ts";

/** No npm package can be named like this, so Bun does not try to install one when it is resolved. */
export const isAlias = (specifier: string): boolean => /^([#~$]|@\/)/.test(specifier);

type Resolve = (specifier: string) => string;

let byImportMap: Resolve | undefined;

/** Deno applies its import map neither to `require` nor to the files of an npm package, such as this. */
export async function loadImportMap(): Promise<void> {
  if (!deno || byImportMap) return;
  const url = "data:text/javascript,export default (name) => import.meta.resolve(name)";
  const module = await importFrom("", url).catch(() => undefined);
  byImportMap = (module as { default: Resolve } | undefined)?.default;
}

/** The URL that an alias means in the file at `base`, if the runtime can tell. */
export function aliasTarget(alias: string, base: string): string | undefined {
  const byRequire: Resolve = (name) =>
    builtin("node:url").pathToFileURL(requireIn(base).resolve(name)).href;
  // `require` reads the folders above the file, about which Deno would have to ask.
  for (const resolve of [byImportMap, isGranted({ name: "read" }) ? byRequire : undefined]) {
    try {
      const url = resolve?.(alias);
      if (url?.startsWith("file:") && !url.includes("/node_modules/")) return url;
    } catch { /* The other way may know it. */ }
  }
}
