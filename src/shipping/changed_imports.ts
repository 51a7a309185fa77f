/** Warns when the calling file sets up a module that a worker will load afresh, without that. */
import type { AnyNode } from "acorn";
import { show } from "../errors.ts";
import { builtin } from "../runtime/builtin.ts";
import { warn } from "../runtime/host.ts";
import { keyOf, nameOf } from "./analyse.ts";
import { importIn } from "./import_syntax.ts";
import type { ImportUnit, Shipment } from "./shipment.ts";
import { descendants, type SourceFile, textOf } from "./source_file.ts";

/** A statement such as `config.rate = 2`, `marked.use(…)` or `setLocale("fr")`. */
interface Change {
  node: AnyNode;
  specifier: string;
  /** The export that it changes, unless it may be any. */
  name: string | undefined;
  warned?: boolean;
}

const METHODS = /^(use|set|config|configure|register|extend|add|push|init|initialize)(?![a-z])/;
const FUNCTIONS = /^(set[A-Z]|configure|register|init)/;

const changes = new WeakMap<SourceFile, Change[]>();

/** The function that a statement calls, or the property that it assigns, if it seems to set something up. */
export function targetOfChange(node: AnyNode): AnyNode | undefined {
  const call = node.type === "CallExpression" &&
    (METHODS.test(keyOf(node.callee) ?? "") || FUNCTIONS.test(nameOf(node.callee) ?? ""));
  const target = call ? node.callee : node.type === "AssignmentExpression" ? node.left : undefined;
  return call || target?.type === "MemberExpression" ? target : undefined;
}

function changeBy(file: SourceFile, node: AnyNode): Change | undefined {
  const target = targetOfChange(node);
  if (!target) return undefined;
  const unit = importIn(file, target.type === "MemberExpression" ? target.object : target);
  if (!unit || builtin("node:module").isBuiltin(unit.specifier)) return undefined;
  const name = target.type === "MemberExpression" ? unit.path[0] : undefined;
  return { node, specifier: unit.specifier, name };
}

function changesIn(file: SourceFile): Change[] {
  if (!changes.has(file)) {
    const found = file.statements.flatMap((statement) => changeBy(file, statement) ?? []);
    changes.set(file, found);
  }
  return changes.get(file)!;
}

/** `shipped` holds the functions of the file that the workers run. */
export function warnOfChangedImports(file: SourceFile, code: Shipment, shipped: AnyNode[]): void {
  const imports = code.units.filter((unit): unit is ImportUnit => unit.kind === "import");
  for (const { specifier, path: [name] } of imports) {
    const concerns = (change: Change | undefined) =>
      change?.specifier === specifier && (change.name ?? name) === (name ?? change.name);
    const found = changesIn(file).filter((change) => concerns(change) && !change.warned);
    if (found.length === 0) continue;
    if (shipped.flatMap(descendants).some((node) => concerns(changeBy(file, node)))) continue;
    for (const change of found) change.warned = true;
    const text = textOf(file, found[0]!.node).replace(/\s+/g, " ");
    warn(
      `The workers of stage ${show(code.stage)} load ${show(specifier)} afresh, without \`${
        text.length > 60 ? `${text.slice(0, 60)} …` : text
      }\`, which runs on the calling thread only. ` +
        "Do that in the stage's setup too, or send changed data in capture.",
      undefined,
    );
  }
}
