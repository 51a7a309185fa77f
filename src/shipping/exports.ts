/** Finds a value among the things that the calling file imports. */
import { builtin } from "../runtime/builtin.ts";
import type { Caller } from "../runtime/import_base.ts";
import { requireIn } from "../runtime/import_from.ts";
import { sandboxRequire, vitestExports } from "../runtime/test_runner.ts";
import { within } from "../util/within.ts";
import { importOf } from "./import_syntax.ts";
import { open, reader } from "./imported.ts";
import { importedFile, mentions, withImports } from "./program_text.ts";
import type { ImportUnit } from "./shipment.ts";
import type { SourceFile } from "./source_file.ts";

/** Whether a worker that imported this would load the calling file too, and so run it again. */
export function leadsBack({ url }: SourceFile, { specifier }: ImportUnit): boolean {
  return withImports([importedFile(specifier, url)], false).some((file) => file.url === url);
}

/** Whether the module, or one that it imports, has a variable of that name that it assigns to. */
export function mayChange(
  { url }: SourceFile,
  { by, specifier, path: [name] }: ImportUnit,
): boolean {
  if (by !== "import" || name === undefined || !/^[\w$]+$/.test(name)) return false;
  const word = `(?<![\\w$.])${name.replaceAll("$", "\\$")}(?![\\w$])`;
  const declared = new RegExp(`\\b(let|var)\\s+([^;\\n]*,\\s*)?${word}`);
  const assigned = new RegExp(
    `(?<!\\b(let|var|const)\\s+)${word}\\s*(\\+\\+|--|[-+*/%|&?^]*=(?![=>]))|(\\+\\+|--)${word}`,
  );
  return withImports([importedFile(specifier, url)], false).some(({ text }) =>
    declared.test(text) && assigned.test(text)
  );
}

/** Whether Node's own `require` has loaded the calling file. */
export function isRequired({ url }: Caller): boolean {
  return builtin("node:url").fileURLToPath(url) in requireIn(url).cache;
}

/**
 * Importing a module that is already loaded takes a millisecond. It never ends if the module imports the
 * calling file by a package's name, which `leadsBack` cannot see, and that file is awaiting the run.
 */
const IMPORT_MS = 3000;

/** Gives the very value that the calling file has, unless it cannot be reached from here. */
async function valueHere(caller: Caller, unit: ImportUnit): Promise<unknown> {
  let value: unknown;
  await within(IMPORT_MS, importHere(caller, unit).then((imported) => value = imported));
  return value;
}

async function importHere(caller: Caller, unit: ImportUnit): Promise<unknown> {
  const { url, compiled } = caller;
  if (!compiled) return (await open(url, unit))();
  const native = requireIn(url);
  const load = isRequired(caller) ? native : sandboxRequire();
  if (!load) {
    const own = importedFile(unit.specifier, url);
    return own && reader(vitestExports(builtin("node:url").fileURLToPath(own.url)), unit)();
  }
  const exports = load(native.resolve(unit.specifier));
  return reader(exports, unit.by === "import" ? { ...unit, interop: "babel" } : unit)();
}

/** The file's imports by their values. Only modules that it has already loaded are looked at. */
export async function importedValues(
  caller: Caller,
  file: SourceFile,
): Promise<Map<unknown, ImportUnit>> {
  const values = new Map<unknown, ImportUnit>();
  for (const binding of new Set(file.bound.values())) {
    const unit = binding.topLevel ? importOf(file, binding) : undefined;
    if (!unit || leadsBack(file, unit)) continue;
    if (caller.shipped !== undefined && !mentions(caller.shipped, binding.name)) continue;
    const value = await valueHere(caller, unit);
    if (Object(value) === value && !values.has(value)) values.set(value, unit);
  }
  return values;
}

/** Whether the calling file has this very value for an import, or for a property inside one. */
export async function isValueOf(caller: Caller, unit: ImportUnit, value: object): Promise<boolean> {
  return value === await valueHere(caller, unit);
}

/** The import that is `wanted`, or that has it as a property, as `path` has `path.basename`. */
export function findImport(
  values: Map<unknown, ImportUnit>,
  wanted: object,
  keys: string[],
): ImportUnit | undefined {
  if (values.has(wanted)) return values.get(wanted);
  for (const [owner, unit] of values) {
    // A getter runs only if the program has named it: others may warn, or load something.
    const key = [...keys, ...Object.keys(owner as object)].find((key, at) => {
      try {
        return wanted ===
          (at < keys.length
            ? Reflect.get(owner as object, key)
            : Object.getOwnPropertyDescriptor(owner, key)?.value);
      } catch {
        return false;
      }
    });
    if (key !== undefined) return { ...unit, path: [...unit.path, key] };
  }
}
