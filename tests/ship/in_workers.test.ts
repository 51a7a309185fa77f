import assert from "node:assert/strict";
import { batch, IsolationError, proxy, task } from "../../mod.ts";
import { test } from "../support/test.ts";
import * as tasks from "./fixtures/tasks.ts";
import { js } from "./support.ts";

const fixture = (name) => new URL(`./fixtures/${name}`, import.meta.url);

for (const isolation of ["thread", "process"]) {
  const values = (fn, items, options) =>
    batch().stage(fn, { workers: 1, isolation, ...options }).values(items);

  test(`${isolation}: data, helpers, tasks and proxies are captured together`, async () => {
    const seen = [];
    const log = proxy(seen);
    const { double } = tasks;
    const tools = { tell: proxy((n) => n + 100), double };
    const scale = (n) => double(n) + tools.double(1);
    const fn = async (n, { state }) => {
      await log.push(n);
      return await tools.tell(scale(n)) + state;
    };
    const options = { capture: { log, tools, scale, double }, setup: () => scale(0) };
    assert.deepEqual(await values(fn, [1, 2], options), [106, 108]);
    assert.deepEqual(seen, [1, 2]);
    const inline = batch({ inline: true }).stage(fn, { workers: 1, ...options });
    assert.deepEqual(await inline.values([1, 2]), [106, 108]);
  });

  test(`${isolation}: each task of a module is found, also among twins`, async () => {
    const results = await batch({ isolation })
      .stage(tasks.twice, 1)
      .stage(tasks.triple, { workers: 1, setup: tasks.offset })
      .stage(tasks.hidden.negate, 1)
      .values([1, 2]);
    assert.deepEqual(results, [-13, -13, -16, -16]);
  });

  test(`${isolation}: a URL stands for the module's default export`, async () => {
    assert.deepEqual(await values(fixture("tasks.ts"), ["a"]), ["A"]);
    await assert.rejects(values(fixture("constants.ts"), [1]), {
      name: "IsolationError",
      message: /default export of .*constants.ts must be a function.*exports answer/,
    });
  });

  test(`${isolation}: a task that loading its module does not make explains itself`, async () => {
    await assert.rejects(values(tasks.times(9), [1]), {
      name: "IsolationError",
      message: /did not make the task[^]*at the top level/,
    });
  });

  test(`${isolation}: import() finds built-ins, packages and the caller's own files`, async () => {
    const fn = async () => [
      (await import("node:path")).posix.join("a", "b"),
      typeof (await import("acorn")).parse,
      (await import("./fixtures/constants.ts")).answer,
    ];
    assert.deepEqual(await values(fn, [0]), [["a/b", "function", 42]]);
  });

  test(`${isolation}: an error's stack names the stage`, async () => {
    const fail = () => {
      throw new Error("no");
    };
    await assert.rejects(values(fail, [1], { name: "resize" }), { stack: /stage\/resize/ });
  });
}

test("a function is refused before the first item is taken", async () => {
  let taken = 0;
  function* source() {
    yield taken++;
  }
  await assert.rejects(batch().stage(js("(n) => n * k"), 2).run(source()), IsolationError);
  assert.equal(taken, 0);
});

test("a task keeps the name and kind of its function, and leaves that alone", () => {
  const fn = Object.freeze(function* rows(n) {
    yield n;
  });
  const marked = task(import.meta.url, fn);
  assert.equal(marked.name, "rows");
  assert.equal(marked[Symbol.toStringTag], "GeneratorFunction");
  assert.deepEqual([...marked(1)], [1]);
  assert.throws(() => task(fn), { name: "ConfigError", message: /must be import.meta.url/ });
  assert.throws(() => task("./a.ts", fn), { name: "ConfigError", message: /got ".\/a.ts"/ });
  assert.throws(() => task(import.meta.url), { name: "ConfigError", message: /be a function/ });
});

test("a failed import() keeps its code", async () => {
  const [{ error }] = await batch().stage((name) => import(name), 1).run(["./missing.mjs"]);
  assert.equal(error.code, "ERR_MODULE_NOT_FOUND");
});
