/** Warns when the calling file sets up a module that a worker will load afresh, without that. */
import type { AnyNode } from "acorn";
import { show } from "../errors.ts";
import { builtin } from "../runtime/builtin.ts";
import { warn } from "../runtime/host.ts";
import { keyOf, nameOf } from "./analyse.ts";
import { importIn, loaded } from "./import_syntax.ts";
import { importedFile } from "./program_text.ts";
import { IMPORT, type ImportUnit, type Shipment } from "./shipment.ts";
import { descendants, parseFile, type SourceFile, textOf } from "./source_file.ts";

/** A statement such as `config.rate = 2`, `marked.use(…)` or `import "dayjs/locale/fr"`. */
interface Change {
  node: AnyNode;
  specifier: string;
  /** The export that it changes, unless it may be any. */
  name: string | undefined;
  /** The module that makes the change as it loads, if the statement only imports that. */
  through?: string;
  warned?: boolean;
}

const METHODS = /^(use|set|config|configure|register|extend|add|push|init|initialize)(?![a-z])/;
const FUNCTIONS = /^(set[A-Z]|configure|register|init)/;

const changes = new WeakMap<SourceFile, Promise<Change[]>>();

/** The function that a statement calls, or the property that it assigns, if it seems to set something up. */
export function targetOfChange(node: AnyNode): AnyNode | undefined {
  const call = node.type === "CallExpression" &&
    (METHODS.test(keyOf(node.callee) ?? "") || FUNCTIONS.test(nameOf(node.callee) ?? ""));
  const target = call ? node.callee : node.type === "AssignmentExpression" ? node.left : undefined;
  return call || target?.type === "MemberExpression" ? target : undefined;
}

function changeBy(file: SourceFile, node: AnyNode): Change | undefined {
  const target = targetOfChange(node);
  const object = node.type === "CallExpression" && textOf(file, node.callee) === "Object.assign"
    ? node.arguments[0]
    : target?.type === "MemberExpression"
    ? target.object
    : undefined;
  const changed = object ?? target;
  const unit = changed && importIn(file, changed);
  if (!unit || builtin("node:module").isBuiltin(unit.specifier)) return undefined;
  const name = object && unit.path[0];
  return { node, specifier: unit.specifier, name };
}

const changesBy = (file: SourceFile) =>
  file.statements.flatMap((statement) => changeBy(file, statement) ?? []);

/** The modules that are set up by importing `through` for its effects alone. */
async function changedThrough(file: SourceFile, through: string): Promise<string[]> {
  const text = importedFile(through, file.url);
  if (!text) return /^((?:@[^/]+\/)?\w[^/]*)\/./.exec(through)?.slice(1) ?? [];
  const other = await parseFile(text);
  return other ? changesBy(other).map(({ specifier }) => specifier) : [];
}

async function findChanges(file: SourceFile): Promise<Change[]> {
  const found = changesBy(file);
  for (const node of [...file.bareImports, ...file.statements]) {
    const through = node.type === "ImportDeclaration"
      ? nameOf(node.source)
      : loaded(file, node)?.specifier;
    if (through === undefined) continue;
    for (const specifier of await changedThrough(file, through)) {
      found.push({ node, specifier, name: undefined, through });
    }
  }
  return found;
}

/** Whether the stage imports that module itself. Vitest rewrites the start and the end of a path. */
function isImportedToo({ units }: Shipment, { through }: Change): boolean {
  const stem = through?.replace(/^[./]+|\.\w+$/g, "");
  return !!stem &&
    units.some((unit) =>
      unit.kind === "source" && unit.source.includes(IMPORT) && unit.source.includes(stem)
    );
}

/** `shipped` holds the functions of the file that the workers run. */
export async function warnOfChangedImports(
  file: SourceFile,
  code: Shipment,
  shipped: AnyNode[],
): Promise<void> {
  const imports = code.units.filter((unit): unit is ImportUnit => unit.kind === "import");
  if (imports.length === 0) return;
  if (!changes.has(file)) changes.set(file, findChanges(file));
  const all = await changes.get(file)!;
  for (const { specifier, path: [name] } of imports) {
    const concerns = (change: Change | undefined) =>
      change?.specifier === specifier && (change.name ?? name) === (name ?? change.name);
    const found = all.filter((change) =>
      concerns(change) && !change.warned && !isImportedToo(code, change)
    );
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
