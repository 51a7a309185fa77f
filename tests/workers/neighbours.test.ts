import assert from "node:assert/strict";
import { batch, pool, transfer } from "../../mod.ts";
import { OVERRIDES } from "../../src/plan/overrides.ts";
import { range, runScript, test } from "../support/test.ts";

const ITEMS = 4000;

/** Run options that force chaining on or off, and the paths that were then taken. */
function forcing(chainedStages) {
  const taken = new Set();
  const onFastPath = (path) => taken.add(path);
  return { taken, options: { [OVERRIDES]: { fastPaths: { chainedStages }, onFastPath } } };
}

const comparable = (results) =>
  results.map(({ error, ...rest }) => ({ ...rest, error: error && [error.name, error.message] }));

/** Every way in which a later stage can end a call, each for a few of the later items. */
function awkward(workers) {
  return batch({ workers })
    .stage((n) => {
      if (n === 3001) throw new RangeError("first");
      const record = { n, when: new Date(n), list: [n, { deep: `${n}` }], [Symbol()]: 1 };
      if (n === 3002) return { n, fn() {} };
      if (n === 3003) return { ...record, map: new Map([[1, record.list]]) };
      if (n !== 3004) return record;
      const bytes = new Uint8Array([1, 2, 3]);
      return transfer({ ...record, bytes }, [bytes]);
    }, { name: "make", capture: { transfer } })
    .filter((record) => {
      record.list.length = 0;
      if (record.n === 3005) throw new TypeError("filter");
      return record.n % 7 !== 0;
    }, { name: "pick" })
    .stage((record, { index, to }) => {
      const { n } = record;
      const symbols = Object.getOwnPropertySymbols(record).length;
      record.n = -1;
      if (n === 3004 || n === 3006) throw new Error(`later ${n}`);
      if (n === 3008) return Promise.reject(new Error("rejected"));
      if (n === 3009) return to("nowhere", n);
      if (n === 3011) return { fn() {} };
      return n % 5 === 0 ? Promise.resolve({ ...record, index }) : { ...record, index, symbols };
    }, { name: "change" })
    .stage((record) => {
      if (record.index === 3012) throw new Error("last");
      return record.index === 3900
        ? (function* () {
          yield* [1, 2];
        })()
        : record;
    }, { name: "last" });
}

const counters = ({ stages }) =>
  stages.map((
    { received, emitted, failed, dropped, retries },
  ) => [received, emitted, failed, dropped, retries]);

test("stages that share a worker give the results and statistics of stages that do not", async () => {
  const outcome = async (workers, chained, items) => {
    const { taken, options } = forcing(chained);
    let stats;
    const on = { end: (event) => stats = event.stats };
    const results = await awkward(workers).run(range(items), { ...options, on });
    assert.equal(taken.has("chainedStages"), chained);
    return { results: comparable(results), counters: counters(stats) };
  };
  const apart = await outcome(1, false, 3800);
  const failed = apart.results.filter(({ ok }) => !ok);
  assert.deepEqual(failed.map(({ index, stage }) => `${index} ${stage}`), [
    ...["3001 make", "3002 make", "3004 change", "3005 pick", "3006 change", "3008 change"],
    ...["3009 change", "3011 change", "3012 last"],
  ]);
  assert.deepEqual(failed[4].input, {
    n: 3006,
    when: new Date(3006),
    list: [3006, { deep: "3006" }],
  });
  assert.deepEqual(await outcome(1, true, 3800), apart);
  for (const isolation of ["thread", "process"]) {
    const cores = pool({ size: 2, isolation });
    try {
      assert.deepEqual(await outcome(cores, true, 3800), apart);
      const { results } = await outcome(cores, true, ITEMS);
      assert.deepEqual(results.filter(({ index }) => index === 3900).map(({ value }) => value), [
        1,
        2,
      ]);
    } finally {
      await cores.close();
    }
  }
});

test("in a pool an item stays in its worker, where each stage has its own state", async () => {
  const cores = pool(2);
  const pipeline = batch({ workers: cores })
    .stage((n) => [n, globalThis.id ??= Math.random()])
    .stage(([n, id], { state }) => [n + state, id === globalThis.id], { setup: () => 10 })
    .stage(([n, stayed], { state }) => [n * state, stayed], { setup: () => 2, name: "last" });
  try {
    await pipeline.run(range(ITEMS));
    const results = await pipeline.run(range(ITEMS));
    assert.deepEqual(
      results.map(({ stage, value }) => [stage, value[0]]),
      range(ITEMS).map((n) => ["last", 2 * n + 20]),
    );
    assert.ok(results.filter(({ value }) => value[1]).length > 0.9 * ITEMS);
    assert.deepEqual(
      counters(await pipeline.drain(range(ITEMS))),
      range(3).map(() => [ITEMS, ITEMS, 0, 0, 0]),
    );
  } finally {
    await cores.close();
  }
});

test("a crash in a later stage fails that stage's item alone, with its input", async () => {
  const { taken, options } = forcing(true);
  const results = await batch({ workers: 1 }).stage((n) => ({ n }))
    .stage(({ n }) => n === 3000 ? self.close() : n, { name: "crash" }).run(range(ITEMS), options);
  assert.ok(taken.has("chainedStages"));
  assert.deepEqual(
    results.filter(({ ok }) => !ok).map(({ stage, input, error }) => [stage, input, error.name]),
    [["crash", { n: 3000 }, "WorkerError"]],
  );
  assert.equal(results.length, ITEMS);
});

test("a stage never has more calls at once than it has workers", async () => {
  const cells = new Int32Array(new SharedArrayBuffer(8));
  const { taken, options } = forcing(true);
  // A routed value leaves the chain, and goes to the next stage's own worker.
  const route = (n, { to }) => n % 50 === 0 ? to("default", n) : n;
  const values = await batch({ workers: 1 }).stage(route).stage((n) => {
    if (Atomics.add(cells, 0, 1) > 0) Atomics.add(cells, 1, 1);
    if (n % 50 < 2) Atomics.wait(cells, 0, 1, 0.5);
    Atomics.sub(cells, 0, 1);
    return n;
  }, { capture: { cells } }).values(range(ITEMS), options);
  assert.deepEqual([values, cells[1], taken.has("chainedStages")], [range(ITEMS), 0, true]);
});

test("stages that block keep their own workers, and overlap", async () => {
  const cells = new Int32Array(new SharedArrayBuffer(8));
  const block = (n) => {
    if (Atomics.add(cells, 0, 1) >= workers) Atomics.store(cells, 1, 1);
    if (n >= 3000 && !cells[1]) Atomics.wait(cells, 1, 0, 20);
    return Atomics.sub(cells, 0, 1), n;
  };
  const workers = navigator.hardwareConcurrency;
  const options = { workers, capture: { cells, workers } };
  const reset = (n) => (n === 2999 && Atomics.store(cells, 1, 0), n);
  await batch().stage(reset, options).stage(block, options).stage(block, options).drain(
    range(3000 + 100 * workers),
  );
  assert.equal(cells[1], 1);
});

test("values that are passed on encoded reach the next stage and its failures whole", async () => {
  const record = (n) => ({
    n,
    text: `é${n}`.repeat(n % 9),
    at: new Date(n),
    rows: [[n / 3], { n }],
  });
  for (const isolation of ["thread", "process"]) {
    const results = await batch({ isolation })
      .stage((n) => n % 100 === 0 ? { ...record(n), set: new Set([n]) } : record(n), {
        workers: 1,
        capture: { record },
      })
      .stage((item) => item.n % 333 === 1 ? Promise.reject(new Error("no")) : item, {
        workers: 1,
        concurrency: 2,
      })
      .run(range(ITEMS));
    assert.deepEqual(
      results.map(({ ok, value, input }) => ok ? value : { failed: input }),
      range(ITEMS).map((n) => n % 333 === 1 ? { failed: made(n) } : made(n)),
    );
  }
  function made(n) {
    return n % 100 === 0 ? { ...record(n), set: new Set([n]) } : record(n);
  }
});

test("a long run starts chained, and a later stage that cannot load still fails it first", async () => {
  const workers = Math.max(navigator.hardwareConcurrency, 2);
  const { taken, options } = forcing(undefined);
  const pipeline = batch({ workers }).stage((n) => ({ n })).stage(({ n }) =>
    n % 1000 === 999 ? n.x.y : n
  );
  const results = await pipeline.run(range(6000), options);
  assert.ok(taken.has("chainedStages"));
  assert.deepEqual(
    results.map(({ value, input }) => value ?? input),
    range(6000).map((n) => n % 1000 === 999 ? { n } : n),
  );
  const outside = range(1);
  await assert.rejects(pipeline.stage((n) => outside[n]).run(range(6000)), {
    name: "IsolationError",
  });
});

test("a later stage's retry repeats nothing that it has pushed or yielded", async () => {
  const cores = pool(1);
  const pipeline = batch({ workers: cores }).stage((n) => n).stage((n, { attempt, push }) => {
    if (n === 200) push(-1);
    if (n === 200 && attempt === 1) throw new Error("once");
    return n !== 250 ? n : (function* () {
      yield -2;
      throw new Error("after a value");
    })();
  }, { retry: { attempts: 2, delay: 0 } }).stage((n) => n);
  await pipeline.run(range(10));
  const results = await pipeline.run(range(300)).finally(cores.close);
  assert.deepEqual(results.map(({ value }) => value).filter((n) => n < 0), [-2, -1]);
  assert.deepEqual(results.filter(({ ok }) => !ok).map(({ input }) => input), [250]);
});

test("on one core, a stage with one worker keeps its state there", async () => {
  const { stdout, stderr } = await runScript(`
    import { batch } from "millrace";
    Object.defineProperty(navigator, "hardwareConcurrency", { value: 1 });
    const counts = await batch({ workers: 1 })
      .stage(() => void (globalThis.calls = (globalThis.calls ?? 0) + 1))
      .stage(() => globalThis.calls = (globalThis.calls ?? 0) + 1)
      .values(Array(6000).keys());
    console.log(String(counts.at(-1)));
  `);
  assert.equal(stdout.trim(), "6000", stderr);
});

test("a promise that a generator yields in a chain is refused, as it is outside one", async () => {
  const cores = pool(1);
  const pipeline = batch({ workers: cores }).stage((n) => ({ n })).stage(
    ({ n }) =>
      n !== 250 ? n : (function* () {
        yield Promise.resolve(n);
      })(),
    { name: "later" },
  );
  await pipeline.run(range(10));
  const { taken, options } = forcing(true);
  const results = await pipeline.run(range(300), options).finally(cores.close);
  assert.ok(taken.has("chainedStages"));
  const { stage, input, error } = results[250];
  assert.deepEqual([stage, input, error?.name], ["later", { n: 250 }, "CloneError"]);
});

test("in a pool's first run, a function that returns generators has its own statistics", async () => {
  const cores = pool(1);
  const stats = await batch({ workers: cores }).stage((n) => n).stage((n) =>
    (function* () {
      yield* [n, n, n];
    })()
  ).drain(range(10)).finally(cores.close);
  assert.deepEqual(counters(stats), [[10, 10, 0, 0, 0], [10, 30, 0, 0, 0]]);
});

test("in a pool's first run, a function whose generator crashes has its own failure", async () => {
  const cores = pool(1);
  // More values than a generator may yield without asking, so that some have been delivered.
  const results = await batch({ workers: cores }).stage((n) => ({ n })).stage(() =>
    (function* () {
      yield* Array(100).keys();
      self.close();
    })(), { name: "crash" }).run([0]).finally(cores.close);
  const { stage, input, error } = results.at(-1);
  assert.deepEqual([stage, input, error.name], ["crash", { n: 0 }, "WorkerError"]);
});

test("generators that a later stage returns in a chain have the statistics of that stage", async () => {
  const outcome = async (workers, chained) => {
    const { taken, options } = forcing(chained);
    let stats;
    const results = await batch({ workers }).stage((n) => ({ n })).filter(({ n }) => n % 5 !== 4)
      .stage(({ n }) =>
        n % 7 === 6 ? n : (function* () {
          yield* Array(n % 4).fill(n);
          if (n % 3 === 2) throw new Error(`after ${n % 4}`);
        })()
      ).stage((n) => -n)
      .run(range(5000), { ...options, on: { end: (event) => stats = event.stats } });
    assert.equal(taken.has("chainedStages"), chained !== false);
    return { results: comparable(results), counters: counters(stats), dropped: stats.dropped };
  };
  const apart = await outcome(1, false);
  assert.deepEqual(apart.counters.slice(0, 2), [[5000, 5000, 0, 0, 0], [5000, 4000, 0, 1000, 0]]);
  assert.deepEqual(await outcome(Math.max(navigator.hardwareConcurrency, 2), undefined), apart);
  const cores = pool(2);
  assert.deepEqual(await outcome(cores, undefined).finally(cores.close), apart);
});

test("a crash in a generator that a later stage returns in a chain is that stage's alone", async () => {
  const cores = pool(1);
  const { taken, options } = forcing(undefined);
  let stats;
  const results = await batch({ workers: cores })
    .stage((n) => ({ n }), { retry: { attempts: 2, delay: 0 } })
    .stage(({ n }) =>
      n > 0 ? n : (function* () {
        yield* Array(100).fill(-1);
        self.close();
      })(), { name: "crash" })
    .run(range(3), { ...options, on: { end: (event) => stats = event.stats } })
    .finally(cores.close);
  assert.ok(taken.has("chainedStages"));
  const { stage, input, error } = results.at(-3);
  assert.deepEqual([stage, input], ["crash", { n: 0 }]);
  assert.match(error.message, /^A worker of stage "crash" exited/);
  assert.deepEqual(results.slice(-2).map(({ value }) => value), [1, 2]);
  assert.deepEqual(counters(stats), [[3, 3, 0, 0, 0], [3, results.length - 1, 1, 0, 0]]);
});

test("a later stage whose generator runs in a chain starts no later item beside it", async () => {
  const cores = pool(2);
  const { taken, options } = forcing(undefined);
  const [isKnown, made, hasEnded] = range(3).map(() => new Int32Array(new SharedArrayBuffer(4)));
  const results = batch({ workers: cores })
    .stage((n) => {
      if (n > 0) Atomics.wait(isKnown, 0, 0);
      Atomics.add(made, 0, 1);
      return n;
    }, { capture: { isKnown, made } })
    .stage((n) =>
      n > 0 ? Atomics.load(hasEnded, 0) : (async function* () {
        yield "first";
        while (Atomics.load(made, 0) < 200) await new Promise((go) => setTimeout(go, 1));
        Atomics.store(hasEnded, 0, 1);
      })(), { capture: { made, hasEnded } })
    .stream(range(300), options);
  const values = [];
  try {
    for await (const { value } of results) {
      Atomics.store(isKnown, 0, 1);
      Atomics.notify(isKnown, 0);
      values.push(value);
    }
  } finally {
    await cores.close();
  }
  assert.ok(taken.has("chainedStages"));
  // The first few were in the chain before the generator was known.
  assert.deepEqual([values[0], values.slice(10)], ["first", Array(290).fill(1)]);
});
