// The package does not export the key that switches a fast path off, so the paths are measured on a copy
// of the build in which that key is a registered symbol.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { patchedCopy } from "./patched_copy.js";

function registerKey(modules) {
  const file = join(modules, "src/plan/overrides.js");
  writeFileSync(file, readFileSync(file, "utf8").replace("Symbol(", "Symbol.for("));
}

export const withOverrides = () => patchedCopy("with_overrides", registerKey);
