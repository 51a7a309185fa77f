/**
 * What the text of the program's files suggests without a parser. The answers only decide which files
 * are worth parsing, or refuse more, so each errs towards yes.
 */
import { aliasTarget, isAlias, loadImportMap } from "../runtime/aliases.ts";
import type { Caller } from "../runtime/import_base.ts";
import { readText, readTextSoon, spellingsOf } from "../runtime/source_text.ts";
import type { Analysis } from "./analyse.ts";
import type { Sent } from "./origin.ts";
import { isModuleAlias } from "./transforms.ts";

export interface FileText {
  url: string;
  text: string;
  /** Each import or `require`, as the text that holds the names that it binds. */
  imports: { clause: string; specifier: string; lazy: boolean }[];
}

/** A search through the program's own imports reads at most this many files, the nearest first. */
const MAX_FILES = 100;

/** Imports that give the very global of the same name. */
const SAME_AS_GLOBAL =
  /^\s*(process\s*:(node:)?process|\{[\w\s,]*\}\s*:(node:)?(buffer|url|util|perf_hooks|timers))$/;

// A file is read once, since the program goes on running it as it was.
const files = new Map<string, FileText | undefined>();

function remember(url: string, text: string | undefined): void {
  if (!files.has(url)) {
    files.set(url, text === undefined ? undefined : { url, text, imports: importsIn(text) });
  }
}

export function fileAt(url: string): FileText | undefined {
  if (!files.has(url)) remember(url, readText(url));
  return files.get(url);
}

/** Reads a file for `fileAt` in the quickest way, and gets ready to follow its imports. */
export async function preload(url: string): Promise<void> {
  if (!files.has(url)) remember(url, await readTextSoon(url));
  if (files.get(url)?.imports.some(({ specifier }) => isAlias(specifier))) await loadImportMap();
}

function importsIn(text: string): FileText["imports"] {
  const found: FileText["imports"] = [];
  const pattern =
    /\b(?:from|import)\s*["']([^"'\n]+)["']|(require|import)\s*\(\s*["'`]([^"'`\n]+)/g;
  for (const { 1: named, 2: call, 3: called, index } of text.matchAll(pattern)) {
    const before = text.slice(Math.max(0, index - 2000), index);
    const starts = named ? /(?:^|[;}])\s*(?:import|export)\b/gm : /\b(?:const|let|var|import)\b/g;
    const start = [...before.matchAll(starts)].at(-1);
    const clause = start ? before.slice(start.index + start[0].length) : before;
    if (/^\s*type\s+[\w{*]/.test(clause)) continue;
    const binds = named || /=\s*[\w$.(\s]*$/.test(clause.slice(-200));
    found.push({
      clause: binds ? clause : "",
      specifier: named ?? called!,
      lazy: call === "import",
    });
  }
  return found;
}

export const isRelative = (specifier: string): boolean =>
  /^(\.{1,2}(\/|$)|\/|file:)/.test(specifier);

export function mentions(text: string, name: string): boolean {
  const escaped = name.replace(
    /[^\w]/g,
    (sign) => /[$()*+.?[\\\]^{|}]/.test(sign) ? `\\${sign}` : sign,
  );
  return text.includes(name) && new RegExp(`(?<![\\w$])${escaped}(?![\\w$])`).test(text);
}

/** A server that builds its batch for each request would otherwise resolve each alias each time. */
const aliases = new Map<string, string>();

function urlOf(specifier: string, base: string): string | undefined {
  if (isAlias(specifier)) {
    const key = `${base} ${specifier}`;
    const url = aliases.get(key) ?? aliasTarget(specifier, base);
    if (url) aliases.set(key, url);
    return url;
  }
  return isRelative(specifier) && URL.canParse(specifier, base)
    ? new URL(specifier, base).href
    : undefined;
}

/** The file of the program's own that `specifier` names in the file at `base`. */
export function importedFile(specifier: string, base: string): FileText | undefined {
  const named = urlOf(specifier, base);
  const url = named && spellingsOf(named).find(fileAt);
  return url && /\.[cm]?[jt]sx?$/.test(url) ? fileAt(url) : undefined;
}

/** These files and those that they import by path or alias, with `lazy` also through `import()`. */
export function withImports(start: (FileText | undefined)[], lazy: boolean): FileText[] {
  const found = new Set(start.filter((file) => file !== undefined));
  for (const { url, imports } of found) {
    for (const entry of imports) {
      const next = found.size < MAX_FILES && (lazy || !entry.lazy) &&
        importedFile(entry.specifier, url);
      if (next) found.add(next);
    }
  }
  return [...found];
}

/** The other files of the program in which a function that the caller holds may be written. */
export function filesNear(caller: Caller, { free, keys }: Analysis): FileText[] {
  const urls = [caller.url, ...caller.others.filter((url) => !url.includes("/node_modules/"))];
  const words = [...free.keys()].filter((name) => !isModuleAlias(name)).concat(...keys)
    .filter((word) => word !== "default");
  return withImports(urls.map(fileAt), true).filter(({ url, text }) =>
    url !== caller.url && words.every((word) => mentions(text, word))
  );
}

export function mayImport(file: FileText | undefined, name: string): boolean {
  return file?.imports.some(({ clause, specifier }) =>
    mentions(clause, name) &&
    (mentions(clause.match(/\bas\s+[\w$]+/g)?.join() ?? "", name) ||
      !SAME_AS_GLOBAL.test(`${clause}:${specifier}`))
  ) ?? false;
}

/** By name, the rest of the line of each declaration at the top level, which is where a line begins. */
const declarations = new WeakMap<FileText, Map<string, string>>();
const DECLARATION =
  /^(?:export (?:default )?)?(?:const|let|var|class|(?:async )?function ?\*?) *(?<![\w$])([\w$]+)(.*)/gm;

function declarationOf(file: FileText, name: string): string | undefined {
  if (!declarations.has(file)) {
    const found = Array.from(file.text.matchAll(DECLARATION), (match) => [match[1]!, match[2]!]);
    declarations.set(file, new Map(found as [string, string][]));
  }
  return declarations.get(file)!.get(name);
}

export function declares(file: FileText, name: string): boolean {
  return declarationOf(file, name) !== undefined;
}

/** Whether the file declares that name, and not as another name for a global or a part of a module. */
export function makesOwn(file: FileText, name: string): boolean {
  const rest = declarationOf(file, name);
  if (rest === undefined) return false;
  if (/^\s*\(|=>|\bfunction\b/.test(rest)) return true;
  if (/\bglobalThis\b|\b(require|import)\(/.test(rest)) return false;
  const [, owner, member] = /([\w$]+)\.([\w$]+);?\s*$/.exec(rest) ?? [];
  return owner === "env" || member !== name && member !== "webcrypto";
}

/** The file that declares the function of this `name`, if `file` imports it by that name or by `key`. */
export function homeOf(file: FileText, name: string, key?: string): FileText | undefined {
  if (name === "" || declares(file, name)) return undefined;
  const entry = file.imports.find(({ clause }) =>
    mentions(clause, name) || key !== undefined && mentions(clause, key)
  );
  return entry &&
    withImports([importedFile(entry.specifier, file.url)], false).find((module) =>
      declares(module, name)
    );
}

/** Whether the call that added the stage begins with a function that is written right there. */
function isInline({ text }: FileText, { line, column = 1 }: Caller): boolean {
  const rest = line ? text.split("\n", line + 3).slice(line - 1).join("\n").slice(column - 1) : "";
  return /^[^(]*\b(stage|filter)\(\s*(async\s*)?(function\b|\([^()]*\)[^(),]*=>|[\w$]+\s*=>)/.test(
    rest,
  );
}

/** Whether the function is surely written in the calling file. */
export function isWrittenIn(file: FileText, caller: Caller, { suspects, analysis }: Sent): boolean {
  return suspects.at(-1)!.role === "fn" && isInline(file, caller) ||
    file.text.includes(analysis.source.slice(1, -1));
}

/** Whether one of the globals that a function uses may be an import where the function is written. */
export function mayHideGlobal(caller: Caller, sent: Sent): boolean {
  const { unit: { name }, analysis, globals } = sent;
  const file = fileAt(caller.url);
  if (!file || globals.length === 0) return false;
  const hides = (file: FileText) => globals.some((global) => mayImport(file, global));
  if (hides(file)) return true;
  if (isWrittenIn(file, caller, sent)) return false;
  const fromPackage = name !== "" &&
    file.imports.some(({ clause, specifier }) =>
      !isRelative(specifier) && !/^millrace\b/.test(specifier) && mentions(clause, name)
    );
  return fromPackage || filesNear(caller, analysis).some(hides);
}

/** Hand-written code is at least a tenth blanks or, if it is dense, has short lines. */
export function isMinified(text: string): boolean {
  const sample = text.slice(-5000);
  const count = (pattern: RegExp) => sample.match(pattern)?.length ?? 0;
  return sample.length > 150 && count(/\s/g) < sample.length / 16 &&
    count(/\n./g) < sample.length / 150;
}
