// Finds the test files, and puts them in the order in which they should start.
import { existsSync, readdirSync, statSync } from "node:fs";
import { join, relative, resolve, sep } from "node:path";
import { root } from "../tools.js";

/** The test files at or below a path, relative to the root. */
export function testsIn(path) {
  const full = resolve(root, path);
  if (!existsSync(full)) return [];
  const files = statSync(full).isFile()
    ? [full]
    : readdirSync(full, { recursive: true }).map((file) => join(full, file));
  return files.filter((file) => file.endsWith(".test.ts"))
    .map((file) => relative(root, file).replaceAll(sep, "/")).sort();
}

/** The folders whose files take less than a second or two each. */
const QUICK = ["tests/engine/", "tests/policy/"];

/** Leaves the quick files for last, so that no core idles while one long file finishes. */
export function longestFirst(files) {
  const isQuick = (file) => QUICK.some((folder) => file.startsWith(folder));
  return [...files.filter((file) => !isQuick(file)), ...files.filter(isQuick)];
}
