/** Finds the module that workers run when millrace is part of a bundle. */
import { builtin } from "../../runtime/builtin.ts";
import { callerOf } from "../../runtime/import_base.ts";
import { requireIn } from "../../runtime/import_from.ts";
import { exists } from "../../runtime/source_text.ts";
import { entryInPackage, here, mayHaveMoved } from "./entry_url.ts";

function installed(bundle: string): URL | undefined {
  try {
    const manifest = requireIn(bundle).resolve("millrace/package.json");
    return new URL("./dist/src/worker/entry.js", builtin("node:url").pathToFileURL(manifest));
  } catch {
    return undefined;
  }
}

/** `site` tells where the bundle is, if `import.meta.url` does not. */
export function entryOfBundle(site: Error | undefined): URL | undefined {
  const bundle = here && !mayHaveMoved ? here : callerOf(site)?.url;
  const near = bundle === undefined ? [] : [
    ...["js", "mjs", "cjs"].map((extension) => new URL(`./millrace_worker.${extension}`, bundle)),
    installed(bundle),
  ];
  return [...near, entryInPackage()].find((url) => url && exists(url));
}
