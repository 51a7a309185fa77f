/** What the file that added a stage can prove about the stage's functions and captured values. */
import type { AnyNode, CallExpression } from "acorn";
import { loadImportMap } from "../runtime/aliases.ts";
import type { Caller } from "../runtime/import_base.ts";
import { sandboxRequire } from "../runtime/test_runner.ts";
import { type Analysis, keyOf } from "./analyse.ts";
import { warnOfChangedImports } from "./changed_imports.ts";
import {
  findImport,
  importedValues,
  isRequired,
  isValueOf,
  leadsBack,
  mayChange,
} from "./exports.ts";
import { importIn, importOf, isNameHelper } from "./import_syntax.ts";
import { adviceFor, moduleFor } from "./local_advice.ts";
import { type Match, matchesIn } from "./matching.ts";
import { capturedName, type Meaning, type Origin, type Suspect } from "./origin.ts";
import { fileAt, filesNear, isRelative, mayImport } from "./program_text.ts";
import type { Binding } from "./scopes.ts";
import type { ImportUnit, Shipment } from "./shipment.ts";
import {
  callAt,
  functionsGivenTo,
  parseFile,
  propertiesOf,
  type SourceFile,
  textOf,
  valueOf,
} from "./source_file.ts";

/** The one call that is given this function, in a bundle that runs just as it is written. */
function callWith(file: SourceFile, fn: unknown): CallExpression | undefined {
  const calls = file.calls.filter((call) =>
    [...functionsGivenTo(file, call.arguments.slice(0, 1))]
      .some((node) => textOf(file, node) === String(fn))
  );
  return calls.length === 1 ? calls[0] : undefined;
}

export class CallingFile {
  private readonly caller: Caller;
  private readonly file: SourceFile | undefined;
  private readonly call: CallExpression | undefined;
  /** What the call gives, where it spells that out, by the `role` of a suspect. */
  private readonly given = new Map<string, AnyNode>();
  /** The functions of the file that have turned out to travel. */
  private readonly shipped: AnyNode[] = [];
  private values: Promise<Map<unknown, ImportUnit>> | undefined;

  /** `fn` is the stage's function. */
  static async open(caller: Caller, fn: unknown): Promise<CallingFile> {
    const text = fileAt(caller.url);
    if (text) await loadImportMap();
    return new CallingFile(caller, text && await parseFile(text), fn);
  }

  private constructor(caller: Caller, file: SourceFile | undefined, stageFn: unknown) {
    this.caller = caller;
    this.file = file;
    this.call = file &&
      (caller.bundled ? callWith(file, stageFn) : callAt(file, caller.line, caller.column));
    if (!file || !this.call) return;
    const [fn, options] = this.call.arguments;
    this.given = propertiesOf(file, options);
    for (const [name, value] of propertiesOf(file, this.given.get("capture"))) {
      this.given.set(`capture.${name}`, value);
    }
    if (fn) this.given.set("fn", fn);
  }

  /** Where a value comes from: an import, a function of this file, or somewhere else. */
  async originOf({ value, role, analysis, travels }: Suspect): Promise<Origin> {
    const { file, call } = this;
    const matches = file && analysis ? matchesIn(file, analysis) : [];
    const argument = this.given.get(role ?? "");
    const given = file && call && functionsGivenTo(file, argument ? [argument] : call.arguments);
    const inCall = matches.filter(({ node }) => given?.has(node));
    if (inCall.length > 0) return this.written(inCall);

    const exact = matches.filter((match) => match.exact);
    // An import that is proved by identity needs no other file parsed.
    const proved = travels ? undefined : await this.imported(value, role, exact);
    if (proved) return proved;

    // The function came through a parameter or a call, so it may be written elsewhere.
    const { elsewhere, foreign } = await this.lookAround(analysis);
    const all = [...elsewhere, ...matches];
    const hidden = [...analysis?.free.keys() ?? []].filter((name) =>
      foreign.includes(name) || mayImport(fileAt(this.caller.url), name) &&
        (all.length === 0 || all.some(({ bindings }) => bindings.get(name)))
    );
    if (travels && all.length > 0 && hidden.length === 0) return { is: "unknown", hidden };

    const imported = travels && await this.imported(value, role, exact);
    if (imported) return imported;
    if (exact.length > 0 && !elsewhere.some((match) => match.exact)) return this.written(exact);
    const names = all[0] && [...all[0].analysis.free.keys()];
    const made = all.length > 0 ? undefined : this.madeByPackage(role);
    return { is: "unknown", hidden, foreign, names, unreadable: !file, made };
  }

  async warnOfChanges(code: Shipment): Promise<void> {
    if (this.file) await warnOfChangedImports(this.file, code, this.shipped);
  }

  /** `exact` are the functions of this file that have the value's text. */
  private async imported(
    value: object,
    role: string | undefined,
    exact: Match[],
  ): Promise<Origin | undefined> {
    const { file } = this;
    const unit = file && await this.importFor(file, value, role);
    // The program may have put the value there itself, and then a worker's module would not have it.
    if (!unit || mayChange(file, unit) || unit.path.length > 1 && exact.length > 0) {
      return undefined;
    }
    const name = typeof value === "function" ? value.name : undefined;
    return { is: "imported", unit: { ...this.asLoaded(unit), name } };
  }

  /** The functions like this one in the program's other files, and the names that they import. */
  private async lookAround(analysis: Analysis | undefined) {
    const elsewhere: Match[] = [];
    const foreign: string[] = [];
    for (const text of analysis ? filesNear(this.caller, analysis) : []) {
      const other = await parseFile(text);
      for (const match of other ? matchesIn(other, analysis!) : []) {
        elsewhere.push(match);
        for (const [name, binding] of match.bindings) {
          if (importOf(other!, binding)) foreign.push(name);
        }
      }
    }
    return { elsewhere, foreign };
  }

  /** A loader that makes CommonJS of the file has made `require` of its imports. */
  private asLoaded(unit: ImportUnit): ImportUnit {
    if (unit.by !== "import" || !this.caller.compiled) return unit;
    return { ...unit, interop: "babel", by: isRequired(this.caller) ? "require" : "import" };
  }

  private madeByPackage(role: string | undefined): string[] | undefined {
    const { file } = this;
    const given = this.given.get(role ?? "");
    const node = given && (valueOf(file!.bound.get(given)) ?? given);
    const unit = node?.type === "CallExpression" ? importIn(file!, node.callee) : undefined;
    if (!unit || isRelative(unit.specifier)) return undefined;
    return moduleFor(file!, capturedName(role) ?? "work", node!);
  }

  private async importFor(file: SourceFile, value: object, role: string | undefined) {
    const expression = this.given.get(role ?? "");
    const { name } = value as { name?: unknown };
    const keys = [expression && keyOf(expression), name].filter((key) => typeof key === "string");
    const values = await (this.values ??= importedValues(this.caller, file));
    const same = findImport(values, value, keys);
    if (same) return same;
    const named = expression && importIn(file, expression);
    if (!named || leadsBack(file, named)) return undefined;
    // A test runner keeps some modules to itself. What is left is that the call names the import.
    const kept = this.caller.compiled && !isRequired(this.caller) && !sandboxRequire();
    return kept || await isValueOf(this.caller, named, value) ? named : undefined;
  }

  /** Functions with the same text have the same source, so they need only agree on its names. */
  private written(matches: Match[]): Origin {
    const { analysis, bindings } = matches[0]!;
    this.shipped.push(...matches.map(({ node }) => node));
    const names = new Map<string, Meaning>();
    for (const [name, binding] of bindings) {
      const agreed = matches.every((match) => match.bindings.get(name) === binding);
      names.set(
        name,
        agreed
          ? this.meaningOf(matches[0]!, name, binding)
          : { is: "local", name: binding?.name ?? name, hides: true },
      );
    }
    return { is: "written", analysis, names };
  }

  private meaningOf(
    { node, analysis }: Match,
    name: string,
    binding: Binding | undefined,
  ): Meaning {
    const file = this.file!;
    if (!binding) return { is: "global" };
    // A minifier renames a variable, but not its key in `capture`.
    for (const [role, value] of this.given) {
      const key = capturedName(role);
      if (key !== undefined && file.bound.get(value) === binding) return { is: "captured", key };
    }
    const unit = importOf(file, binding);
    if (unit && leadsBack(file, unit)) return { is: "circular", specifier: unit.specifier };
    if (unit) {
      return { is: "imported", unit: { ...this.asLoaded(unit), live: mayChange(file, unit) } };
    }
    if (valueOf(binding) === node) return { is: "itself" };
    if (isNameHelper(file, binding)) return { is: "helper", name: "__name" };
    const advice = adviceFor(file, binding, analysis.free.get(name)!);
    return { is: "local", name: binding.name, hides: mayImport(file, name), ...advice };
  }
}
