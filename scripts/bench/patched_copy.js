// Builds a copy of the package in which something that has no switch is changed.
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { compile } from "../compile.js";
import { root } from "../tools.js";

const built = new Map();

/** `patch` is given the folder of the modules before they are linked. Gives the URL of the entry. */
export function patchedCopy(name, patch) {
  const copy = join(root, "out", name);
  if (!built.has(name)) {
    built.set(
      name,
      compile(copy, patch).then(() => pathToFileURL(join(copy, "mod.js")).href),
    );
  }
  return built.get(name);
}
