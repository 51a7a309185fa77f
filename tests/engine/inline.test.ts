import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief } from "../support/places.ts";
import { idle, range, test } from "../support/test.ts";

test("inline runs worker stages on the calling thread, closures and all", async () => {
  const seen = [];
  const { stages } = await batch().stage((n) => seen.push(n), 4).stage((n) => n, {
    isolation: "process",
  })
    .drain(range(3), { inline: true, on: { workerStart: () => assert.fail("a worker started") } });
  assert.deepEqual(seen, [0, 1, 2]);
  assert.deepEqual(stages.map(({ isolation, workers }) => [isolation, workers]), [["main", 0], [
    "main",
    0,
  ]]);
});

test("inline makes one call at a time over all stages and branches", async () => {
  let [now, peak] = [0, 0];
  async function call(n) {
    peak = Math.max(peak, ++now);
    await idle();
    now--;
    return n;
  }
  const values = await batch({ concurrency: 8, queueSize: 1, inline: true })
    .stage(async function* (n) {
      yield await call(n);
      yield await call(-n);
    }, { name: "both" })
    .stage(call).stage(call, { from: "both" })
    .values([1, 2]);
  assert.deepEqual([values, peak], [[1, -1, 1, -1, 2, -2, 2, -2], 1]);
});

test("inline gives the results that workers give", async () => {
  const k = 3;
  const pipeline = batch().stage((n, ctx) => {
    if (n === 2 || ctx.attempt < 2) throw new Error(`no ${n}`);
    return n * k + ctx.state;
  }, { workers: 1, capture: { k }, setup: () => 100, retry: { attempts: 2, delay: 0 } }).chunk(2);
  const expected = [[100, 103], "!no 2", [109]];
  assert.deepEqual(brief(await pipeline.run(range(4))), expected);
  assert.deepEqual(brief(await pipeline.run(range(4), { inline: true })), expected);
});

test("inline, a call that timed out gives up its turn", async () => {
  const results = await batch().stage((n) => n ? n : new Promise(() => {}), { timeout: 5 }).stage((
    n,
  ) => n)
    .run([0, 1], { inline: true });
  assert.deepEqual(results.map(({ ok }) => ok), [false, true]);
});

test("inline, no call starts after the failure that ends values()", async () => {
  const log = [];
  const values = batch()
    .stage(async (n) => (log.push(`first ${n}`), await idle(), n))
    .stage(async () => {
      await idle();
      log.push("failed");
      throw new Error("no");
    })
    .values(range(5), { inline: true });
  await assert.rejects(values, /no/);
  assert.equal(log.at(-1), "failed");
});

test("a module's default export runs on the calling thread without workers", async () => {
  const module = (source) => new URL(`data:text/javascript,${encodeURIComponent(source)}`);
  assert.deepEqual(await batch().stage(module("export default (n) => n + 1;")).values([1]), [2]);
  await assert.rejects(batch().stage(module("export default 5;")).run([1]), {
    name: "ConfigError",
    message: /default export.*got 5/,
  });
});
