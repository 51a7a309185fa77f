/** Reads webpack's table of modules, in which an external package is `module.exports = require("x")`. */
import type { AnyNode, CallExpression } from "acorn";
import { keyOf, nameOf } from "./analyse.ts";
import { type SourceFile, textOf, valueOf } from "./source_file.ts";

/** For a call of webpack's own `require`, the expression that its module is, if it is only that. */
export function externalOf(file: SourceFile, call: CallExpression): AnyNode | undefined {
  const [id] = call.arguments;
  if (id?.type !== "Literal" || !isLoader(file, call.callee)) return undefined;
  const found = file.methods.filter(({ key }) => key.type === "Literal" && key.value === id.value);
  const factory = found.length === 1 ? found[0]!.value : undefined;
  const body = factory && "params" in factory ? factory.body : undefined;
  const statements = body?.type === "BlockStatement" ? body.body : [];
  const [only, ...more] = statements.filter((statement) => !("directive" in statement));
  const assigned = only?.type === "ExpressionStatement" ? only.expression : undefined;
  return more.length === 0 && assigned?.type === "AssignmentExpression" &&
      keyOf(assigned.left) === "exports"
    ? assigned.right
    : undefined;
}

/** Whether an expression is `__webpack_require__`, under whatever name a minifier has left it. */
export function isLoader(file: SourceFile, node: AnyNode): boolean {
  if (nameOf(node) === "__webpack_require__") return true;
  const binding = file.bound.get(node);
  const loader = /^function [\w$]+\([\w$]+\)\{.{0,200}=\{[^{}]*exports:\{\}\}/;
  // A module's function gets it as its third argument.
  return binding !== undefined && (loader.test(textOf(file, valueOf(binding))) ||
    file.methods.some(({ key, value }) =>
      key.type === "Literal" && "params" in value && value.params[2] === binding.declaration
    ));
}

/** Whether an expression is `__webpack_require__.n`, which gives a getter for a default import. */
export function isDefaultGetter(file: SourceFile, node: AnyNode): boolean {
  if (node.type !== "MemberExpression" || keyOf(node) !== "n") return false;
  // A bundle with no table of modules keeps the helpers on a plain object.
  const definition = file.text.split(`${textOf(file, node)}=`, 2)[1]?.slice(0, 80) ?? "";
  return isLoader(file, node.object) || /&&[\w$]+\.__esModule\?/.test(definition);
}
