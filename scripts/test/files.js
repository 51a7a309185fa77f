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

/** The folders whose files take less than a second or two each, much of it to start a runner. */
const QUICK = ["engine", "graph", "policy", "wire"].map((folder) => `tests/${folder}/`);
/** With this many in a process, its start is a small part, and the last groups are still short. */
const GROUP_SIZE = 8;

/**
 * Gives the lists of files that share a process. The quick ones come last, so that no core idles while
 * one long file finishes.
 */
export function groupsOf(files) {
  const quick = files.filter((file) => QUICK.some((folder) => file.startsWith(folder)));
  const groups = files.filter((file) => !quick.includes(file)).map((file) => [file]);
  for (let at = 0; at < quick.length; at += GROUP_SIZE) {
    groups.push(quick.slice(at, at + GROUP_SIZE));
  }
  return groups;
}
