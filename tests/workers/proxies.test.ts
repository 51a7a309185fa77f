// A proxy in a worker, and the link to a worker that it shares with the pool.
import assert from "node:assert/strict";
import { batch, proxy } from "../../mod.ts";
import { millrace, range, test } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

testBoth("each call gets its own answer where Math.random is seeded", async (isolation) => {
  const capture = { rowOf: proxy((n) => `row ${n}`) };
  const rows = await batch().stage((n) => {
    Math.random = () => 0.5;
    return rowOf(n);
  }, { workers: 1, concurrency: 8, isolation, capture }).values(range(40));
  assert.deepEqual(rows, range(40).map((n) => `row ${n}`));
}, { deadline: 20_000 });

testBoth("a proxy that is printed, stringified or compared kills no worker", async (isolation) => {
  const service = proxy({ count: 1 });
  const [said] = await batch().stage(async () => {
    (await import("node:util")).inspect(service);
    JSON.stringify({ service });
    try {
      return service.count > 0;
    } catch ({ message }) {
      return [message, await service.count];
    }
  }, { workers: 1, isolation, capture: { service } }).values([0]);
  assert.deepEqual(said, [
    "Cannot use `service.count` as a value: it belongs to a proxy, so await it first",
    1,
  ]);
});

test("the error of a proxy's getter keeps its class and its code", async () => {
  const service = proxy({
    get closed() {
      throw Object.assign(new RangeError("closed"), { code: "CLOSED" });
    },
  });
  const [{ error }] = await batch()
    .stage(async () => await service.closed, { workers: 1, capture: { service } }).run([0]);
  assert.deepEqual([error instanceof RangeError, error.code], [true, "CLOSED"]);
});

test("a run in a worker can capture that worker's proxy", async () => {
  const service = proxy({ base: 10, add: (a, b) => a + b });
  const values = await batch().stage(async (n) => {
    const { batch } = await import(millrace);
    const add = async (m) => service.add(m, await service.base);
    return batch().stage(add, { workers: 1, capture: { service } }).values([n]);
  }, { workers: 1, capture: { service, millrace } }).values([1]);
  assert.deepEqual(values, [[11]]);
});
