/**
 * Source that travels takes its names and its `import()` paths from the stage. This finds, in the text of
 * the program's files, those that meant something else where the function is written.
 */
import { show } from "../errors.ts";
import type { Caller } from "../runtime/import_base.ts";
import { spellingsOf } from "../runtime/source_text.ts";
import { warnOnce } from "../util/warn_once.ts";
import type { Sent } from "./origin.ts";
import type { Packer } from "./packer.ts";
import {
  declares,
  fileAt,
  filesNear,
  type FileText,
  homeOf,
  importedFile,
  isWrittenIn,
  makesOwn,
  mentions,
  withImports,
} from "./program_text.ts";
import type { Unit } from "./shipment.ts";

/** Whether anything in the function could mean something else in a worker. */
export function isDoubtful({ globals, captured, analysis }: Sent): boolean {
  return globals.length + captured.length + analysis.paths.length > 0 || analysis.form === "class";
}

/** Whether a worker should import a function, if it can, although its source would travel. */
export function needsItsModule(caller: Caller, sent: Sent, { sent: all, code }: Packer): boolean {
  const { unit, key, analysis, globals, captured } = sent;
  const file = fileAt(caller.url);
  if (!file || captured.length > 0 || isWrittenIn(file, caller, sent)) return false;
  if (isStatelessClass(sent, all) && isLoadedAnyway(file, sent, code.units)) return true;
  if (globals.length === 0) return false;
  const home = homeOf(file, unit.name, key);
  return (home ? [home] : filesNear(caller, analysis))
    .some((near) => globals.some((name) => makesOwn(near, name)));
}

/** A class that travels as source has properties of its own in each stage, which one from a module has not. */
function isStatelessClass({ fn, key = "", analysis }: Sent, all: readonly Sent[]): boolean {
  return analysis.form === "class" &&
    Object.keys(fn).every((name) => analysis.statics.has(name) && !analysis.keys.has(name)) &&
    !all.some((other) =>
      other.fn !== fn && other.analysis.free.get(key)?.some(({ as }) => as === "member")
    );
}

/** The worker's imports have the class too, and a second one would fail `instanceof`. */
function isLoadedAnyway(
  file: FileText,
  { unit: { name }, key }: Sent,
  units: readonly Unit[],
): boolean {
  const specifiers = units.flatMap((unit) => unit.kind === "import" ? unit.specifier : []);
  if (specifiers.length === 0) return false;
  const home = homeOf(file, name, key);
  return home
    ? withImports(specifiers.map((each) => importedFile(each, file.url)), false).includes(home)
    : file.imports.some(({ clause, specifier }) =>
      specifiers.includes(specifier) && mentions(clause, key ?? name)
    );
}

/** The calling file must be loaded. A path that leads nowhere from there is given another base. */
export function checkMeanings(stage: string, caller: Caller, all: readonly Sent[]): void {
  const file = fileAt(caller.url);
  if (file === undefined || caller.bundled) return;
  for (const sent of all) {
    const home = homeOf(file, sent.unit.name, sent.key);
    const problems = home
      ? [...replacedVariables(sent, all, file, home), ...misledImports(sent, file, home)]
      : isWrittenIn(file, caller, sent) || declares(file, sent.unit.name)
      ? hiddenGlobals(sent, file)
      : [];
    for (const problem of [...problems, ...changedStatics(sent, all, file)]) {
      warnOnce(`In the workers of stage ${show(stage)}, ${sent.who} ${problem}`);
    }
  }
}

const nameOf = ({ url }: FileText): string => decodeURIComponent(url.replace(/^.*\//, ""));

function hiddenGlobals({ globals }: Sent, file: FileText): string[] {
  return globals.filter((name) => makesOwn(file, name)).map((name) =>
    `gets the global \`${name}\`, not the one that ${nameOf(file)} declares. ` +
    `Pass yours along with { capture: { ${name} } }, or rename it.`
  );
}

/** A statement at the top level such as `Tax.rate = 2` or `Tax.table.set(…)`. */
const CHANGE =
  /^([\w$]+)\.([\w$]+)(?:\.[\w$]+|\[.*?\])*(?:\s*[-+?|]*=(?!=)|\.(?:set|add|push)\()/gm;

/** A worker makes a class's static fields as the class declares them. */
function changedStatics({ analysis, key }: Sent, all: readonly Sent[], file: FileText): string[] {
  if (analysis.statics.size === 0) return [];
  const setup = all.find((each) => each.key === "setup");
  const fields = [...file.text.matchAll(CHANGE)].filter(([, owner]) => owner === key)
    .map(([, , field]) => field!);
  const isMissed = (field: string): boolean =>
    !setup?.analysis.keys.has(field) && all.some((each) => each.analysis.keys.has(field));
  return fields.filter((field) => analysis.statics.has(field) && isMissed(field))
    .map((field) =>
      `has \`${field}\` as the class declares it, without the program's change. ` +
      "Make that change in the stage's setup too, or capture the data under a name of its own."
    );
}

/** A name that no other function uses can only have been captured for this one. */
function replacedVariables(
  sent: Sent,
  all: readonly Sent[],
  file: FileText,
  home: FileText,
): string[] {
  const isShared = (name: string): boolean =>
    all.some(({ captured, unit, key }) => captured.includes(name) && !homeOf(file, unit.name, key));
  return sent.captured
    .filter((name) => declares(home, name) && makesOwn(file, name) && isShared(name))
    .map((name) =>
      `gets the captured \`${name}\`, not the one that ${nameOf(home)} declares. ` +
      `If they differ, rename the one in ${nameOf(file)}.`
    );
}

function misledImports({ unit, analysis }: Sent, file: FileText, home: FileText): string[] {
  const from = (base: FileText, path: string): string | undefined =>
    spellingsOf(new URL(path, base.url).href).find(fileAt);
  const paths = analysis.paths.filter((path) =>
    mentions(home.text, path) && from(home, path) && from(home, path) !== from(file, path)
  );
  if (paths.length > 0 && !analysis.paths.some((path) => from(file, path))) {
    unit.base = home.url;
    return [];
  }
  return paths.map((path) =>
    `imports ${show(path)} from beside ${nameOf(file)}, not from beside ${nameOf(home)}. ` +
    "Export the function with task(import.meta.url, fn)."
  );
}
