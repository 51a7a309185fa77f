import assert from "node:assert/strict";
import path from "node:path";
import { proxy } from "../../src/shipping/marks.ts";
import { test } from "../support/test.ts";
import { copy, js, refused } from "./support.ts";

test("helpers call helpers and each other, in any order of capture", async () => {
  const capture = {
    even: js("(n) => n === 0 || odd(n - step)"),
    odd: js("function (n) { return n !== 0 && even(n - step) }"),
    step: 1,
  };
  assert.deepEqual([3, 4].map(await copy(js("(n) => even(n)"), { capture })), [false, true]);
});

test("classes keep their heritage, private and static members, in any order of capture", async () => {
  const capture = js(`(() => {
    const start = () => 5;
    class Shape { static sides = start(); static make() { return new Square() } area() { return 1 } }
    class Square extends Shape { #side = 2; area() { return super.area() * this.#side ** 2 } }
    class Tile extends Square {}
    Tile.late = 7;
    return { Tile, Square, Shape, start };
  })()`);
  const fn = js("() => [Shape.make().area(), Tile.sides, Tile.late, new Tile() instanceof Shape]");
  assert.deepEqual((await copy(fn, { capture }))(), [4, 5, 7, true]);
});

test("functions inside captured objects are shipped, and the original is untouched", async () => {
  const tools = js("{ k: 2, scale(n) { return n * this.k }, steps: [(n) => n + 1] }");
  tools.self = tools;
  const { scale, steps: [step] } = Object.freeze(tools);
  const fn = js("(n) => [tools.self.scale(tools.steps[0](n)), tools.self === tools]");
  assert.deepEqual((await copy(fn, { capture: { tools } }))(2), [6, true]);
  assert.equal(tools.scale, scale);
  assert.equal(tools.steps[0], step);
  assert.ok(!Object.isFrozen(tools.steps));
});

test("captured data keeps its identity across names, with or without functions in it", async () => {
  const table = [1];
  const tools = { table, f: () => 1 };
  const fn = js("() => tools.table === table && alias === tools");
  assert.equal((await copy(fn, { capture: { table, tools, alias: tools } }))(), true);
});

test("a helper keeps its name and its own properties", async () => {
  const memo = js("{ memo: (n) => memo.table.get(n) }.memo");
  memo.table = new Map([[1, "one"]]);
  const fn = js("(n) => memo.name + memo(n)");
  assert.equal((await copy(fn, { capture: { memo } }))(1), "memoone");
});

test("a key named __proto__ stays a key", async () => {
  const tools = { ["__proto__"]: { f: () => 1 } };
  const fn = js("() => Object.keys(tools) + tools.__proto__.f()");
  assert.equal((await copy(fn, { capture: { tools } }))(), "__proto__1");
  assert.equal({}.f, undefined);
});

test("calling a method of a captured instance is refused, and reading a field is not", async () => {
  const db = js("new (class Db { rows = 3; query() {} })()");
  const error = await refused(js("() => db.query()"), { capture: { db } });
  assert.match(error.message, /`db.query`, but a copy of `db` loses its class[^]*proxy\(db\)/);
  assert.equal((await copy(js("() => db.rows"), { capture: { db } }))(), 3);
});

test("a captured module is refused by its own name, with the way to load it", async () => {
  const error = await refused(js("() => path.join('a')"), { capture: { path } });
  assert.deepEqual(error.names, ["path"]);
  assert.match(error.message, /the captured `path` holds functions[^]*await import\(\)/);
});

test("a numbered name stands for a captured one only in source as tsx prints it", async () => {
  const capture = { k: 3 };
  assert.equal((await copy(js("n=>n*k2"), { capture }))(2), 6);
  assert.deepEqual((await refused(js("(n) => n * k2"), { capture })).names, ["k2"]);
  assert.deepEqual((await refused(js("n=>k*k2"), { capture })).names, ["k2"]);
});

test("a proxy works on the calling thread and leaves its target alone", async () => {
  const counter = Object.freeze(js("new (class { #n = 0; add(k) { return this.#n += k } })()"));
  const remote = proxy(counter);
  assert.ok(remote.add(2) instanceof Promise);
  assert.equal(await remote.add(3), 5);
  assert.deepEqual(Reflect.ownKeys(counter), []);
  assert.equal(await proxy((n) => n + 1)(1), 2);
  assert.equal(await proxy({ inner: { f: () => 1 } }).inner.f(), 1);
  assert.throws(() => proxy(3), { name: "ConfigError", message: /object or a function, got 3/ });
});

test("a stack trace names the stage, whatever the name holds", async () => {
  const fn = await copy(js("() => { throw new Error('no') }"), { name: "re size\n*/" });
  assert.throws(fn, (error) => /millrace:stage\/re_size/.test(error.stack));
});
