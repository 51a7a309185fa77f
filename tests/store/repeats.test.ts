// What a resumed run, or a retry of dead letters, must neither give nor run a second time.
import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { COLLECT } from "../support/garbage.ts";
import { brief } from "../support/places.ts";
import { spy, storeTest } from "../support/store.ts";
import { gate, idle, range, runScript, until } from "../support/test.ts";

storeTest("an unordered run gives every stored value of its last input", async (store) => {
  let down = true;
  const pipeline = batch({ store, ordered: false }).stage(function* (n) {
    if (down && n === 0) throw new Error("down");
    yield* [n, n];
  });
  await pipeline.run([0, 1]);
  down = false;
  assert.deepEqual((await pipeline.values([0, 1])).sort(), [0, 0, 1, 1]);
}, { deadline: 10_000 });

/** Each row of fewer than three letters feeds back a longer one. Chunks with `stuck.row` never end. */
function growing(store, keep, stuck) {
  const last = spy((rows) => rows.includes(stuck.row) ? gate() : rows);
  const pipeline = batch({ store }).chunk({ size: 9, maxWait: 1 }).stage((rows, ctx) => {
    for (const row of rows) if (row.length < 3) ctx.push(`${row}+`);
    return rows;
  }).stage(last, { concurrency: 9 });
  return { start: () => pipeline.start({ keep }), calls: last.calls };
}

for (const keep of [true, false]) {
  for (const [row, expected] of [["a", "a a+ a++ b b+ b++"], ["a+", "a+ a++ b+ b++"]]) {
    storeTest(`a chunk's feedback comes once (stuck at ${row}, keep: ${keep})`, async (store) => {
      const stuck = { row };
      const { start, calls } = growing(store, keep, stuck);
      const first = start();
      await Promise.all([first.push("a"), first.push("b")]);
      await until(() => calls.flat().length === 6);
      await idle();
      await first.abort();
      stuck.row = undefined;
      calls.length = 0;
      const second = start();
      // With something new at the head of the chunk, it is not the same chunk.
      await Promise.all([second.push("new"), second.results()]);
      assert.deepEqual(calls.flat().sort(), [...expected.split(" "), "new"]);
    });
  }
}

storeTest("a repeated id keeps its place in each finished chunk", async (store) => {
  const load = spy((rows) => rows.join(""));
  const pipeline = batch({ store, id: (row) => row }).chunk(2).stage(load);
  for (const _ of range(3)) {
    assert.deepEqual(await pipeline.values([..."abcaaade"]), ["ab", "ca", "aa", "de"]);
  }
  assert.deepEqual(await pipeline.values([..."abcaaadeb"]), ["ab", "ca", "aa", "de", "b"]);
  assert.deepEqual(await pipeline.values([..."abcaaadeb"]), ["ab", "ca", "aa", "de", "b"]);
  assert.equal(load.calls.length, 5);
});

storeTest("a fed-back item that is retried with its parent runs once", async (store) => {
  let down = true;
  const pipeline = batch({ store, deadLetters: true })
    .stage((item, ctx) => (item === "parent" && ctx.push("child"), item))
    .stage((item) => down ? assert.fail("down") : item);
  const first = pipeline.start();
  await first.push("parent");
  await first.results();
  down = false;
  const second = pipeline.start();
  assert.equal(await second.deadLetters.retry(), 2);
  assert.deepEqual(brief(await second.results()), ["parent", "child"]);
});

storeTest("a letter has the input as it was before a stage changed it", async (store) => {
  const instance = { price: 1, tags: new (class Tags extends Map {})() };
  const run = batch({ store, deadLetters: true })
    .stage((row) => (row.price *= 100, assert.fail("down"))).start();
  await run.feed([{ price: 1 }, instance]);
  await run.results();
  const inputs = run.deadLetters.list().map(({ input }) => input);
  assert.deepEqual(inputs[0], { price: 1 });
  assert.equal(inputs[1], instance);
});

storeTest("a retry gives no stored chunk with a row that has changed", async (store) => {
  const rows = ["a", "b", "bad", "d"];
  const pipeline = batch({ store, deadLetters: true }).stage(function* () {
    yield* rows;
  }).chunk(2).stage((chunk) => chunk.includes("bad") ? assert.fail() : chunk);
  await pipeline.run(["file"]);
  rows.splice(1, 2, "B", "C");
  const run = pipeline.start();
  await run.deadLetters.retry();
  assert.deepEqual(brief(await run.results()).flat().sort(), ["B", "C", "a", "d"]);
});

storeTest(
  "an item with an id is kept for a finished chunk that pushed it second",
  async (store) => {
    let first = true;
    const pipeline = batch({ store, id: (row) => row, ordered: false }).chunk(1)
      .stage(([row], ctx) => {
        if (first && row !== "child") ctx.push("child");
        return first && row !== "b" ? gate() : row;
      }, { concurrency: 4 });
    const run = pipeline.start();
    await run.push("a");
    await run.push("b");
    await until(() => run.stats().succeeded === 1);
    await run.abort();
    first = false;
    assert.deepEqual(brief(await pipeline.start().results()).sort(), ["a", "child"]);
  },
);

storeTest("the chunks of an id that failed and was pushed again are finished", async (store) => {
  let down = true;
  const load = spy((rows) => rows);
  const pipeline = batch({ store, id: (row) => row }).stage(function* () {
    yield* down ? assert.fail() : range(4);
  }).chunk(2).stage(load);
  const run = pipeline.start();
  await run.push("a");
  await until(() => run.stats().failed === 1);
  down = false;
  await run.push("a");
  await run.results();
  assert.deepEqual(await pipeline.values(["a"]), [[0, 1], [2, 3]]);
  assert.equal(load.calls.length, 2);
});

storeTest("an item that a chunk has fed back does not keep its ancestors alive", async (store) => {
  const { stdout, stderr } = await runScript(`${COLLECT}
    import { batch } from "millrace";
    const seen = [];
    await batch({ store: ${JSON.stringify(store)} }).chunk(1).stage(async ([item], ctx) => {
      seen.push(new WeakRef(item));
      if (item.depth < 200) return ctx.push({ depth: item.depth + 1 });
      await new Promise((resolve) => setTimeout(resolve));
      collect();
      console.log(String(seen.filter((ref) => ref.deref()).length));
    }).drain([{ depth: 0 }]);
  `);
  assert.ok(parseInt(stdout) < 100, stdout + stderr);
});
