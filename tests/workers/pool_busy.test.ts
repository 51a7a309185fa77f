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
