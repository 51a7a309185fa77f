import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { parse } from "acorn";
import { analyze } from "eslint-scope";
import { children, resolveNames } from "../../src/shipping/scopes.ts";
import { test } from "../support/test.ts";

const OPTIONS = {
  ecmaVersion: "latest",
  sourceType: "module",
  ranges: true,
  allowSuperOutsideMethod: true,
  checkPrivateFields: false,
};

const at = ({ name, start }) => `${name}@${start}`;

/** Gives the free names, having checked all that is resolved against eslint-scope. */
function agreed(source) {
  const program = parse(`(${source})`, OPTIONS);
  const root = program.body[0].expression;
  const { free, reassigned } = resolveNames(root);
  const theirs = analyze(program, {
    ...OPTIONS,
    ecmaVersion: 2026,
    ignoreEval: true,
    fallback: "iteration",
  });
  assert.deepEqual(
    new Set([...free].map(at)),
    new Set(theirs.globalScope.through.map(({ identifier }) => at(identifier))),
    source,
  );
  const first = root.params?.[0];
  if (first?.type === "Identifier") {
    const { references } = theirs.acquire(root, true).set.get(first.name);
    assert.equal(reassigned.has(first.name), references.some((use) => use.isWrite()), source);
  }
  return [...new Set([...free].map(({ name }) => name))].sort().join(" ");
}

test("every kind of scope and of name is resolved as eslint-scope does", () => {
  const cases = {
    "(a = x) => { var x; return x }": "x",
    "(a, { b, [k]: [c = d, , ...e], ...f }) => a + b + c + e + f": "d k",
    "() => { { let a; var b; function c() {} class D {} } return a + b + c + D }": "D a c",
    "() => { for (let i of list) i; for (var j in list); for (const k = 0;;) k; i + j + k }":
      "i k list",
    "() => { for (x of y); for ([p.q, r] of y); [s = t, { u }] = y; v++; w ??= 1 }":
      "p r s t u v w x y",
    "() => { try {} catch ({ e = f }) { var v; e } try {} catch {} return e + v }": "e f",
    "() => { switch (a) { case b: let a, b } }": "a",
    "() => { out: for (;;) { break out; continue out } }": "",
    "function f() { return f + arguments + new.target + (() => arguments) }": "",
    "() => [arguments, function g() {}, g, class C { m() { C } }, C, import.meta]": "C arguments g",
    "() => ({ a, b: c, [d]: 1, e() {}, get f() { g }, ...h }).i?.[j].k": "a c d g h j",
    "class A extends B { x = y; static [k] = A; #p; static { var v; v } m() { #p in v } }":
      "B k v y",
    "async () => { using r = open(); await using s = r; tag`${s}${t}`; import(u) }": "open t tag u",
    "(a) => { eval('b'); return b }": "b eval",
    "(a) => { var a = 1 }": "",
    "(a) => { var a; { let a; a = 1 } (a) => a++ }": "",
    "(a) => { for (var a of []); }": "",
    "(a) => () => ({ b: [a] } = c)": "c",
    "(a, f = (b) => { var a = 1 }) => a": "",
    "(a, C = class { static { var a = 1 } }) => a": "",
  };
  for (const [source, free] of Object.entries(cases)) assert.equal(agreed(source), free, source);
});

test("the options of import() are read too, which eslint-scope passes over", () => {
  const { free } = resolveNames(parse("(url) => import(url, options)", OPTIONS).body[0].expression);
  assert.deepEqual([...free].map(({ name }) => name), ["options"]);
});

test("every function and class of three real libraries is resolved as eslint-scope does", () => {
  let count = 0;
  for (const file of ["acorn/dist/acorn.mjs", "msgpackr/pack.js", "eslint-scope/lib/scope.js"]) {
    const text = readFileSync(new URL(`../../node_modules/${file}`, import.meta.url), "utf8");
    (function visit(node) {
      const source = text.slice(node.start, node.end);
      const isMethod = node.type === "FunctionExpression" && source[0] === "(";
      if (/^(Arrow)?Function|^Class[DE]/.test(node.type) && !isMethod) {
        agreed(source);
        count++;
      }
      children(node).forEach(visit);
    })(parse(text, OPTIONS));
  }
  assert.ok(count > 300, `${count}`);
});
