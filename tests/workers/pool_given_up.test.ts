/** Calls that were given up in a pool's worker, and the generators that share it. */
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { batch, proxy } from "../../mod.ts";
import { collect } from "../support/places.ts";
import { gate, range, test, withFolder } from "../support/test.ts";
import { testBoth, withPool } from "../support/workers.ts";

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

/** Leaves a call in the pool's worker that waits for ever. */
async function abortWhileWaiting(cores, options) {
  const started = gate();
  const run = batch().stage(() => (begin(), new Promise(() => {})), {
    workers: cores,
    capture: { begin: proxy(started.open) },
    ...options,
  }).start();
  await run.push(0);
  await started;
  await run.abort(new Error("enough"));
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
