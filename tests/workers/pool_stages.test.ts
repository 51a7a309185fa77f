/** The stages of one run in the workers of one pool. */
import assert from "node:assert/strict";
import { batch, proxy } from "../../mod.ts";
import { collect } from "../support/places.ts";
import { gate, idle, range, test, until, warningsOf } from "../support/test.ts";
import { failures, testBoth, withPool } from "../support/workers.ts";

const COUNT = 3000;
const SLOW = 5;
const timeout = (n) => n === SLOW ? 100 : 30_000;

/** The pool cannot tell that the first stage generates, so both stages get the same worker. */
const keyedAfterGenerator = (workers, wait) =>
  batch({ workers })
    .stage((count) =>
      function* () {
        for (let n = 0; n < count; n++) yield n;
      }(), { queueSize: 20 })
    .stage(async (n) => (n % 4 === SLOW % 4 && n < 20 && await wait(n), n), {
      key: (n) => n % 4,
      timeout,
      queueSize: 20,
      capture: { SLOW, wait: proxy(wait) },
    });

testBoth(
  "a key goes on when its timed-out call ends in a worker that a generator keeps alive",
  (isolation) =>
    withPool({ size: 1, isolation }, async (cores) => {
      const [failed, released] = [gate(), gate()];
      const log = [];
      const done = keyedAfterGenerator(cores, (n) => (log.push(n), n === SLOW && released))
        .run([COUNT], { on: { failure: failed.open } });
      await failed;
      await idle();
      log.push("released");
      released.open();
      const results = await done;
      assert.equal(results[SLOW].error.name, "TimeoutError");
      assert.deepEqual(results.map(({ value = SLOW }) => value), range(COUNT));
      assert.deepEqual(log, [1, SLOW, "released", 9, 13, 17]);
    }),
);

test("a key goes on although its timed-out call never ends in such a worker", () =>
  withPool(1, async (cores) => {
    let results;
    const warnings = await warningsOf(/"stage2" is still running/, async () => {
      results = await keyedAfterGenerator(cores, (n) => n === SLOW && gate()).run([COUNT]);
    });
    assert.equal(warnings.length, 1);
    assert.deepEqual(failures(results), [0]);
    assert.deepEqual(results.map(({ value = SLOW }) => value), range(COUNT));
  }));

testBoth(
  "a call that is killed for its timeout does not end the generator before it",
  (isolation) =>
    withPool({ size: 1, isolation }, async (cores) => {
      let most = 0;
      const pipeline = batch({ workers: cores, queueSize: 20 })
        .stage(function* (count) {
          for (let n = 0; n < count; n++) yield n;
        })
        .stage((n) => {
          while (n === SLOW);
          return n;
        }, { timeout, capture: { SLOW } });
      const on = { result: () => most = Math.max(most, cores.stats().workers) };
      const results = await pipeline.run([COUNT], { on });
      assert.equal(results[SLOW].error.name, "TimeoutError");
      assert.deepEqual(results.map(({ value = SLOW }) => value), range(COUNT));
      assert.equal(most, 2);

      let starts = 0;
      const again = () => pipeline.values([SLOW], { on: { workerStart: () => starts++ } });
      assert.deepEqual(await Promise.all(range(4).map(again)), Array(4).fill(range(SLOW)));
      assert.deepEqual([starts, cores.stats().workers], [0, 2], "later runs find both warm");
    }),
);

test("a generator that is killed for its timeout does not end the generator before it", () =>
  withPool(1, async (cores) => {
    const results = await batch({ workers: cores, queueSize: 20 })
      .stage(function* (count) {
        for (let n = 0; n < count; n++) yield n;
      })
      .stage(function* (n) {
        while (n === SLOW);
        yield n;
      }, { timeout, capture: { SLOW } })
      .run([COUNT]);
    assert.equal(results[SLOW].error.name, "TimeoutError");
    assert.deepEqual(results.map(({ value = SLOW }) => value), range(COUNT));
  }));

test("a cancelled call that later blocks a generator's worker does not hang the pool", () =>
  withPool({ size: 1, isolation: "process" }, async (cores) => {
    const stream = batch({ queueSize: 2 }).stage(function* () {
      for (;;) yield 0;
    }, cores).stream([0])[Symbol.asyncIterator]();
    await stream.next();
    const [started, released, blocking] = [gate(), gate(), gate()];
    const hooks = proxy({ wait: () => (started.open(), released), block: blocking.open });
    const run = batch().stage(async (blocks) => {
      if (!blocks) return "done";
      await hooks.wait();
      hooks.block();
      await new Promise((resolve) => setTimeout(resolve));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    }, { workers: cores, capture: { hooks } }).start();
    const stop = new AbortController();
    const cancelled = run.submit(true, { signal: stop.signal });
    await started;
    stop.abort();
    await assert.rejects(cancelled, { name: "AbortError" });
    assert.equal(await run.submit(false), "done", "a replacement has taken over");
    released.open();
    await blocking;

    const rest = await collect({ [Symbol.asyncIterator]: () => stream });
    assert.match(rest.at(-1).error.message, /killed because of another item/);
    assert.equal(await run.submit(false), "done");
    await run.stop();
  }));

test("an urgent item does not wait at the first stage for the backlog of the second", () =>
  withPool(1, async (cores) => {
    const [CALLS, AT_URGENT, GO, BLOCKED] = range(4);
    const cells = new Int32Array(new SharedArrayBuffer(16));
    const capture = { cells, CALLS, AT_URGENT, GO, BLOCKED };
    const run = batch({ workers: cores })
      .stage((n) => void (n < 0 && (cells[AT_URGENT] = cells[CALLS])), { capture })
      .stage(() => {
        // Calls of 2 ms go ten to a message, and a worker holds two messages.
        Atomics.wait(cells, AT_URGENT, 0, 2);
        if (++cells[CALLS] !== 200) return;
        Atomics.store(cells, BLOCKED, 1);
        Atomics.wait(cells, GO, 0);
      }, { capture, retry: 2 })
      .start({ ordered: false, keep: false });
    for (const n of range(900)) run.push(n);
    await until(() => Atomics.load(cells, BLOCKED));
    const urgent = run.submit(-1, { priority: 1000 });
    await idle();
    Atomics.store(cells, GO, 1);
    Atomics.notify(cells, GO);
    await urgent;
    await run.stop();
    assert.equal(cells[CALLS], 901);
    assert.ok(cells[AT_URGENT] < 250, `${cells[AT_URGENT] - 200} ordinary calls went first`);
  }));
