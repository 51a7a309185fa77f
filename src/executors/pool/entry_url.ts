/**
 * Where the module that workers run may be. The npm build leaves this file as it is, and with it
 * anything that it imports, so it imports nothing.
 */

declare const __webpack_require__: unknown;

// A CommonJS bundle has no `import.meta.url`.
export const here: string | undefined = import.meta.url;

/** webpack writes into the bundle where this file was when it was built, which may be gone. */
export const mayHaveMoved: boolean = typeof __webpack_require__ === "function";

/** Its place in the package, unless this file is part of a bundle. */
export function entryInPackage(): URL | undefined {
  const extension = /\/executors\/pool\/entry_url\.([jt]s)([?#]|$)/.exec(here ?? "")?.[1];
  return extension ? new URL(`../../worker/entry.${extension}`, here) : undefined;
}

// Never called: it puts the entry in the module graph, where `deno compile` and `deno cache` look.
void (() => import("../../worker/entry.ts"));
