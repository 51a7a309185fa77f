// The package does not export the key that switches a fast path off, so the paths are measured on a copy
// of the build in which that key is a registered symbol.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { compile } from "../compile.js";
import { root } from "../tools.js";

function registerKey(modules) {
  const file = join(modules, "src/plan/overrides.js");
  writeFileSync(file, readFileSync(file, "utf8").replace("Symbol(", "Symbol.for("));
}

/** Builds the copy, and gives the URL of its entry. */
export async function withOverrides() {
  const copy = join(root, "out/with_overrides");
  await compile(copy, registerKey);
  return pathToFileURL(join(copy, "mod.js")).href;
}
