/** A worker's `teardown` does not depend on what happens around it as the worker ends. */
import assert from "node:assert/strict";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { batch, pool, proxy } from "../../mod.ts";
import { gate, runScript, test, turns, warningsOf, withFolder } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

/** Gives what `body`, which is given an empty file, has had written to it. */
const written = (body) =>
  withFolder(async (folder) => {
    const file = join(folder, "log");
    writeFileSync(file, "");
    await body(file);
    return readFileSync(file, "utf8");
  });

for (const [isolation, shared] of [["thread", false], ["process", false], ["thread", true]]) {
  const where = `${isolation}${shared ? ", in a pool" : ""}`;
  test(`a calling thread that blocks after an abort does not cut the teardown short (${where})`, async () => {
    const log = await written(async (file) => {
      const begun = gate();
      const workers = shared ? pool({ size: 1, isolation }) : 1;
      const run = batch().stage(
        (_, { signal }) => new Promise((end) => (signal.addEventListener("abort", end), begin())),
        {
          workers,
          isolation,
          capture: { file, begin: proxy(begun.open) },
          teardown: () => appendFileSync(file, "flushed"),
        },
      ).start();
      await run.push(0);
      await begun;
      const warnings = await warningsOf(/teardown/, async () => {
        const aborted = run.abort();
        await turns(1);
        // Longer than the 2 s in which the worker has to answer.
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2200);
        await aborted;
        if (shared) await workers.close();
      });
      assert.deepEqual(warnings, []);
    });
    assert.equal(log, "flushed");
  });
}

// A test runner would take these rejections for its own, so they need a program.
testBoth(
  "a rejection that an abort or another teardown leaves does not skip a teardown",
  async (isolation) => {
    const log = await written(async (file) => {
      const { stdout } = await runScript(`
      import { appendFileSync } from "node:fs";
      import { batch, pool, proxy } from "millrace";
      const file = ${JSON.stringify(file)};
      const isolation = "${isolation}";
      const stop = new AbortController();
      await batch().stage(async (_, { signal }) => {
        const request = () => new Promise((_, fail) => signal.addEventListener("abort", fail));
        const [first, second] = [request(), request()];
        abort();
        return [await first, await second];
      }, {
        workers: 1,
        isolation,
        capture: { file, abort: proxy(() => stop.abort()) },
        teardown: () => appendFileSync(file, "own "),
      }).run([0], { signal: stop.signal }).catch(() => {});

      const workers = pool({ size: 1, isolation });
      const careless = () => void Promise.reject(new Error("not awaited"));
      await batch().stage((n) => n, { name: "a", workers, teardown: careless }).run([0]);
      await batch().stage((n) => n, {
        name: "b",
        workers,
        capture: { file },
        teardown: () => (appendFileSync(file, "shared"), new Promise(() => {})),
      }).run([0]);
      await workers.close().catch(({ message }) => console.log(message));
    `);
      assert.match(
        stdout,
        /^During teardown, a worker of a pool died of an uncaught error: not awaited/,
      );
    });
    assert.equal(log, "own shared");
  },
);

for (const options of [{}, { workers: 2 }, { workers: 2, isolation: "process" }]) {
  const where = JSON.stringify(options);
  const failing = (name) => ({
    ...options,
    name,
    capture: options.workers && { name },
    teardown() {
      throw new Error(`${name} not flushed`);
    },
  });

  test(`a teardown that fails after an abort gives one warning (${where})`, async () => {
    const warnings = await warningsOf(/teardown/, async () => {
      const run = batch().stage((n) => n, failing("a")).start();
      await run.submit(0);
      await run.abort(new Error("enough"));
      await assert.rejects(run.results(), /enough/);
    });
    assert.deepEqual(warnings, ['The teardown of stage "a" failed too: a not flushed']);
  });

  test(`of two teardowns that fail, one fails the run and one warns (${where})`, async () => {
    const stages = batch().stage((n) => n, failing("a")).stage((n) => n, failing("b"));
    const warnings = await warningsOf(
      /teardown/,
      () => assert.rejects(stages.run([0]), /a not flushed/),
    );
    assert.deepEqual(warnings, ['The teardown of stage "b" failed too: b not flushed']);
  });
}

test("a teardown that follows a setup which outlived its run can warn too", async () => {
  const [begun, mayEnd] = [gate(), gate()];
  const warnings = await warningsOf(/teardown/, async () => {
    const run = batch().stage((n) => n, {
      name: "a",
      setup: () => (begun.open(), mayEnd),
      teardown: () => Promise.reject(new Error("not flushed")),
    }).start();
    await begun;
    await run.abort();
    mayEnd.open();
  });
  assert.deepEqual(warnings, ['The teardown of stage "a" failed too: not flushed']);
});

test("close() of a pool rejects with one teardown's error and warns of another's", async () => {
  const workers = pool(1);
  await batch()
    .stage((n) => n, { workers, teardown: () => Promise.reject(new Error("first")) })
    .stage((n) => n, { workers, teardown: () => Promise.reject(new Error("second")) })
    .run([0]);
  let error;
  const warnings = await warningsOf(/teardown/, () => workers.close().catch((e) => error = e));
  const heard = [error.message, ...warnings.map((warning) => warning.split(": ")[1])];
  assert.deepEqual(heard.sort(), ["first", "second"]);
});
