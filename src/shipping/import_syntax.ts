/** Recognises the names and expressions of a file that can only stand for something imported. */
import type { AnyNode, ImportDeclaration } from "acorn";
import { keyOf, nameOf } from "./analyse.ts";
import { type Binding, withoutCasts } from "./scopes.ts";
import type { ImportUnit } from "./shipment.ts";
import { type SourceFile, textOf, valueOf } from "./source_file.ts";
import { externalOf, isDefaultGetter } from "./webpack.ts";

const INTEROP = /^(__import(Default|Star)|__toESM|_interopRequire(Default|Wildcard))$/;

const inside = (unit: ImportUnit | undefined, path: string[] | undefined) =>
  unit && path && { ...unit, path: [...unit.path, ...path] };

const whole = (by: ImportUnit["by"], source: AnyNode | undefined): ImportUnit | undefined => {
  const specifier = source && nameOf(source, true);
  return specifier === undefined ? undefined : { kind: "import", by, specifier, path: [] };
};

/** What a name imports, be it by `import`, by `require()` or by `await import()`. */
export function importOf(file: SourceFile, binding: Binding | undefined): ImportUnit | undefined {
  if (binding?.writes !== 1) return undefined;
  const { name, declaration } = binding;
  if (declaration.type === "ImportDeclaration") return declared(declaration, name);
  if (declaration.type === "VariableDeclarator") {
    return inside(
      declaration.init ? loaded(file, declaration.init) : undefined,
      pathTo(declaration.id, name),
    );
  }
  // TypeScript's `import x = require("x")`.
  const { moduleReference } = declaration as { moduleReference?: { expression?: AnyNode } };
  return whole("require", moduleReference?.expression);
}

/** What `name` or `name.key` imports. */
export function importIn(file: SourceFile, given: AnyNode): ImportUnit | undefined {
  const node = withoutCasts(given);
  if (node.type !== "MemberExpression") return importOf(file, file.bound.get(node));
  const key = keyOf(node);
  return key === undefined ? undefined : inside(importIn(file, node.object), [key]);
}

function declared(statement: ImportDeclaration, name: string): ImportUnit {
  const specifier = statement.specifiers.find(({ local }) => local.name === name)!;
  const unit = whole("import", statement.source)!;
  if (specifier.type === "ImportSpecifier") unit.path = [nameOf(specifier.imported)!];
  else if (specifier.type === "ImportDefaultSpecifier") unit.path = ["default"];
  if (statement.attributes?.length) {
    const pairs = statement.attributes.map(({ key, value }) => [nameOf(key), value.value]);
    unit.attributes = Object.fromEntries(pairs);
  }
  return unit;
}

/** The keys by which a pattern reaches `name`, unless a default value or `...rest` is on the way. */
function pathTo(pattern: AnyNode, name: string): string[] | undefined {
  if (pattern.type === "Identifier") return pattern.name === name ? [] : undefined;
  for (const property of pattern.type === "ObjectPattern" ? pattern.properties : []) {
    if (property.type !== "Property") continue;
    const key = nameOf(property.key, property.computed);
    const rest = pathTo(property.value, name);
    if (key !== undefined && rest) return [key, ...rest];
  }
}

/** What an expression such as `require("x").y` or `await import("x")` loads. */
export function loaded(file: SourceFile, given: AnyNode): ImportUnit | undefined {
  const node = withoutCasts(given);
  if (node.type === "MemberExpression") {
    const key = keyOf(node);
    return key === undefined ? undefined : inside(loaded(file, node.object), [key]);
  }
  if (node.type === "AwaitExpression") {
    const { argument } = node;
    const plain = argument.type === "ImportExpression" && !argument.options;
    return plain ? whole("import", argument.source) : undefined;
  }
  if (node.type !== "CallExpression" || !node.arguments[0]) return undefined;
  const [first, nodeMode] = node.arguments;
  if (isRequire(file, node.callee)) return whole("require", first);
  const external = externalOf(file, node);
  if (external) return loaded(file, external) ?? importIn(file, external);
  if (isDefaultGetter(file, node.callee)) {
    const module = importIn(file, first);
    return module && { ...module, interop: "babel", path: ["default"], thunk: true };
  }
  const required = isInterop(file, node.callee) ? loaded(file, first) : undefined;
  return required && { ...required, interop: nodeMode ? "node" : "babel" };
}

function isRequire(file: SourceFile, callee: AnyNode): boolean {
  if (file.free.has(callee)) return nameOf(callee) === "require";
  const made = valueOf(file.bound.get(callee));
  return made?.type === "CallExpression" &&
    importIn(file, made.callee)?.path.at(-1) === "createRequire" &&
    /^import\.meta\.(url|filename)$/.test(textOf(file, made.arguments[0]));
}

/** The helper that tsc, esbuild or Babel puts around the `require` that it makes of an import. */
function isInterop(file: SourceFile, callee: AnyNode): boolean {
  return INTEROP.test(keyOf(callee) ?? nameOf(callee) ?? "") ||
    // esbuild's, minified.
    /!\w+\.__esModule\?\w+\(\w+,"default",\{value:\w+,enumerable:!0\}\)/
      .test(textOf(file, valueOf(file.bound.get(callee))));
}

/** Whether a name is esbuild's `__name` under the name that its minifier gave it. */
export function isNameHelper(file: SourceFile, binding: Binding | undefined): boolean {
  return /^\([\w$]+,\s*[\w$]+\)\s*=>\s*[\w$]+\([\w$]+,\s*"name",\s*\{\s*value:\s*[\w$]+,\s*configurable:\s*(!0|true)\s*\}\)$/
    .test(textOf(file, valueOf(binding)));
}
