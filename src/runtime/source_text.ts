/** Reads the files of the user's program. */
import { builtin } from "./builtin.ts";
import { isGranted } from "./deno_permissions.ts";
import { bun, deno } from "./which.ts";

/** Gives nothing for a file that is missing or remote, or that Deno would have to ask about. */
export function readText(url: string): string | undefined {
  try {
    const path = builtin("node:url").fileURLToPath(url);
    if (!isGranted({ name: "read", path })) return undefined;
    // Loading node:fs takes Deno 10 ms, and Bun 5 ms.
    return deno ? deno.readTextFileSync(path) : builtin("node:fs").readFileSync(path, "utf8");
  } catch {
    return undefined;
  }
}

/** The same, for a caller that can wait, which spares Bun node:fs too. */
export async function readTextSoon(url: string): Promise<string | undefined> {
  if (!bun || !url.startsWith("file:")) return readText(url);
  return await bun.file(new URL(url)).text().catch(() => undefined);
}

export function exists(url: URL): boolean {
  return url.protocol === "file:" && builtin("node:fs").existsSync(url);
}

/** The files that a relative specifier may mean to a compiler, the likeliest first. */
export function spellingsOf(url: string): string[] {
  const extensions = [".ts", ".js", ".tsx", ".mts", ".mjs", ".cjs", ".jsx", ".json"];
  if (/\.[cm]?jsx?$/.test(url)) return [url, url.replace(/js(x?)$/, "ts$1")];
  return [url, ...["", "/index"].flatMap((stem) => extensions.map((end) => url + stem + end))];
}
