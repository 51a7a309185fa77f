/** Bun applies the source map of its own bundles to every frame, so no stack names the file that runs. */
import type { Caller } from "./import_base.ts";
import { requireIn } from "./import_from.ts";
import { builtin } from "./builtin.ts";
import { bun } from "./which.ts";

const BANNER = "// @bun";
/** Enough for a `#!` line and the banner after it. */
const HEAD_BYTES = 256;

let isMainMapped: Promise<boolean> | undefined;

async function isMapped(url: URL): Promise<boolean> {
  const file = bun!.file(url);
  return (await file.slice(0, HEAD_BYTES).text()).includes(BANNER) &&
    /^\/\/# debugId=/m.test(await file.text());
}

/** The bundle in place of a caller that is only one of its sources. */
export async function unmapped(caller: Caller): Promise<Caller> {
  if (!bun?.main) return caller;
  const main = bun.pathToFileURL(bun.main);
  if (caller.url === main.href && caller.line !== undefined) return caller;
  if (!await (isMainMapped ??= isMapped(main).catch(() => false))) return caller;
  const isLoaded = caller.url !== main.href && caller.url.startsWith("file:") &&
    builtin("node:url").fileURLToPath(caller.url) in requireIn(main.href).cache;
  return isLoaded || caller.shipped ? caller : { url: main.href, bundled: true, others: [] };
}
