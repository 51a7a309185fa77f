/**
 * Source that travels takes its names and its `import()` paths from the stage. This finds, in the text of
 * the program's files, those that meant something else where the function is written.
 */
import { show } from "../errors.ts";
import type { Caller } from "../runtime/import_base.ts";
import { exists, spellingsOf } from "../runtime/source_text.ts";
import { warnOnce } from "../util/warn_once.ts";
import type { Analysis } from "./analyse.ts";
import type { SourceUnit } from "./shipment.ts";
import {
  declares,
  fileAt,
  type FileText,
  hidesGlobal,
  homeOf,
  mayImport,
  mentions,
} from "./program_text.ts";

/** A function that travels as source, and what its free names have been taken for. */
export interface Sent {
  /** Such as "its function" or "its helper `scale`". */
  readonly who: string;
  /** The option or the captured name under which it was given. */
  readonly key: string | undefined;
  readonly unit: SourceUnit;
  readonly analysis: Analysis;
  readonly globals: readonly string[];
  /** The captured names that it uses, other than its own. */
  readonly captured: readonly string[];
}

/** The calling file must be loaded. A path that leads nowhere from there is given another base. */
export function checkMeanings(stage: string, caller: Caller, all: readonly Sent[]): void {
  const file = fileAt(caller.url);
  if (file === undefined || caller.bundled) return;
  for (const sent of all) {
    const home = homeOf(file, sent.unit.name, sent.key);
    const problems = home
      ? [...replacedVariables(sent, all, file, home), ...misledImports(sent, file, home)]
      : hiddenGlobals(sent, file);
    for (const problem of problems) {
      warnOnce(`In the workers of stage ${show(stage)}, ${sent.who} ${problem}`);
    }
  }
}

const nameOf = ({ url }: FileText): string => decodeURIComponent(url.replace(/^.*\//, ""));

function hiddenGlobals({ globals }: Sent, file: FileText): string[] {
  return globals.filter((name) => hidesGlobal(file, name)).map((name) =>
    `gets the global \`${name}\`, not the one that ${nameOf(file)} declares. ` +
    `Pass yours along with { capture: { ${name} } }, or rename it.`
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
    .filter((name) => declares(home, name) && !mayImport(file, name) && isShared(name))
    .map((name) =>
      `gets the captured \`${name}\`, not the one that ${nameOf(home)} declares. ` +
      `If they differ, rename the one in ${nameOf(file)}.`
    );
}

function misledImports({ unit, analysis }: Sent, file: FileText, home: FileText): string[] {
  const from = (base: FileText, path: string): string | undefined =>
    spellingsOf(new URL(path, base.url).href).find((url) => exists(new URL(url)));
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
