/**
 * Tells whether a function's source is that of a function in a file. The two texts differ wherever a
 * compiler has run, as it always has on Bun and for TypeScript, so this compares what compilers keep.
 */
import type { AnyNode } from "acorn";
import { analyse, type Analysis, keyOf } from "./analyse.ts";
import { COMPILER_HELPERS } from "./compiler_helpers.ts";
import { importOf } from "./import_syntax.ts";
import type { Binding } from "./scopes.ts";
import { descendants, type Reference, referencesOf, type SourceFile } from "./source_file.ts";
import { isModuleAlias } from "./transforms.ts";

export interface Match {
  node: AnyNode;
  /** The function's source, with the names that the file has for its imports. */
  analysis: Analysis;
  /** What each of its free names is bound to there. A global has no binding. */
  bindings: Map<string, Binding | undefined>;
  /** The file's function has no property that the source lacks, as it may after dead code has gone. */
  exact: boolean;
}

/** A compiler numbers a variable that shadows another, and Babel also puts `_` before it. */
const stem = (name: string) => name.replace(/^_|\d+$/g, "");

/** Globals that a compiler may write in place of a constant. */
const CONSTANTS = new Set(["undefined", "NaN", "Infinity"]);

function signatureOf(node: AnyNode): string {
  if (!("params" in node)) return "class";
  const params = node.params.map((param) => param.type === "Identifier" ? stem(param.name) : "?");
  const arrow = node.type === "ArrowFunctionExpression";
  // TypeScript's `this` parameter is only a type.
  return [arrow, !!node.async, !!node.generator, ...params.filter((name) => name !== "this")]
    .join();
}

export function matchesIn(file: SourceFile, analysis: Analysis): Match[] {
  const signature = signatureOf(analysis.root);
  return file.functions.flatMap((node) =>
    signatureOf(node) === signature && match(file, node, analysis) || []
  );
}

function match(file: SourceFile, node: AnyNode, given: Analysis): Match | undefined {
  const references = referencesOf(file, node);
  const analysis = withImportNames(file, references, given);
  if (!analysis) return undefined;
  const bindings: Match["bindings"] = new Map();
  for (const name of analysis.free.keys()) {
    const reference = references.find((other) => other.name === name) ??
      references.find((other) => other.name === stem(name) && !importOf(file, other.binding));
    if (reference) bindings.set(name, reference.binding);
    else if (!Object.hasOwn(COMPILER_HELPERS, name) && !CONSTANTS.has(name)) return undefined;
  }
  const keys = new Set(descendants(node).flatMap((inner) => keyOf(inner) ?? []));
  const extra = [...analysis.keys].filter((key) => !keys.has(key));
  // tsx adds `.then(s => …)` to each import().
  if (extra.some((key) => !analysis.imports || !/^(then|default|__esModule)$/.test(key))) {
    return undefined;
  }
  return { node, analysis, bindings, exact: [...keys].every((key) => analysis.keys.has(key)) };
}

/**
 * Vitest, and a loader that makes CommonJS, turn each use of an import into `alias.name`. They keep
 * the order of the uses, so the two lists can be paired, and the names put back.
 */
function withImportNames(
  file: SourceFile,
  references: Reference[],
  analysis: Analysis,
): Analysis | undefined {
  const uses = [...analysis.free].flatMap(([name, uses]) =>
    isModuleAlias(name) && !references.some((other) => other.name === name)
      ? uses.map((use) => ({ ...use, name }))
      : []
  ).sort((a, b) => a.start - b.start);
  if (uses.length === 0) return analysis;
  const imports = references.filter(({ name, binding }) =>
    binding?.declaration.type === "ImportDeclaration" && !analysis.free.has(name)
  );
  if (imports.length !== uses.length) return undefined;
  let { source } = analysis;
  for (const [at, use] of [...uses.entries()].reverse()) {
    const { name, binding } = imports[at]!;
    const [key] = importOf(file, binding)?.path ?? [];
    if (key !== undefined && key !== use.key) return undefined;
    const end = key === undefined ? use.start + use.name.length : use.end;
    source = source.slice(0, use.start) + name + source.slice(end);
  }
  return analyse(analysis.form === "method" ? source.slice(2, -2) : source.slice(1, -1));
}
