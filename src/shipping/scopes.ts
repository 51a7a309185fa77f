/**
 * Resolves the names in strict-mode source. Every inline stage waits for this, and eslint-scope takes
 * longer to load than a Bun worker to start; tests/ship/scopes.test.ts holds the two to one verdict.
 */
import type { AnyNode, Function as FunctionNode, Identifier } from "acorn";

/** A declared name. */
export interface Binding {
  name: string;
  /** A variable's declarator, an import's statement, a function, a class, or else the name itself. */
  declaration: AnyNode;
  /** How many places declare it with a value, or assign to it. */
  writes: number;
  /** It is declared outside every function and block. */
  topLevel: boolean;
}

export interface Resolved {
  /** The uses of names that the source declares. */
  bound: Map<AnyNode, Binding>;
  /** The uses of names that the source does not declare. */
  free: Set<AnyNode>;
  /** Those parameters of the outermost function that something assigns to. */
  reassigned: Set<string>;
}

interface Scope {
  readonly names: Map<string, Binding>;
  readonly outer: Scope | undefined;
  /** A `var` inside it is declared here. */
  readonly hoists: boolean;
}

const within = (outer: Scope | undefined, hoists = false): Scope => ({
  names: new Map(),
  outer,
  hoists,
});

function add(scope: Scope, name: string, declaration: AnyNode, writes = 1): void {
  const known = scope.names.get(name);
  if (known) known.writes += writes;
  else scope.names.set(name, { name, declaration, writes, topLevel: !scope.outer });
}

/** What TypeScript adds to a tree, as far as it matters here. */
interface Typed {
  type: string;
  declare?: boolean;
  importKind?: string;
  id?: AnyNode;
  body?: AnyNode;
  expression?: AnyNode;
  parameter?: AnyNode;
}

const CASTS = /^TS(As|Satisfies|NonNull|Instantiation)Expression$|^TSTypeAssertion$/;

/** The expression inside TypeScript's casts. */
export function withoutCasts(node: AnyNode): AnyNode {
  return CASTS.test(node.type) ? withoutCasts((node as Typed).expression!) : node;
}

export function children(node: AnyNode): AnyNode[] {
  return Object.values(node).flat().filter((child) => typeof child?.type === "string");
}

/** `root` is a function, a class, or a whole file of JavaScript or TypeScript. */
export function resolveNames(root: AnyNode): Resolved {
  const uses: { node: Identifier; scope: Scope; writes: boolean }[] = [];
  let rootBody: Scope | undefined;

  /** Gives each name that a pattern binds or assigns to `found`, and visits all else in it. */
  function pattern(node: AnyNode | null, scope: Scope, found: (name: Identifier) => void): void {
    if (node === null) return;
    node = (node as Typed).parameter ?? withoutCasts(node);
    if (node.type === "Identifier") found(node);
    else if (node.type === "RestElement") pattern(node.argument, scope, found);
    else if (node.type === "ArrayPattern") {
      for (const element of node.elements) pattern(element, scope, found);
    } else if (node.type === "AssignmentPattern") {
      pattern(node.left, scope, found);
      visit(node.right, scope);
    } else if (node.type === "ObjectPattern") {
      for (const property of node.properties) {
        if (property.type === "Property" && property.computed) visit(property.key, scope);
        pattern(property.type === "Property" ? property.value : property, scope, found);
      }
    } else visit(node, scope);
  }

  function assign(target: AnyNode, scope: Scope): void {
    pattern(target, scope, (node) => uses.push({ node, scope, writes: true }));
  }

  function declare(node: AnyNode & { type: "VariableDeclaration" }, scope: Scope, loops: boolean) {
    let home = scope;
    while (node.kind === "var" && !home.hoists) home = home.outer!;
    for (const declarator of node.declarations) {
      const { id, init } = declarator;
      pattern(id, scope, (name) => {
        // A `var` that is named like a parameter is that parameter.
        if (home !== rootBody || !home.outer!.names.has(name.name)) {
          add(home, name.name, declarator, 0);
        }
        if (init || loops) uses.push({ node: name, scope, writes: true });
      });
      if (init) visit(init, scope);
    }
  }

  function enter(node: AnyNode & FunctionNode, outer: Scope): void {
    if (node.type === "FunctionExpression") outer = within(outer);
    if (node.id) add(outer, node.id.name, node);
    // A default value cannot see what the body declares.
    const scope = within(outer);
    if (node.type !== "ArrowFunctionExpression") add(scope, "arguments", node);
    for (const param of node.params) pattern(param, scope, (id) => add(scope, id.name, id));
    const body = within(scope, true);
    if (node === root) rootBody = body;
    for (const part of node.body.type === "BlockStatement" ? node.body.body : [node.body]) {
      visit(part, body);
    }
  }

  function visitTypeScript(node: Typed, scope: Scope): void {
    if (/^TS(Enum|Module|ImportEquals)Declaration$/.test(node.type)) {
      if (node.id?.type === "Identifier") add(scope, node.id.name, node as AnyNode);
      if (node.body) visit(node.body, within(scope, true));
    } else if (node.type === "TSModuleBlock") {
      for (const child of children(node as AnyNode)) visit(child, scope);
    } else if (CASTS.test(node.type) || node.type === "TSExportAssignment") {
      visit(node.expression!, scope);
    }
  }

  function visit(node: AnyNode, scope: Scope): void {
    if ((node as Typed).declare || (node as Typed).importKind === "type") return;
    if (node.type.startsWith("TS")) return visitTypeScript(node as Typed, scope);
    switch (node.type) {
      case "ImportDeclaration":
        for (const specifier of node.specifiers) {
          if ((specifier as Typed).importKind !== "type") add(scope, specifier.local.name, node);
        }
        return;
      case "ExportNamedDeclaration":
        return void (node.declaration && visit(node.declaration, scope));
      case "ExportAllDeclaration":
        return;
      case "Identifier":
        return void uses.push({ node, scope, writes: false });
      case "FunctionDeclaration":
      case "FunctionExpression":
      case "ArrowFunctionExpression":
        return enter(node, scope);
      case "ClassDeclaration":
      case "ClassExpression":
        if (node.type === "ClassExpression") scope = within(scope);
        if (node.id) add(scope, node.id.name, node);
        if (node.superClass) visit(node.superClass, scope);
        return visit(node.body, scope);
      case "VariableDeclaration":
        return declare(node, scope, false);
      case "AssignmentExpression":
        assign(node.left, scope);
        return visit(node.right, scope);
      case "UpdateExpression":
        return assign(node.argument, scope);
      case "ForInStatement":
      case "ForOfStatement":
        scope = within(scope);
        if (node.left.type === "VariableDeclaration") declare(node.left, scope, true);
        else assign(node.left, scope);
        visit(node.right, scope);
        return visit(node.body, scope);
      case "CatchClause": {
        const inner = within(scope);
        pattern(node.param ?? null, inner, (id) => add(inner, id.name, id));
        return visit(node.body, inner);
      }
      case "SwitchStatement":
        visit(node.discriminant, scope);
        scope = within(scope);
        for (const part of node.cases) visit(part, scope);
        return;
      case "MemberExpression":
        visit(node.object, scope);
        if (node.computed) visit(node.property, scope);
        return;
      case "Property":
      case "MethodDefinition":
      case "PropertyDefinition":
        if (node.computed) visit(node.key, scope);
        if (node.value) visit(node.value, scope);
        return;
      case "LabeledStatement":
        return visit(node.body, scope);
      case "BreakStatement":
      case "ContinueStatement":
      case "MetaProperty":
        return;
      case "BlockStatement":
      case "ForStatement":
      case "StaticBlock":
        scope = within(scope, node.type === "StaticBlock");
    }
    for (const child of children(node)) visit(child, scope);
  }

  visit(root, within(undefined, true));

  const resolved: Resolved = { bound: new Map(), free: new Set(), reassigned: new Set() };
  for (const { node, scope, writes } of uses) {
    let home: Scope | undefined = scope;
    while (home && !home.names.has(node.name)) home = home.outer;
    const binding = home?.names.get(node.name);
    if (binding) resolved.bound.set(node, binding);
    else resolved.free.add(node);
    if (binding && writes) binding.writes++;
    if (binding && writes && home === rootBody?.outer) resolved.reassigned.add(node.name);
  }
  return resolved;
}
