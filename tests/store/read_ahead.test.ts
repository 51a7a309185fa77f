import assert from "node:assert/strict";
import fc from "fast-check";
import { batch } from "../../mod.ts";
import { Database } from "../../src/store/database.ts";
import { brief } from "../support/places.ts";
import { spy, storeTest } from "../support/store.ts";
import { range } from "../support/test.ts";

const COUNT = 1500;

/** Gives the number of queries that `body` makes. */
async function queries(body) {
  const { get, all } = Database.prototype;
  let count = 0;
  const counted = (read) =>
    function (...query) {
      count++;
      return read.apply(this, query);
    };
  Object.assign(Database.prototype, { get: counted(get), all: counted(all) });
  await body().finally(() => Object.assign(Database.prototype, { get, all }));
  return count;
}

const JOBS = {
  positions: batch().stage((n) => [n, "\0é"]),
  ids: batch({ id: (n) => `"${n}\\\0,é` }).stage((n) => n),
  generators: batch().stage(function* (n) {
    for (const i of range(n % 4)) yield `${n}.${i}`;
  }),
  chunks: batch().chunk(100).stage((numbers) => numbers.join()),
  "chunks of items with ids": batch({ id: String }).chunk(100).stage((numbers) => numbers.join()),
};

for (const [name, job] of Object.entries(JOBS)) {
  storeTest(
    `resuming ${name} gives the same results, with no query for each`,
    async (store) => {
      const first = await job.run(range(COUNT), { store });
      const count = await queries(async () =>
        assert.deepEqual(await job.run(range(COUNT), { store }), first)
      );
      assert.ok(count < COUNT / 10, `${count} queries`);
    },
  );
}

storeTest(
  "inputs that come changed, twice or out of order get their own results",
  async (store) => {
    const make = ({ id, size }) => id.padEnd(size, "x");
    const work = spy(make);
    const job = batch({ store, id: ({ id }) => id }).stage(work);
    const before = range(COUNT).map((n) => ({ id: `${n}`, size: n % 50 ? 8 : 5000 }));
    await job.drain(before);
    const [shuffled] = fc.sample(
      fc.shuffledSubarray(before.slice(900), { minLength: 500 }),
      { seed: 1, numRuns: 1 },
    );
    const changed = [100, 101, 700].map((n) => ({ id: `${n}`, size: 9 }));
    const after = [...before.slice(0, 100), ...changed, ...before.slice(90, 700), ...shuffled];
    work.calls.length = 0;
    assert.deepEqual(brief(await job.run(after)), after.map(make));
    // The earlier values of the changed inputs were void by the time they came again.
    assert.deepEqual(work.calls, [...changed, before[100], before[101]]);
  },
);

storeTest("values of every kind come back, and two of one input share no memory", async (store) => {
  const kinds = [undefined, null, -0, 2n ** 70n, "\ud800", new Date(1), new Map([[1, [2]]])];
  const make = (n) => n % 2 ? kinds[n % 7] : { bytes: Uint8Array.of(n, 0) };
  const job = batch({ store, id: String }).stage(make);
  await job.drain(range(40));
  const inputs = [...range(40), 38];
  const values = await job.values(inputs);
  assert.deepEqual(values, inputs.map(make));
  assert.notEqual(values[38].bytes.buffer, values[40].bytes.buffer);
});
