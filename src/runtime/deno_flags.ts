/** The flags of this Deno program that its subprocesses need too. Deno does not tell them itself. */
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { permissionFlags } from "./deno_permissions.ts";

let given: string[] | undefined;

/** The system shows a command line only to a program that has --allow-all. */
export function givenFlags(): string[] {
  if (permissionFlags([], [])[0] !== "--allow-all") return [];
  const { args } = (globalThis as unknown as { Deno: { args: string[] } }).Deno;
  return given ??= sharedFlags(wordsBefore(args));
}

/** The words of the command line, without the program's own arguments. */
function wordsBefore(args: string[]): string[] {
  const { platform, pid } = process;
  if (platform === "linux") {
    return readFileSync("/proc/self/cmdline", "utf8").split("\0").slice(1, -1 - args.length);
  }
  const query = "[Console]::OutputEncoding = [Text.Encoding]::UTF8; " +
    `(Get-CimInstance Win32_Process -Filter 'ProcessId=${pid}').CommandLine`;
  const [command, ...rest] = platform === "win32"
    ? ["powershell", "-NoProfile", "-NonInteractive", "-Command", query]
    : ["ps", "-ww", "-o", "args=", "-p", `${pid}`];
  const text = spawnSync(command!, rest, { encoding: "utf8", windowsHide: true }).stdout ?? "";
  return platform === "win32" ? windowsWords(text, args) : psWords(text, args);
}

export function windowsWords(text: string, args: string[]): string[] {
  const words = text.match(/(?:\\"|"(?:\\"|[^"])*"|[^\s"])+/g) ?? [];
  return words.slice(0, words.length - args.length).map((word) => word.replaceAll('"', ""));
}

/** `ps` quotes nothing, so the path of a configuration is taken to run up to its extension. */
export function psWords(text: string, args: string[]): string[] {
  const own = text.slice(0, text.trimEnd().length - args.join(" ").trimEnd().length);
  return own.replace(/ -c /, " --config ").replace(/ (--config|--import-map) /g, " $1=")
    .match(/--(?:config|import-map)=(?:(?! -).)*?\.jsonc?(?!\S)|\S+/g) ?? [];
}

export function sharedFlags(words: string[]): string[] {
  return words.flatMap((word, at) => {
    if (/^(-c|--config|--import-map|--cert)$/.test(word)) return `${word}=${words[at + 1]}`;
    const shared =
      /^--(config|import-map|cert|no-config|no-lock|cached-only|node-modules-dir|conditions|unstable-[\w-]+)(=|$)/;
    return shared.test(word) ? word : [];
  });
}
