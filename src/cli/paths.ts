/** Checks the files of a run before anything is read or written. */
import { type BigIntStats, closeSync, fstatSync, openSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import type { Flags } from "./arguments.ts";
import { STDIN } from "./input/bytes.ts";
import { cannot, UsageError } from "./problems.ts";

/** Refuses an input that cannot be read, and any output that is also another file of the run. */
export function checkPaths(file: string | undefined, inputs: string[], flags: Flags<"run">): void {
  if (inputs.filter((path) => path === STDIN).length > 1) {
    throw new UsageError('Cannot read stdin twice: give "-" only once');
  }
  const taken = new Map<string | undefined, string>();
  if (file !== undefined) taken.set(identify(file), `the module ${file}`);
  for (const path of inputs) {
    if (path === STDIN) {
      taken.set(identify(0), "the input on stdin");
      continue;
    }
    try {
      const stats = statSync(path);
      if (stats.isDirectory()) throw new Error("it is a folder");
      // Opening a named pipe, only to close it, would end its writer.
      if (stats.isFile()) closeSync(openSync(path, "r"));
    } catch (error) {
      throw cannot(`read ${path}`, error);
    }
    taken.set(identify(path), `the input ${path}`);
  }

  function claim(role: string, target: string | number): void {
    const identity = identify(target);
    if (identity !== undefined && taken.has(identity)) {
      throw new UsageError(
        `Cannot write to ${role}: it is the same file as ${taken.get(identity)}. ` +
          "Choose another path.",
      );
    }
    taken.set(identity, role);
  }
  const { store, output = "-", failures } = flags;
  if (store) claim(`--store ${store}`, store);
  if (output === "-") claim("stdout", 1);
  else claim(`--output ${output}`, output);
  if (failures === "-" && output === "-") {
    throw new UsageError("Cannot write both the values and --failures to stdout: add --output");
  }
  if (failures) claim(`--failures ${failures}`, failures === "-" ? 1 : failures);
}

/** The same text for every name of one file. Devices and pipes, which can be shared, have none. */
function identify(target: string | number): string | undefined {
  let stats: BigIntStats;
  try {
    stats = typeof target === "number"
      ? fstatSync(target, { bigint: true })
      : statSync(target, { bigint: true });
  } catch {
    return typeof target === "string" ? futurePath(target) : undefined;
  }
  if (!stats.isFile()) return undefined;
  // Some file systems number no files.
  if (stats.ino) return `${stats.dev}:${stats.ino}`;
  return typeof target === "string" ? realpathSync(target) : undefined;
}

function futurePath(path: string): string {
  try {
    return join(realpathSync(dirname(path)), basename(path));
  } catch {
    return resolve(path);
  }
}
