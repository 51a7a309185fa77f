/** Reads a function's source for what it takes from around it. */
import type { AnyNode } from "acorn";
import { parse } from "./parser.ts";
import { children, resolveNames } from "./scopes.ts";
import { IMPORT } from "./shipment.ts";
import { withoutInstrumentation } from "./transforms.ts";

/** One use of a name that the function does not declare. */
export interface Use {
  /** `call` is `x()` or `new x()`, `argument` is `f(x)`, and `member` is `x.key`. */
  as: "call" | "argument" | "member" | "typeof" | "value";
  key?: string;
  /** It is `x.key()`. */
  invoked?: boolean;
  /** Where the name starts in the analysis's `source`, and where it ends, with its `.key` if any. */
  start: number;
  end: number;
  /** Every call of the function gets here: no branch, loop or callback is on the way. */
  always: boolean;
  /** A call with the function's own first parameter, as it came in, and nothing computed. */
  forwards: boolean;
  /** An argument where array methods take a function: `list.map(x)`. */
  callback: boolean;
}

export interface Analysis {
  form: "arrow" | "function" | "method" | "class";
  /** An expression, with `import(` rewritten; a method sits in an object literal. */
  source: string;
  /** The function or class in `source`. */
  root: AnyNode;
  /** The keys of the properties that it reads or writes by name. */
  keys: Set<string>;
  free: Map<string, Use[]>;
  /** `this`, `super`, `import.meta` and `#names` that the source does not bind. */
  context: Set<string>;
  imports: boolean;
  /** The relative paths that it gives to `import()`. */
  paths: string[];
  /** The static fields that a class declares. */
  statics: Set<string>;
}

type Path = readonly AnyNode[];

const BRANCHES = /^(If|Switch|Try|For|While|DoWhile|Conditional|Logical|Chain|AssignmentPattern)/;
const ITERATORS = /^(map|flatMap|forEach|filter|find|some|every|reduce|from|then|catch|replace)/;
const FUNCTIONS = /Function(Expression|Declaration)$/;

/** A server may build its batch anew for each request. The most recently used comes last. */
const remembered = new Map<string, Analysis>();
/** In characters of source, which is what the size of a syntax tree depends on. */
const MAX_REMEMBERED = 200_000;
let rememberedLength = 0;

/**
 * Throws a SyntaxError for source that is not a function in strict mode. Callers share the result,
 * and must not change it.
 */
export function analyse(source: string): Analysis {
  const analysis = remembered.get(source) ?? analyseAnew(source);
  if (!remembered.delete(source)) rememberedLength += source.length;
  for (const oldest of rememberedLength > MAX_REMEMBERED ? remembered.keys() : []) {
    remembered.delete(oldest);
    rememberedLength -= oldest.length;
    if (rememberedLength <= MAX_REMEMBERED) break;
  }
  remembered.set(source, analysis);
  return analysis;
}

function analyseAnew(given: string): Analysis {
  const text = withoutInstrumentation(given);
  let source = `(${text})`;
  let program: AnyNode;
  try {
    program = parse(source);
  } catch (error) {
    // A private method parses as an ordinary one without its "#".
    source = `({${text.replace(/^((?:async\s*)?\*?\s*)#/, "$1")}})`;
    try {
      program = parse(source);
    } catch {
      throw error;
    }
  }
  let root = children(children(program)[0]!)[0]!;
  let form: Analysis["form"] = "function";
  if (root.type === "ArrowFunctionExpression") form = "arrow";
  else if (root.type === "ClassExpression") form = "class";
  else if (root.type === "ObjectExpression") {
    form = "method";
    const property = root.properties[0]!;
    if (property.type !== "Property") throw new SyntaxError("Not a function");
    if (property.computed) {
      // The key belongs to the scope around the method, and is not needed.
      const { async, generator, start } = property.value as AnyNode & Record<string, unknown>;
      return analyse(`${async ? "async " : ""}${generator ? "*" : ""}_${source.slice(start, -2)}`);
    }
    root = property.value;
  }

  const { free: unresolved, reassigned } = resolveNames(root);
  const found: Analysis = {
    form,
    source,
    root,
    keys: new Set(),
    free: new Map(),
    context: new Set(),
    imports: false,
    paths: [],
    statics: new Set(),
  };
  let firstReturn = Infinity;

  const path: AnyNode[] = [];
  (function visit(node: AnyNode): void {
    path.push(node);
    const key = keyOf(node);
    if (key !== undefined) found.keys.add(key);
    if (node.type === "Identifier" && unresolved.delete(node)) {
      const uses = found.free.get(node.name) ?? [];
      found.free.set(node.name, [...uses, useOf(path, firstReturn)]);
    } else if (node.type === "ImportExpression") {
      found.imports = true;
      const specifier = nameOf(node.source, true);
      if (specifier && /^\.\.?\//.test(specifier)) found.paths.push(specifier);
      found.source = found.source.slice(0, node.start) + IMPORT +
        found.source.slice(node.start + IMPORT.length);
    } else if (node.type === "PropertyDefinition" && node.static && path.length === 3) {
      if (node.key.type === "Identifier") found.statics.add(node.key.name);
    } else {
      const word = contextOf(path);
      if (word) found.context.add(word);
    }
    for (const child of children(node)) visit(child);
    if (node.type === "ReturnStatement") firstReturn = Math.min(firstReturn, node.end);
    path.pop();
  })(root);
  // A parameter that the function assigns to may no longer be what came in.
  const first = "params" in root ? root.params[0] : undefined;
  if (first?.type === "Identifier" && reassigned.has(first.name)) {
    for (const use of [...found.free.values()].flat()) use.forwards = false;
  }
  return found;
}

/** The key of `x.key` or `x["key"]`. */
export function keyOf(node: AnyNode): string | undefined {
  if (node.type !== "MemberExpression") return undefined;
  return nameOf(node.property, node.computed);
}

/** The name that a key or a specifier spells out. */
export function nameOf(key: AnyNode, computed = false): string | undefined {
  if (key.type === "Literal") return typeof key.value === "string" ? key.value : undefined;
  return key.type === "Identifier" && !computed ? key.name : undefined;
}

function useOf(path: Path, firstReturn: number): Use {
  const node = path.at(-1)!;
  const parent = path.at(-2)!;
  const always = node.start < firstReturn &&
    !path.slice(1).some(({ type }) => BRANCHES.test(type) || FUNCTIONS.test(type));
  const { start, end } = node;
  const use: Use = { as: "value", start, end, always, forwards: false, callback: false };
  if (parent.type === "UnaryExpression" && parent.operator === "typeof") use.as = "typeof";
  else if (parent.type === "MemberExpression" && parent.object === node) {
    use.as = "member";
    const key = keyOf(parent);
    const above = path.at(-3);
    const invoked = above?.type === "CallExpression" && above.callee === parent;
    if (key !== undefined) Object.assign(use, { key, invoked, end: parent.end });
  } else if (parent.type === "CallExpression" || parent.type === "NewExpression") {
    use.as = parent.callee === node ? "call" : "argument";
    const { callee } = parent;
    use.callback = use.as === "argument" && callee.type === "MemberExpression" &&
      callee.property.type === "Identifier" && ITERATORS.test(callee.property.name);
    const root = path[0]!;
    const first = "params" in root ? root.params[0] : undefined;
    const inner = path.slice(1).some(({ type }) => FUNCTIONS.test(type));
    const [given, ...rest] = parent.arguments;
    use.forwards = use.as === "call" && !inner && first?.type === "Identifier" &&
      given?.type === "Identifier" && given.name === first.name &&
      rest.every(({ type }) => type === "Identifier" || type === "Literal");
  }
  return use;
}

/** The keyword at the end of the path, if its meaning comes from outside the source. */
function contextOf(path: Path): string | undefined {
  const node = path.at(-1)!;
  if (node.type === "PrivateIdentifier") {
    const declared = path.some((outer) =>
      outer.type === "ClassBody" &&
      outer.body.some((member) =>
        "key" in member && member.key.type === "PrivateIdentifier" && member.key.name === node.name
      )
    );
    return declared ? undefined : `#${node.name}`;
  }
  if (node.type === "MetaProperty" && node.meta.name === "import") return "import.meta";
  if (node.type !== "ThisExpression" && node.type !== "Super") return undefined;
  const bound = path.some((outer, depth) =>
    depth > 0 && (
      outer.type === "FunctionExpression" || outer.type === "FunctionDeclaration" ||
      outer.type === "StaticBlock" ||
      outer.type === "PropertyDefinition" && outer.value === path[depth + 1]
    )
  );
  return bound ? undefined : node.type === "Super" ? "super" : "this";
}
