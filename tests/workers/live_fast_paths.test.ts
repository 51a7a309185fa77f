import assert from "node:assert/strict";
import { batch, pool } from "../../mod.ts";
import { OVERRIDES } from "../../src/plan/overrides.ts";
import { gate, range, test, until } from "../support/test.ts";

function forcing(path) {
  const taken = new Set();
  const overrides = { fastPaths: { [path]: true }, onFastPath: (path) => taken.add(path) };
  return { taken, options: { [OVERRIDES]: overrides } };
}

const valuesOf = async (run) => (await run.results()).map(({ value }) => value);

async function* slowly(items) {
  yield* items;
}

for (const [kind, wrap] of [["a synchronous", (items) => items], ["an asynchronous", slowly]]) {
  test(`${kind} feed goes to workers in ranges, and what it pushes keeps its place`, async () => {
    const { taken, options } = forcing("bulkDispatch");
    const run = batch().stage((n) => n + 1, 2).start(options);
    const yielded = [];
    function* source() {
      for (const n of range(20_000)) {
        yielded.push(n);
        if (n % 1777 === 0 || n % 1777 === 2) run.push(n);
        else yield n;
      }
    }
    await run.feed(wrap(source()));
    assert.deepEqual(await valuesOf(run), yielded.map((n) => n + 1));
    assert.ok(taken.has("bulkDispatch"));
  });

  test(`a push with a priority gets ahead of the rest of ${kind} feed`, async () => {
    const { taken, options } = forcing("bulkDispatch");
    const run = batch().stage((n) => n, 1).start(options);
    const seen = [];
    let pushedAt;
    run.on("result", ({ value }) => {
      seen.push(value);
      if (value !== 5000) return;
      pushedAt = seen.length;
      run.push("urgent", { priority: 1 });
    });
    await run.feed(wrap(range(30_000)));
    await run.stop();
    assert.ok(taken.has("bulkDispatch"));
    // A worker holds two messages of at most 1,500 items.
    assert.ok(seen.indexOf("urgent") - pushedAt <= 3002, `at ${seen.indexOf("urgent")}`);
    assert.deepEqual(seen.filter((value) => value !== "urgent"), range(30_000));
  });
}

test("two feeds take turns, though one alone would go in ranges", async () => {
  const run = batch().stage((n) => n, 1).start(forcing("bulkDispatch").options);
  const numbers = range(20_000);
  await Promise.all([run.feed(numbers), run.feed(numbers.map(String))]);
  const values = await valuesOf(run);
  assert.ok(values.indexOf("0") < values.indexOf(10_000));
  assert.deepEqual(values.filter((value) => typeof value === "number"), numbers);
});

test("a live run chains its stages until an item has a timeout, which holds for each stage", async () => {
  const { taken, options } = forcing("chainedStages");
  const run = batch({ workers: 1 })
    .stage((n) => n + 1, { name: "first" })
    .stage((n) => {
      while (n === 0);
      return 2 * n;
    }, { name: "second" })
    .start(options);
  await until(async () => await run.submit(1) === 4 && taken.has("chainedStages"));
  assert.deepEqual(
    await Promise.all(range(3000).map((n) => run.submit(n))),
    range(3000).map((n) => 2 * n + 2),
  );
  await assert.rejects(run.submit(-1, { timeout: 300 }), /"second".* 300 ms/);
  assert.equal(await run.submit(2), 6);
  await run.stop();
});

test("a pause lets a chained call finish its stage, and starts no later one", async () => {
  const [WAITING, GO, SECOND_CALLS] = [0, 1, 2];
  const cells = new Int32Array(new SharedArrayBuffer(12));
  const { taken, options } = forcing("chainedStages");
  const cores = pool(1);
  const run = batch({ workers: cores })
    .stage((n) => {
      if (n === "held") {
        Atomics.store(cells, WAITING, 1);
        Atomics.wait(cells, GO, 0);
      }
      return n;
    }, { capture: { cells, WAITING, GO } })
    .stage((n) => (n === "held" && Atomics.add(cells, SECOND_CALLS, 1), n), {
      capture: { cells, SECOND_CALLS },
    })
    .start(options);
  await until(async () => await run.submit(1) && taken.has("chainedStages"));
  const held = run.submit("held");
  await until(() => Atomics.load(cells, WAITING));
  run.pause();
  Atomics.store(cells, GO, 1);
  Atomics.notify(cells, GO);
  await until(() => run.stats().stages[1].received === run.stats().stages[0].received);
  assert.equal(Atomics.load(cells, SECOND_CALLS), 0);
  run.resume();
  assert.equal(await held, "held");
  assert.equal(Atomics.load(cells, SECOND_CALLS), 1);
  await run.stop();
  await cores.close();
});

test("a feed fills the first stage's queue while the run is paused", async () => {
  const run = batch().stage((n) => n, 1).start(forcing("bulkDispatch").options);
  run.pause();

  await run.feed(range(500));
  await run.feed(slowly(range(400)));
  assert.equal(run.stats().received, 900);
  await run.stop();
});

test("a feed fills the first stage's queue while a later stage has no room", async () => {
  const opened = gate();
  const run = batch().stage((n) => n, 1).stage((n) => opened.then(() => n))
    .start(forcing("bulkDispatch").options);
  await run.feed(range(1900));
  opened.open();
  assert.deepEqual(await valuesOf(run), range(1900));
});

test("a feed fills the first stage's queue while its worker is blocked", async () => {
  const cells = new Int32Array(new SharedArrayBuffer(4));
  const run = batch()
    .stage((n) => (Atomics.wait(cells, 0, 0), n), { workers: 1, capture: { cells } })
    .start(forcing("bulkDispatch").options);
  try {
    await run.feed(range(500));
    await run.feed(slowly(range(400)));
  } finally {
    Atomics.store(cells, 0, 1);
    Atomics.notify(cells, 0);
  }
  assert.deepEqual(await valuesOf(run), [...range(500), ...range(400)]);
}, { deadline: 10_000 });

for (const chained of [true, false]) {
  const where = chained ? "in a chain" : "in a later stage's own worker";
  test(`a call that hangs ${where} does not hold up the other workers`, async () => {
    const [WAITING, GO] = [0, 1];
    const cells = new Int32Array(new SharedArrayBuffer(8));
    const { taken, options } = forcing("chainedStages");
    const run = batch({ workers: 2 })
      .stage((n) => n)
      .stage((n) => {
        if (n !== "held") return n;
        Atomics.store(cells, WAITING, 1);
        Atomics.wait(cells, GO, 0);
        return n;
      }, { capture: { cells, WAITING, GO } })
      .start({ ...options, ordered: false });
    const submitMany = () => Promise.all(range(100).map((n) => run.submit(n)));
    try {
      if (chained) await until(async () => await submitMany() && taken.has("chainedStages"));
      const held = run.submit("held");
      await until(() => Atomics.load(cells, WAITING));
      await until(async () => await submitMany() && taken.has("chainedStages"));
      assert.equal(await run.submit(1, { timeout: 60_000 }), 1);
      Atomics.store(cells, GO, 1);
      Atomics.notify(cells, GO);
      assert.equal(await held, "held");
    } finally {
      await run.abort();
    }
  }, { deadline: 5000 });
}
