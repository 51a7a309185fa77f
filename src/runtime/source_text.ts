/** Reads the files of the user's program. */
import { builtin } from "./builtin.ts";
import { isGranted } from "./deno_permissions.ts";

/** Gives nothing for a file that is missing or remote, or that Deno would have to ask about. */
export function readText(url: string): string | undefined {
  try {
    const path = builtin("node:url").fileURLToPath(url);
    const { readFileSync, statSync } = builtin("node:fs");
    const readable = isGranted({ name: "read", path }) && statSync(path, { throwIfNoEntry: false });
    return readable && readable.isFile() ? readFileSync(path, "utf8") : undefined;
  } catch {
    return undefined;
  }
}

/** The files that a relative specifier may mean to a compiler, the likeliest first. */
export function spellingsOf(url: string): string[] {
  const extensions = [".ts", ".js", ".tsx", ".mts", ".mjs", ".cjs", ".jsx", ".json"];
  if (/\.[cm]?jsx?$/.test(url)) return [url, url.replace(/js(x?)$/, "ts$1")];
  return [url, ...["", "/index"].flatMap((stem) => extensions.map((end) => url + stem + end))];
}
