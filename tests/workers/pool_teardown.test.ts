/** Each stage's `teardown` when another stage, or another run, ends the worker that they share. */
import assert from "node:assert/strict";
import { batch, pool, proxy } from "../../mod.ts";
import { gate, range, sleep, test, warningsOf } from "../support/test.ts";
import { abortOnceBegun, abortWhileWaiting, testBoth, withPool } from "../support/workers.ts";

const never = () => new Promise(() => {});
/** Less than the 30 s that a `teardown` has after an abort. */
const deadline = { deadline: 25_000 };

/** Leaves a warm stage in the pool, whose `teardown` calls `onFlush` and waits for its answer. */
const warm = (cores, onFlush) =>
  batch().stage((n) => n, {
    workers: cores,
    capture: { flush: proxy(onFlush) },
    teardown: () => flush(),
  }).values([0]);

testBoth(
  "an abort in a setup holds up neither another stage's teardown nor the next run",
  (isolation) =>
    withPool({ size: 1, isolation }, async (cores) => {
      let flushes = 0;
      await warm(cores, () => flushes++);
      await abortOnceBegun(cores, (n) => n, { setup: () => (begin(), new Promise(() => {})) });
      assert.equal(flushes, 1);
      assert.deepEqual(await batch().stage((n) => n + 1, cores).values([1]), [2]);
    }),
  deadline,
);

test(
  "a setup that an abort has interrupted is followed by its teardown, after the others",
  () =>
    withPool(1, async (cores) => {
      const [begun, flushed, log] = [gate(), gate(), []];
      await warm(cores, () => (log.push("other"), flushed.open()));
      const run = batch().stage((n) => n, {
        workers: cores,
        capture: { wait: proxy(() => (begun.open(), flushed)), note: proxy(() => log.push("own")) },
        setup: () => wait(),
        teardown: () => note(),
      }).start();
      await begun;
      await run.abort();
      assert.deepEqual(log, ["other", "own"]);
    }),
  deadline,
);

test("the error of a teardown does not go to the run that ended its worker", () =>
  withPool(1, async (cores) => {
    const fail = () => assert.fail("could not flush");
    const warnings = await warningsOf(/could not flush/, async () => {
      await warm(cores, fail);
      const [{ error }] = await batch().stage(never, { workers: cores, timeout: 50 }).run([0]);
      assert.deepEqual([error.name, error.cause], ["TimeoutError", undefined]);
      await warm(cores, fail);
      await abortWhileWaiting(cores);
    });
    assert.equal(warnings.length, 2);
  }));

test("the error of a stage's own teardown is a timeout's cause, and after an abort a warning", () =>
  withPool(1, async (cores) => {
    const teardown = () => Promise.reject(new Error("could not close"));
    const warnings = await warningsOf(/could not close/, async () => {
      const [{ error }] = await batch().stage(never, { workers: cores, timeout: 50, teardown })
        .run([0]);
      assert.equal(error.cause.message, "could not close");
      await abortWhileWaiting(cores, { teardown });
    });
    assert.equal(warnings.length, 1);
  }));

test(
  "another stage's teardown does not prolong that of a stage which has timed out",
  () =>
    withPool(1, async (cores) => {
      let flushes = 0;
      await warm(cores, () => flushes++);
      const warnings = await warningsOf(/teardown of stage/, async () => {
        const [{ error }] = await batch()
          .stage(never, { name: "query", workers: cores, timeout: 50, teardown: never }).run([0]);
        assert.equal(error.name, "TimeoutError");
      });
      assert.equal(flushes, 1);
      assert.equal(warnings.length, 1);
      assert.match(warnings[0], /"query" had not finished 2 s/);
    }),
  deadline,
);

test(
  "in a chain, only the stage that has left a call has its teardown cut short",
  () =>
    withPool(1, async (cores) => {
      const stop = new AbortController();
      let flushed = false;
      const warnings = await warningsOf(/teardown of stage/, async () => {
        const done = batch({ workers: cores })
          .stage((n) => n, {
            name: "save",
            capture: { flush: proxy(() => flushed = true) },
            teardown: () => new Promise((resolve) => setTimeout(resolve, 2500)).then(() => flush()),
          })
          .stage((n) => n === 2500 ? (hang(), new Promise(() => {})) : n, {
            name: "fetch",
            capture: { hang: proxy(() => stop.abort()) },
            teardown: never,
          })
          .run(range(3000), { signal: stop.signal }).catch(({ name }) => name);
        assert.equal(await done, "AbortError");
      });
      assert.ok(flushed);
      assert.equal(warnings.length, 1);
      assert.match(warnings[0], /"fetch"/);
    }),
  deadline,
);

test("the time for which another teardown holds the thread does not count against a short limit", () =>
  withPool(1, async (cores) => {
    let flushed = false;
    await batch().stage((n) => n, {
      workers: cores,
      teardown: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500),
    }).values([0]);
    await batch().stage(never, {
      workers: cores,
      timeout: 50,
      capture: { flush: proxy(() => flushed = true) },
      teardown: () => new Promise((resolve) => setTimeout(resolve, 50)).then(() => flush()),
    }).run([0]);
    assert.ok(flushed);
  }));

test("close() waits for a teardown that idleTimeout has begun", async () => {
  const cores = pool({ size: 1, idleTimeout: 200 });
  const begun = gate();
  const log = [];
  await batch().stage((n) => n, {
    workers: cores,
    capture: { begin: proxy(begun.open), note: proxy(() => log.push("flushed")) },
    async teardown() {
      begin();
      // Long enough for a worker that does not wait to be gone.
      await new Promise((resolve) => setTimeout(resolve, 300));
      await note();
    },
  }).values([0]);
  // A later use keeps the worker itself from expiring with that stage.
  await sleep(100);
  await batch().stage((n) => n + 1, cores).values([0]);
  await begun;
  await cores.close();
  assert.deepEqual(log, ["flushed"]);
});
