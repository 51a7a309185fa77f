/** Calls that were given up in a pool's worker, and the generators that share it. */
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { batch, proxy } from "../../mod.ts";
import { collect } from "../support/places.ts";
import { gate, range, test, until, withFolder } from "../support/test.ts";
import { abortWhileWaiting, testBoth, withPool } from "../support/workers.ts";

const COUNT = 3000;

/** Starts a generator, which is paused until the function that this gives reads the rest. */
async function paused(cores, generator) {
  const stream = batch({ queueSize: 2 }).stage(generator, cores).stream([COUNT])
    [Symbol.asyncIterator]();
  const { value: first } = await stream.next();
  return async () =>
    [first, ...await collect({ [Symbol.asyncIterator]: () => stream })]
      .map(({ value, error }) => error?.message ?? value);
}

function* count(length) {
  for (let n = 0; n < length; n++) yield n;
}

test("a teardown that waits for a call which outlived its stage does not hang the pool", () =>
  withPool(1, async (cores) => {
    const rest = await paused(cores, count);
    await abortWhileWaiting(cores, { teardown: () => new Promise(() => {}) });
    assert.deepEqual(await rest(), range(COUNT));
    assert.deepEqual(await batch().stage((n) => n + 1, cores).values([1]), [2]);
  }));

test("a generator may compute for long beside a call that was given up and only waits", () =>
  withPool(1, async (cores) => {
    const rest = await paused(cores, function* (length) {
      for (let n = 0; n < length; n++) yield n;
      // A worker that is silent for 5 s, for no known reason, is killed.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 6500);
      yield length;
    });
    await abortWhileWaiting(cores);
    assert.deepEqual(await rest(), range(COUNT + 1));
  }));

test("leaving a paused generator does not end another run's long call", () =>
  withPool(1, async (cores) => {
    const cells = new Int32Array(new SharedArrayBuffer(8));
    let long;
    for await (const _ of batch({ queueSize: 2 }).stage(count, cores).stream([COUNT])) {
      // Longer than the 5 s after which a silent worker is killed.
      long = batch().stage(() => Atomics.add(cells, 0, 1) || Atomics.wait(cells, 1, 0, 6000), {
        workers: cores,
        capture: { cells },
      }).values([0]);
      await until(() => Atomics.load(cells, 0));
      break;
    }
    assert.deepEqual(await long, ["timed-out"]);
  }));

testBoth(
  "cancelling a call that waits does not end another stage's generator that computes",
  (isolation) =>
    withPool({ size: 1, isolation }, async (cores) => {
      const [waiting, stop] = [gate(), new AbortController()];
      const capture = { begin: proxy(waiting.open), cancel: proxy(() => stop.abort()) };
      const run = batch({ workers: cores })
        .stage(async (item) => item === "waits" ? (begin(), await new Promise(() => {})) : item, {
          concurrency: 4,
          capture,
        })
        .stage(async function* (item) {
          yield item;
          if (item === "warm") return;
          await cancel();
          // The cancelled call has 300 ms, and then its stage has as long to leave the worker.
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
          yield "done";
        }, { capture })
        .start({ ordered: false });
      await run.submit("warm");
      await run.push("waits", { signal: stop.signal });
      await waiting;
      await run.push("computes");
      const results = (await run.results()).toSorted((a, b) => a.index - b.index);
      assert.deepEqual(
        results.map(({ value, error }) => error?.name ?? value),
        ["AbortError", "computes", "done"],
      );
    }),
);

test("a generator that is given as a module is kept from another stage's timeout", () =>
  withFolder((folder) =>
    withPool({ size: 1, isolation: "process" }, async (cores) => {
      const file = join(folder, "count.mjs");
      writeFileSync(file, `export default ${count}`);
      const rest = await paused(cores, pathToFileURL(file));
      const [{ error }] = await batch().stage(() => {
        for (;;);
      }, { workers: cores, timeout: 100 }).run([0]);
      assert.equal(error.name, "TimeoutError");
      assert.deepEqual(await rest(), range(COUNT));
    })
  ));

test("a module keeps its state from run to run beside a stage with a timeout", () =>
  withFolder((folder) =>
    withPool(1, async (cores) => {
      const file = join(folder, "calls.mjs");
      writeFileSync(file, "export default (_, ctx) => ++ctx.state.calls;");
      const pipeline = batch({ workers: cores })
        .stage((n) => n, { timeout: 30_000 })
        .stage(pathToFileURL(file), { setup: () => ({ calls: 0 }) });
      for (const calls of [1, 2, 3]) assert.deepEqual(await pipeline.values([0]), [calls]);
    })
  ));

test("a call that is given up does not cut short the teardown of another stage", async () => {
  let flushed = false;
  await withPool(1, async (cores) => {
    await batch().stage((n) => n, {
      workers: cores,
      capture: { flush: proxy(() => flushed = true) },
      // The stage that left the call would get 2 s.
      teardown: () => new Promise((resolve) => setTimeout(resolve, 2500)).then(() => flush()),
    }).values([0]);
    await abortWhileWaiting(cores);
  });
  assert.ok(flushed);
});

/** One item waits in the first stage while another holds the same worker in the second, for `ms`. */
async function waitingBesideBlocking(cores, ms, body) {
  const [waiting, released] = [gate(), gate()];
  const cells = new Int32Array(new SharedArrayBuffer(8));
  let starts = 0;
  const [waiter, blocker] = [new AbortController(), new AbortController()];
  const run = batch({ workers: cores })
    .stage(async (item) => (item === "waits" && await wait(), item), {
      concurrency: 4,
      capture: { wait: proxy(() => (starts++, waiting.open(), released)) },
    })
    .stage((item) => {
      if (item === "blocks" && Atomics.add(cells, 0, 1) === 0) Atomics.wait(cells, 1, 0, ms);
      return item;
    }, { capture: { cells, ms } })
    .start({ ordered: false });
  const submit = (item, { signal }) => run.submit(item, { signal }).catch(({ name }) => name);
  await run.submit("warm");
  const waits = submit("waits", waiter);
  await waiting;
  const blocks = submit("blocks", blocker);
  await until(() => Atomics.load(cells, 0));
  const counts = { calls: () => Atomics.load(cells, 0), starts: () => starts };
  await body({ waiter, blocker, waits, blocks, released, ...counts });
  await run.stop();
}

test("a long synchronous call is spared when another stage's waiting call is cancelled", () =>
  withPool(
    1,
    (cores) =>
      waitingBesideBlocking(cores, 7000, async ({ waiter, waits, blocks, calls }) => {
        waiter.abort();
        assert.deepEqual([await waits, await blocks, calls()], ["AbortError", "blocks", 1]);
      }),
  ));

test("a cancelled call that blocks is known by its trace beside another stage's waiting call", () =>
  withPool(1, (cores) =>
    // An unknown blocker has 5 s, so this one would end by itself, and its worker would answer.
    waitingBesideBlocking(cores, 4500, async ({ blocker, waits, blocks, released, starts }) => {
      blocker.abort();
      released.open();
      assert.deepEqual([await waits, await blocks], ["waits", "AbortError"]);
      assert.equal(starts(), 2, "the waiting call ran again in a new worker");
    })));
