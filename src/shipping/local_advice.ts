/** Works out what it would take to get a variable of the calling file into a worker. */
import type { AnyNode } from "acorn";
import { isCommonJs } from "../runtime/module_kind.ts";
import type { Use } from "./analyse.ts";
import { importOf } from "./import_syntax.ts";
import type { Local } from "./origin.ts";
import type { Binding } from "./scopes.ts";
import { isFunction, referencesOf, type SourceFile, textOf, valueOf } from "./source_file.ts";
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

/** A module that exports `value` as `name`, with the imports and the declarations that it uses. */
export function moduleFor(file: SourceFile, name: string, value: AnyNode): string[] {
  const quote = (node: AnyNode) => {
    const text = textOf(file, node);
    return text.length > MAX_QUOTE ? `${text.slice(0, 60)} …` : text;
  };
  const used = new Set([value]);
  for (const node of used) {
    for (const { binding } of referencesOf(file, node)) {
      const { start = 0, end = 0 } = binding?.declaration ?? {};
      const isOwn = start <= value.start && value.end <= end;
      if (binding?.topLevel && !isOwn) used.add(binding.declaration);
    }
  }
  used.delete(value);
  const lines = [...used].sort((a, b) => a.start - b.start).map((node) =>
    node.type === "VariableDeclarator"
      ? `${node.init ? "const" : "let"} ${quote(node)};`
      : quote(node)
  );
  const exported = isCommonJs(file.url) ? `exports.${name}` : `export const ${name}`;
  return [...lines, `${exported} = ${quote(value)};`];
}

export function adviceFor(file: SourceFile, binding: Binding, uses: Use[]): Partial<Local> {
  const value = valueOf(binding);
  if (isPackaged(file, binding, value)) return { packaged: true };
  if (!value) return {};
  const made = /^(New|Call|Await)Expression$/.test(value.type);
  const behaves = uses.some(({ as, key, invoked }) =>
    as === "call" || invoked && !COPIED.some(({ prototype }) => key! in prototype)
  );
  if (made && behaves && binding.topLevel) return { module: moduleFor(file, binding.name, value) };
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
  return { needs: [...needs].filter((other) => !inner(other)).map(({ name }) => name) };
}
