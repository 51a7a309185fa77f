// A run does not wait for another run's call while the pool has a worker to give it.
import assert from "node:assert/strict";
import { batch, proxy } from "../../mod.ts";
import { gate, range, test, until, warningsOf } from "../support/test.ts";
import { occupy, withPool } from "../support/workers.ts";

const DEADLINE = { deadline: 20_000 };

test(
  "a stage that no worker has loaded starts one beside a busy worker",
  () =>
    withPool({ size: 3 }, async (workers) => {
      const release = await occupy(workers);
      assert.deepEqual(await batch().stage((n) => n * 2, workers).values([1]), [2]);
      assert.equal(workers.stats().workers, 2);
      await release();
    }),
  DEADLINE,
);

test(
  "the keys of several runs get different workers",
  () =>
    withPool({ size: 3 }, async (workers) => {
      const all = gate();
      let begun = 0;
      const meet = proxy(() => (++begun === 3 && all.open(), all));
      const stages = batch().stage((key) => key === "warm" ? key : meet(), {
        workers,
        key: (key) => key,
        capture: { meet },
      });
      await stages.values(["warm"]);
      await Promise.all(range(3).map((n) => stages.values([`key ${n}`])));
      assert.equal(begun, 3);
    }),
  DEADLINE,
);

test(
  "a run that a proxy starts in its own pool gets a warning once nothing can go on",
  () =>
    withPool({ size: 1 }, async (workers) => {
      const stop = new AbortController();
      const inner = proxy((n) =>
        batch().stage((m) => m, workers).values([n], { signal: stop.signal })
      );
      let heard = false;
      const pattern = { test: (text) => /give it a pool of its own/.test(text) && (heard = true) };
      const warnings = await warningsOf(pattern, async () => {
        const outer = batch().stage((n) => inner(n), { workers, capture: { inner } }).run([1]);
        await until(() => heard);
        stop.abort(new Error("given up"));
        assert.equal((await outer)[0].error.message, "given up");
      });
      assert.equal(warnings.length, 1);
    }),
  { deadline: 30_000 },
);

test("stages that only wait for each other to load start no more workers", () =>
  withPool({ size: 3 }, async (workers) => {
    await batch({ workers, timeout: 50_000 }).stage((n) => n).stage((n) => -n).values([1]);
    assert.equal(workers.stats().workers, 1);
  }));

test(
  "another run's call does not make all keys choose one worker",
  () =>
    withPool({ size: 2 }, async (workers) => {
      const release = await occupy(workers);
      const mayEnd = gate();
      const run = batch().stage(async (_, { state }) => (await wait(), state), {
        workers,
        concurrency: 8,
        key: (n) => n,
        setup: () => crypto.randomUUID(),
        capture: { wait: proxy(() => mayEnd) },
      }).start();
      for (const n of range(8)) run.push(n);
      await until(() => run.stats().stages[0].busy === 8);
      mayEnd.open();
      await release();
      assert.equal(new Set((await run.results()).map(({ value }) => value)).size, 2);
    }),
  DEADLINE,
);
