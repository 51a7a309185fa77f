/** A file of the user's program, parsed, with its names resolved. */
import type { AnyNode, CallExpression, ImportDeclaration, Property } from "acorn";
import { fromNpm } from "../runtime/npm.ts";
import { keyOf, nameOf } from "./analyse.ts";
import { parse } from "./parser.ts";
import type { FileText } from "./program_text.ts";
import { type Binding, children, type Resolved, resolveNames, withoutCasts } from "./scopes.ts";

export interface SourceFile extends FileText, Resolved {
  /** Its functions and classes. */
  functions: AnyNode[];
  /** The properties of its object literals that are functions. */
  methods: Property[];
  /** Its calls of a method named `stage` or `filter`. */
  calls: CallExpression[];
  /** The expressions that are statements of their own. */
  statements: AnyNode[];
  /** Its `import "x"` statements. */
  bareImports: ImportDeclaration[];
}

const parsed = new WeakMap<FileText, Promise<SourceFile | undefined>>();

/** Gives nothing for a file that does not parse. */
export function parseFile(file: FileText): Promise<SourceFile | undefined> {
  if (!parsed.has(file)) parsed.set(file, index(file));
  return parsed.get(file)!;
}

async function treeOf({ url, text }: FileText): Promise<AnyNode | undefined> {
  const attempt = (plugin?: Parameters<typeof parse>[1]) => {
    try {
      return parse(text, plugin);
    } catch {
      return undefined;
    }
  };
  // As JavaScript, `f<T>(x)` would parse too, as two comparisons.
  const extension = /\.[cm]?(tsx?)($|[?#])/.exec(url)?.[1];
  const plain = extension ? undefined : attempt();
  if (plain) return plain;
  const { tsPlugin } = await import("@sveltejs/acorn-typescript").catch(
    fromNpm("@sveltejs/acorn-typescript"),
  );
  return attempt(tsPlugin({ jsx: extension !== "ts" }));
}

async function index(file: FileText): Promise<SourceFile | undefined> {
  const program = await treeOf(file);
  if (!program) return undefined;
  const nodes = descendants(program);
  return {
    ...file,
    ...resolveNames(program),
    functions: nodes.filter(isFunction),
    methods: nodes.filter((node): node is Property =>
      node.type === "Property" && isFunction(node.value)
    ),
    calls: nodes.filter((node): node is CallExpression =>
      node.type === "CallExpression" && /^(stage|filter)$/.test(keyOf(node.callee) ?? "")
    ),
    statements: nodes.flatMap((node) => node.type === "ExpressionStatement" ? node.expression : []),
    bareImports: nodes.filter((node): node is ImportDeclaration =>
      node.type === "ImportDeclaration" && node.specifiers.length === 0
    ),
  };
}

export const isFunction = (node: AnyNode): boolean =>
  /^(Arrow)?(Function|Class)(Expression|Declaration)$/.test(node.type);

export const textOf = (file: SourceFile, node: AnyNode | undefined): string =>
  node ? file.text.slice(node.start, node.end) : "";

/** The node and all that is inside it. */
export function descendants(root: AnyNode): AnyNode[] {
  const nodes = [root];
  for (const node of nodes) for (const child of children(node)) nodes.push(child);
  return nodes;
}

/** A name that a piece of the file uses and does not declare. It has no binding if it is a global. */
export interface Reference {
  name: string;
  node: AnyNode;
  binding: Binding | undefined;
}

/** In the order of the text. */
export function referencesOf(file: SourceFile, root: AnyNode): Reference[] {
  return [...new Set(descendants(root))].flatMap((node) => {
    if (node.type !== "Identifier") return [];
    const binding = file.bound.get(node);
    const { start = -1, end = -1 } = binding?.declaration ?? {};
    const outside = binding ? start < root.start || end > root.end : file.free.has(node);
    return outside ? { name: node.name, node, binding } : [];
  }).sort((a, b) => a.node.start - b.node.start);
}

/** The function, class or expression that a name stands for all its life, if there is one. */
export function valueOf(binding: Binding | undefined): AnyNode | undefined {
  if (binding?.writes !== 1) return undefined;
  const { declaration } = binding;
  if (isFunction(declaration)) return declaration;
  const whole = declaration.type === "VariableDeclarator" && declaration.id.type === "Identifier";
  return whole && declaration.init ? withoutCasts(declaration.init) : undefined;
}

/** The call whose method is the first to be named at or after a place, counted from 1. */
export function callAt(file: SourceFile, line = 0, column = 1): CallExpression | undefined {
  if (line === 0) return undefined;
  const offset = file.text.split("\n", line - 1).reduce(
    (sum, text) => sum + text.length + 1,
    column - 1,
  );
  return file.calls.filter(({ callee }) => callee.start <= offset && offset <= callee.end)
    .sort((a, b) => a.callee.end - b.callee.end)[0];
}

/** The properties of an object literal, or of a constant that is one, that nothing can override. */
export function propertiesOf(file: SourceFile, given: AnyNode | undefined): Map<string, AnyNode> {
  const properties = new Map<string, AnyNode>();
  const node = given && (valueOf(file.bound.get(withoutCasts(given))) ?? withoutCasts(given));
  for (const property of node?.type === "ObjectExpression" ? node.properties : []) {
    const key = property.type === "Property" ? nameOf(property.key, property.computed) : undefined;
    if (key === undefined || property.type !== "Property") properties.clear();
    else properties.set(key, withoutCasts(property.value));
  }
  return properties;
}

/** The functions that are written in a call's `given` arguments, or in the constants that those name. */
export function functionsGivenTo(file: SourceFile, given: AnyNode[]): Set<AnyNode> {
  const found = new Set(given);
  for (const node of found) {
    const value = valueOf(file.bound.get(node));
    if (value) found.add(value);
    // What a function holds, what a call returns, and one of two choices may not be the argument.
    else if (!isFunction(node) && !/^(Call|Logical|Conditional)Expression$/.test(node.type)) {
      for (const child of children(node)) found.add(child);
    }
  }
  return new Set([...found].filter(isFunction));
}
