/** Works out what it would take to get a variable of the calling file into a worker. */
import type { AnyNode } from "acorn";
import { isCommonJs } from "../runtime/module_kind.ts";
import { keyOf, type Use } from "./analyse.ts";
import { targetOfChange } from "./changed_imports.ts";
import { importOf } from "./import_syntax.ts";
import type { Local } from "./origin.ts";
import type { Binding } from "./scopes.ts";
import {
  descendants,
  isFunction,
  referencesOf,
  type SourceFile,
  textOf,
  valueOf,
} from "./source_file.ts";
import { isLoader } from "./webpack.ts";

/** The classes whose methods a copy keeps. */
const COPIED = [Array, String, Number, Map, Set, RegExp, Date, Uint8Array, DataView, ArrayBuffer];

/** A longer declaration is not quoted in full. */
const MAX_QUOTE = 2000;

/** Bundlers put the path of each module in a comment above its code. */
function isPackaged(
  file: SourceFile,
  { declaration }: Binding,
  value: AnyNode | undefined,
): boolean {
  const headings = file.text.slice(0, declaration.start).match(
    /^;?\s*\/\/(#region)? \S+\.[cm]?[jt]sx?$/gm,
  );
  return headings?.at(-1)?.includes("node_modules/") ||
    value?.type === "CallExpression" && isLoader(file, value.callee);
}

/** The statements outside any function, such as `md.use(plugin)`, that set up the variable with this value. */
function setUpOf(file: SourceFile, value: AnyNode): AnyNode[] {
  return file.statements.filter((statement) => {
    let target = targetOfChange(statement);
    while (target?.type === "MemberExpression") target = target.object;
    return target && valueOf(file.bound.get(target)) === value &&
      !file.functions.some(({ start, end }) => start < statement.start && statement.end <= end);
  });
}

/** A module that exports `value` as `name`, with its set-up and the imports and declarations that they use. */
export function moduleFor(file: SourceFile, name: string, value: AnyNode): string[] {
  const quote = (node: AnyNode) => {
    const text = textOf(file, node);
    return text.length > MAX_QUOTE ? `${text.slice(0, 60)} …` : text;
  };
  const setUp = setUpOf(file, value);
  const used = new Set([value, ...setUp]);
  for (const node of used) {
    for (const { binding } of referencesOf(file, node)) {
      const { start = 0, end = 0 } = binding?.declaration ?? {};
      const isOwn = start <= value.start && value.end <= end;
      if (binding?.topLevel && !isOwn) used.add(binding.declaration);
    }
  }
  for (const node of [value, ...setUp]) used.delete(node);
  const lines = [...used].sort((a, b) => a.start - b.start).map((node) =>
    node.type === "VariableDeclarator"
      ? `${node.init ? "const" : "let"} ${quote(node)};`
      : quote(node)
  );
  const exported = !isCommonJs(file.url)
    ? `export const ${name}`
    : `${setUp.length > 0 ? `const ${name} = ` : ""}exports.${name}`;
  return [...lines, `${exported} = ${quote(value)};`, ...setUp.map((node) => `${quote(node)};`)];
}

const isCopied = (key: string | undefined) => COPIED.some(({ prototype }) => key! in prototype);

/** Whether the variable is made by a call, and from nothing that a module of its own could not have. */
function canMove(file: SourceFile, binding: Binding): boolean {
  const value = valueOf(binding);
  if (!value || !/^(New|Call|Await)Expression$/.test(value.type)) return false;
  return binding.topLevel ||
    referencesOf(file, value).every((other) => other.binding?.topLevel !== false);
}

/** Whether this code calls the variable, or a method that a copy of it would not have. */
function callsInto(file: SourceFile, code: AnyNode, binding: Binding): boolean {
  return descendants(code).some((node) => {
    if (node.type !== "CallExpression") return false;
    const { callee } = node;
    return callee.type === "MemberExpression"
      ? file.bound.get(callee.object) === binding && !isCopied(keyOf(callee))
      : file.bound.get(callee) === binding;
  });
}

export function adviceFor(file: SourceFile, binding: Binding, uses: Use[]): Partial<Local> {
  const value = valueOf(binding);
  if (isPackaged(file, binding, value)) return { packaged: true };
  if (!value) return {};
  const behaves = uses.some(({ as, key, invoked }) => as === "call" || invoked && !isCopied(key));
  if (behaves && canMove(file, binding)) {
    return { module: moduleFor(file, binding.name, value) };
  }
  const needs = new Set([binding]);
  for (const other of needs) {
    const node = valueOf(other);
    if (!node || !isFunction(node) && node.type !== "ObjectExpression") continue;
    const functions = isFunction(node)
      ? [node]
      : file.functions.filter(({ start, end }) => start > node.start && end < node.end);
    for (const { binding: next } of functions.flatMap((fn) => referencesOf(file, fn))) {
      if (next && !importOf(file, next) && next.declaration.start !== node.start) needs.add(next);
    }
  }
  // A function's parameters and locals are free in the functions inside it, but travel with it.
  const inner = ({ declaration: { start } }: Binding) =>
    [...needs].some((other) => {
      const node = valueOf(other);
      return node && node.start < start && start < node.end;
    });
  const outer = [...needs].filter((other) => !inner(other));
  const helpers = outer.flatMap((other) => valueOf(other) ?? []).filter(isFunction);
  const moved = outer.filter((other) =>
    canMove(file, other) &&
    helpers.some((helper) => callsInto(file, helper, other))
  );
  return {
    needs: outer.filter((other) => !moved.includes(other)).map(({ name }) => name),
    modules: moved.map((other) => [other.name, moduleFor(file, other.name, valueOf(other)!)]),
  };
}
