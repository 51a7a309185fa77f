/** The arguments with which this runtime runs a worker's entry the way it runs this program. */
import { existsSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { givenFlags } from "./deno_flags.ts";
import { isGranted, permissionFlags } from "./deno_permissions.ts";
import { MEMORY_SLACK } from "./handle.ts";
import { denoMainModule } from "./main_module.ts";
import { usesNpmFallback } from "./npm.ts";
import { bun, deno } from "./which.ts";

export function commandLine(entry: URL, maxMemory: number | undefined): string[] {
  // A small heap makes V8 collect garbage before the watchdog takes it for a leak, and one a little
  // above the watchdog's limit spares the terminal V8's own crash report.
  const v8 = maxMemory === undefined ? [] : [
    "--expose-gc",
    `--max-old-space-size=${Math.ceil(maxMemory) + MEMORY_SLACK + 32}`,
    "--max-semi-space-size=4",
  ];
  const args = process.argv.slice(2);
  if (deno) {
    const heap = v8.length > 0 ? [`--v8-flags=${v8.join()}`] : [];
    return ["run", "--quiet", "--no-prompt", ...denoFlags(entry), ...heap, entry.href, ...args];
  }
  const heap = bun && maxMemory !== undefined ? ["--smol"] : v8;
  // Bun drops a "--" that follows the file.
  if (bun && args[0] === "--") args.unshift("--");
  return [...inherited(process.execArgv), ...heap, fileURLToPath(entry), ...args];
}

/** Flags that say what to run, or how to watch it, are for this process alone. */
const OWN_FLAG =
  /^(-[epic]|-pe|--(eval|print|input-type|interactive|check|run|hot|entry-url|(experimental-)?test.*|inspect.*|debug.*|watch.*))(=|$)/;

/** Keeps loaders such as tsx, conditions and limits. */
function inherited(flags: string[]): string[] {
  const kept: string[] = [];
  for (let at = 0; at < flags.length; at++) {
    const flag = flags[at]!;
    if (!OWN_FLAG.test(flag)) kept.push(flag);
    else if (/^(-e|-pe|--eval)$/.test(flag)) at++;
    else if (!flag.includes("=") && !flags[at + 1]?.startsWith("-")) at++;
  }
  return kept;
}

function denoFlags(entry: URL): string[] {
  const main = new URL(denoMainModule() ?? pathToFileURL(join(process.cwd(), "main")));
  const local = [entry, main].filter((url) => url.protocol === "file:");
  const folders = [process.cwd(), ...local.map((url) => dirname(fileURLToPath(url)))];
  const paths = new Set([...folders.flatMap(ancestors), tmpdir()]);
  const hosts = [entry, main].filter((url) => url.host).map((url) =>
    `${url.hostname}:${url.port || (url.protocol === "https:" ? 443 : 80)}`
  );
  const given = givenFlags();
  const configured = given.some((flag) => /^(-c|--config|--no-config)(=|$)/.test(flag));
  // Left alone, Deno would look for a configuration beside the entry instead of the program.
  const config = configured ? undefined : findConfig(
    main.protocol === "file:" ? dirname(fileURLToPath(main)) : process.cwd(),
  );
  return [
    ...permissionFlags([...paths], hosts),
    ...given,
    ...config ? [`--config=${config}`] : [],
    // The configuration beside a clone's entry would ask for the clone's node_modules.
    ...!config && !configured && usesNpmFallback() ? ["--no-config"] : [],
  ];
}

function ancestors(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...ancestors(parent)];
}

function findConfig(start: string): string | undefined {
  return ancestors(start)
    .flatMap((folder) => [join(folder, "deno.json"), join(folder, "deno.jsonc")])
    .find((path) => isGranted({ name: "read", path }) && existsSync(path));
}
