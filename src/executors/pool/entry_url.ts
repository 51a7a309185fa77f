/**
 * Where the module that workers run may be. The npm build leaves this file as it is, and with it
 * anything that it imports, so it imports nothing.
 */

const BESIDE_BUNDLE = ["./millrace_worker.js", "./millrace_worker.mjs"];

// A CommonJS bundle has no `import.meta.url`.
const here: string | undefined = import.meta.url;

/** Its place in the package, unless this file is part of a bundle. */
export function entryInPackage(): URL | undefined {
  const extension = /\/executors\/pool\/entry_url\.([jt]s)([?#]|$)/.exec(here ?? "")?.[1];
  return extension ? new URL(`../../worker/entry.${extension}`, here) : undefined;
}

/** The places to look from a bundle. */
export function entriesOfBundle(): URL[] {
  if (!here) return [];
  const beside = BESIDE_BUNDLE.map((name) => new URL(name, here));
  try {
    return [...beside, new URL("./src/worker/entry.js", import.meta.resolve("millrace"))];
  } catch {
    return beside;
  }
}

// Never called: it puts the entry in the module graph, where `deno compile` and `deno cache` look.
void (() => import("../../worker/entry.ts"));
