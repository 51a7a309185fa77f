/** Bun applies the source map of its own bundles to every frame, so no stack names the file that runs. */
import { builtin } from "./builtin.ts";
import type { Caller } from "./import_base.ts";
import { requireIn } from "./import_from.ts";
import { readTextSoon } from "./source_text.ts";
import { bun } from "./which.ts";

/** The program's bundle, if the caller is only one of its sources. */
export async function bundleOf(caller: Caller): Promise<Caller | undefined> {
  if (!bun?.main || caller.shipped) return undefined;
  const url = bun.pathToFileURL(bun.main).href;
  const isLoaded = caller.url === url
    ? caller.line !== undefined
    : caller.url.startsWith("file:") &&
      builtin("node:url").fileURLToPath(caller.url) in requireIn(url).cache;
  const isMapped = !isLoaded &&
    /^\/\/ @bun[^]*^\/\/# debugId=/m.test(await readTextSoon(url) ?? "");
  return isMapped ? { url, bundled: true, others: [] } : undefined;
}
