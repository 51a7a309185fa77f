import assert from "node:assert/strict";
import { CALLABLES, NAMESPACES } from "../../src/shipping/globals.ts";
import { runScript, test } from "../support/test.ts";
import { copy, js, refused } from "./support.ts";

test("every form of function is shipped, and is refused with an outer variable", async () => {
  const forms = [
    "n => n * K",
    "async (n) => n * K",
    "function (n) { return n * K }",
    "async function named(n) { return n * K }",
    "function* (n) { yield n * K }",
    "async function* (n) { yield n * K }",
    "{ m(n) { return n * K } }.m",
    "{ async m(n) { return n * K } }.m",
    "{ *m(n) { yield n * K } }.m",
    "{ async *m(n) { yield n * K } }.m",
    "{ async(n) { return n * K } }.async",
    "{ function(n) { return n * K } }.function",
    "{ 'a b'(n) { return n * K } }['a b']",
    "((key) => ({ async *[key](n) { yield n * K } })[key])('m')",
    "class { static m(n) { return n * K } }.m",
    "class { static #m(n) { return n * K } static m = this.#m }.m",
    "new Function('n', 'return n * K // comment')",
    "(n, _, { k = K } = {}) => n * k",
  ];
  for (const form of forms) {
    assert.deepEqual((await refused(js(form))).names, ["K"], form);
    const value = (await copy(js(form), { capture: { K: 3 } }))(2);
    assert.equal(value.next ? (await value.next()).value : await value, 6, form);
  }
});

test("names are resolved by scope, not by how they look", async () => {
  const cases = [
    ["(x) => ({ a: x.b, c() {}, [d]: `e ${f}`, g, h: /i/, j: 'k' /* l */ })", "d f g"],
    ["() => { { let a; } return a; }", "a"],
    ["() => { a = b(); { var a; } function b() {} }", ""],
    ["() => { { function a() {} } a(); }", "a"],
    ["() => { try {} catch ({ a, b = c }) { a, b } finally { a } }", "c a"],
    ["() => { a: for (const [b, ...c] of d) { b, c; continue a; } b }", "d b"],
    ["(a = b) => { var b; }", "b"],
    ["() => { [a, { b, c: d = e }] = []; f++; }", "a b d e f"],
    ["() => { switch (a) { case 1: let a, b; } b }", "a b"],
    ["() => [class A extends B { c = A; static { var d; d, e } [f]() {} }, A]", "B e f A"],
    ["() => [function a() { a, arguments }, a, arguments]", "a arguments"],
    ["(x) => x?.a?.[b]?.(c)", "b c"],
    ["() => { using a = b; return a }", "b"],
    ["(x) => eval('x') + a", "eval a"],
  ];
  for (const [source, names] of cases) {
    // Where `using` is not native, such source cannot come from a function either.
    if (source.includes("using") && !globalThis.DisposableStack) continue;
    if (names === "") await copy(js(source));
    else assert.equal((await refused(js(source))).names.join(" "), names, source);
  }
});

test("the refusal lists the names and the three ways out", async () => {
  const error = await refused(js("(row) => db.insert(table, row)"), { name: "save" });
  assert.equal(
    error.message,
    'Cannot run stage "save" in workers: its function uses `db` and `table` from the scope ' +
      "around it.\nPass them along with { capture: { db, table } }, export the function with " +
      "task(import.meta.url, fn),\nor keep it on this thread with { concurrency: 4 }.",
  );
});

test("setup, teardown and helpers are checked too, in one error", async () => {
  const error = await refused(js("() => help(a)"), {
    setup: js("{ setup: () => setup() }.setup"),
    teardown: js("() => c"),
    capture: { help: js("() => d"), tools: { deep: [js("() => e")] } },
  });
  assert.deepEqual(error.names, ["a", "setup", "c", "d", "e"]);
  assert.match(error.message, /its teardown uses `c`.*its helper `tools.deep.0` uses `e`/);
});

test("this, super, private names and import.meta are refused unless the source binds them", async () => {
  const cases = [
    ["() => this.a", "this"],
    ["function () { return () => this.a }", "this"],
    ["{ m() { return super.m() } }.m", "super"],
    ["class { #a; static m(x) { return x.#a } }.m", "#a"],
    ["() => ({ [this.a]() {} })", "this"],
    ["() => class { [this.a] = 1 }", "this"],
  ];
  for (const [source, name] of cases) {
    assert.deepEqual((await refused(js(source))).names, [name], source);
  }
  assert.deepEqual((await refused(() => import.meta.resolve("a"))).names, ["import.meta"]);
  const own = js(`() => {
    class A { #a = 1; b = this.#a; static { this.c = 2 } m() { return this.b } }
    class B extends A { m() { return super.m() + A.c } }
    return { n: new B().m(), m() { return this.n } }.m();
  }`);
  assert.equal((await copy(own))(), 3);
});

test("bound and native functions are refused, but for built-ins that a worker has", async () => {
  for (const fn of [js("(n) => n").bind(null), Map.prototype.get, new Proxy(() => 1, {})]) {
    assert.match((await refused(fn)).message, /is a bound or native function/);
  }
  const capture = { root: Math.sqrt, parse: JSON.parse, Address: URL };
  const fn = js("(n) => root(parse(n)) + new Address('a:b').protocol");
  assert.equal((await copy(fn, { capture }))("9"), "3a:");
});

test("a global of only some runtimes counts as an outer variable on all", async () => {
  for (const name of ["name", "event", "close", "location", "self", "navigator", "require"]) {
    const fn = js(`() => ${name}`);
    assert.deepEqual((await refused(fn)).names, [name]);
    assert.equal((await copy(fn, { capture: { [name]: 1 } }))(), 1);
  }
});

test("every allowed global exists on this runtime", () => {
  const missing = [...CALLABLES, ...NAMESPACES].filter((name) => !(name in globalThis));
  assert.deepEqual(missing.filter((name) => name !== "Deno" && name !== "Bun"), []);
});

test("a function named process is not taken for the global", async () => {
  assert.deepEqual((await refused(js("(x) => process(x)"))).names, ["process"]);
  assert.equal((await copy(js("() => typeof process.pid")))(), "number");
});

test("typeof may probe for a runtime, but does not hide an outer variable", async () => {
  await copy(js("() => typeof window === 'undefined' ? Deno.pid : window.name"));
  assert.deepEqual((await refused(js("() => typeof k === 'number' ? k : 1"))).names, ["k"]);
});

test("a function may call itself through its own const", async () => {
  const own = (source) => js(`(() => { const f = ${source}; return f })()`);
  assert.equal((await copy(own("(n) => n < 2 ? n : f(n - 1) + f(n - 2)")))(10), 55);
  assert.equal((await copy(own("function (n) { if (!n) return 1; return n * f(n - 1) }")))(4), 24);
  assert.equal((await copy(own("(t) => 1 + Math.max(0, ...t.map(f))")))([[[]], []]), 3);
  assert.equal((await copy(own("(n) => { if (n > 9) return n; n *= 2; return f(n) }")))(1), 16);
  const down = await copy(own("function* (n) { if (n) { yield n; yield* f(n - 1) } }"));
  assert.deepEqual([...down(2)], [2, 1]);
});

test("a function that only shares its name with what it uses is not taken for recursive", async () => {
  for (
    const source of [
      "{ f: (x) => f(x, 2) }.f",
      "{ f: (x) => x ? f(x) : null }.f",
      "{ f: (x) => f.run(x) }.f",
      "{ f: (x) => x * f }.f",
      "{ f: (x) => Math.max(x, f) }.f",
      "{ f(x) { return x ? f(x - 1) : 0 } }.f",
    ]
  ) assert.deepEqual((await refused(js(source))).names, ["f"], source);
  const wrapper = js("{ f: (x) => f(x) + 1 }.f");
  assert.equal((await copy(wrapper, { capture: { f: (x) => x * 2 } }))(2), 5);
  const error = await refused(js("(x) => f(x)"), { capture: { f: wrapper } });
  assert.match(error.message, /hides the `f` that it calls/);
});

test("sloppy-mode syntax is refused with the parser's reason", async () => {
  const error = await refused(new Function("o", "with (o) return a"));
  assert.match(error.message, /cannot be read as strict-mode JavaScript.*with/);
});

test("the stack of a refusal names the line that added the stage", async () => {
  const { stdout } = await runScript(`import { batch } from "millrace";
    const seen = new WeakSet();
    const stages = batch().stage((item) => seen.has(item), 1);
    console.log((await stages.values([{}]).catch((error) => error)).stack);`);
  assert.match(stdout, /^IsolationError: Cannot run .*\n {4}at file:[^\n]*\/main\.mjs:3:\d+\n$/s);
});
