/** Node runs `--import` and `--require` again in each thread, and looks for them from the working folder. */
import { builtin } from "./builtin.ts";
import { startFolder } from "./start_folder.ts";
import { process } from "./which.ts";

const PRELOAD = /^(-r|--require|--import|--(?:experimental-)?loader)(?:=(.*))?$/s;

/** The options that let a thread find its preloads after a `chdir`, if it needs any. */
export function movedPreloads(
  env: NodeJS.ProcessEnv,
): { execArgv: string[]; env: NodeJS.ProcessEnv } | undefined {
  const options = env.NODE_OPTIONS?.match(/(?:"(?:\\.|[^"\\])*"|[^\s"])+/g)
    ?.map((word) => word.replace(/\\(["\\])|"/g, "$1")) ?? [];
  if (![...process.execArgv, ...options].some((flag) => PRELOAD.test(flag))) return undefined;
  if (startFolder === undefined || startFolder === process.cwd()) return undefined;
  const NODE_OPTIONS = absolute(options).map((word) => JSON.stringify(word)).join(" ");
  return { execArgv: absolute(process.execArgv), env: { ...env, NODE_OPTIONS } };
}

/** Also joins each flag to its value, so that the two can be left out together. */
function absolute(words: string[]): string[] {
  const flags: string[] = [];
  for (const word of words) {
    if (word.startsWith("-") || flags.length === 0) flags.push(word);
    else flags.push(`${flags.pop()!.replace(/^-[rCep]$/, (short) => LONG[short]!)}=${word}`);
  }
  return flags.filter((flag) => !/^(-pe|--eval|--print)(=|$)/.test(flag)).map((flag) => {
    const [, name, value] = PRELOAD.exec(flag) ?? [];
    return value ? `${name}=${locate(value, name === "--require")}` : flag;
  });
}

const LONG: Record<string, string> = {
  "-r": "--require",
  "-C": "--conditions",
  "-e": "--eval",
  "-p": "--print",
};

function locate(specifier: string, asPath: boolean): string {
  try {
    const path = builtin("node:module").createRequire(`${startFolder}/`).resolve(specifier);
    return asPath || !/[/\\]/.test(path) ? path : builtin("node:url").pathToFileURL(path).href;
  } catch {
    // It is a URL, or a package that only `import` can find.
    return specifier;
  }
}
