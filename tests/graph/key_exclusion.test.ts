import assert from "node:assert/strict";
import { batch, proxy, TimeoutError } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { brief, places } from "../support/places.ts";
import { gate, range, runScript, test, until } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

const key = ([letter]) => letter;

for (const how of ["a timeout", "a cancellation"]) {
  test(`after ${how}, a key waits for its function to end, and other keys do not`, async () => {
    const clock = fakeClock();
    const hold = gate();
    const calls = [];
    const controller = new AbortController();
    const run = batch().stage((item) => (calls.push(item), item === "a1" ? hold : item), { key })
      .start({ ordered: false, ...clock.options });
    const first = run.submit(
      "a1",
      how === "a timeout" ? { timeout: 50 } : { signal: controller.signal },
    ).catch(() => "failed");
    const second = run.submit("a2");
    await until(() => calls.length === 1);
    controller.abort();
    await clock.advance(1000);
    assert.deepEqual([await first, await run.submit("b1"), calls], ["failed", "b1", ["a1", "b1"]]);
    hold.open();
    assert.equal(await second, "a2");
    await run.stop();
    assert.equal(clock.pending, 0);
  });
}

test("a retry with a key waits for the attempt that timed out to end", async () => {
  const clock = fakeClock();
  const hold = gate();
  let attempts = 0;
  const values = batch().stage(() => ++attempts === 1 ? hold : "second", {
    key,
    timeout: 50,
    retry: { delay: 1 },
  }).values(["a"], clock.options);
  await until(() => attempts === 1);
  await clock.advance(1000);
  assert.equal(attempts, 1);
  hold.open();
  assert.deepEqual(await values, ["second"]);
});

test("a function that never ends holds its key for three seconds, and then there is a warning", async () => {
  const { stdout, stderr, code } = await runScript(`import { batch } from "millrace";
    import { fakeClock } from "${new URL("../support/clock.ts", import.meta.url)}";
    const clock = fakeClock();
    const run = batch().stage((n) => n ? clock.now() : new Promise(() => {}), { key: () => 0, timeout: 50 }).run([0, 1], clock.options);
    await clock.advance(10_000);
    console.log(String((await run)[1].value));`);
  assert.deepEqual([stdout, code], ["3050\n", 0], stderr);
  assert.match(stderr, /still running 3000 ms after it was given up.*ctx\.signal/);
});

testBoth("a key waits for a call that timed out beside others in its worker", async (isolation) => {
  const holds = { a1: gate(), b1: gate() };
  const calls = [];
  const tell = proxy((item) => (calls.push(item), holds[item]));
  const run = batch().stage((item) => tell(item), {
    workers: 1,
    concurrency: 3,
    isolation,
    key,
    capture: { tell },
  }).start({ ordered: false });
  const neighbour = run.submit("b1");
  const first = run.submit("a1", { timeout: 100 });
  const second = run.submit("a2");
  await assert.rejects(first, TimeoutError);
  await run.submit("c1");
  assert.deepEqual(calls, ["b1", "a1", "c1"]);
  holds.a1.open();
  await second;
  holds.b1.open();
  await neighbour;
  await run.stop();
});

for (const [place, options] of Object.entries(places)) {
  test(`a paused generator lends its slot to an earlier item that waited for its key, ${place}`, async () => {
    const items = [...range(200).map((n) => [n, 0, 1]), ["a", 150, 1], ["a", 0, 1], ["b", 0, 3000]];
    const stats = await batch().stage(async function* ([_key, wait, rows]) {
      if (wait) await new Promise((resolve) => setTimeout(resolve, wait));
      for (let row = 0; row < rows; row++) yield row;
    }, { ...options, workers: options.workers && 1, key }).drain(items, {
      signal: AbortSignal.timeout(40_000),
    });
    assert.equal(stats.succeeded, 3202);
  });
}

test("a generator that took the slot of a call that timed out lends it to that key's next item", async () => {
  const clock = fakeClock();
  const hold = gate();
  const results = batch({ queueSize: 5 }).stage(async function* (item) {
    if (item === "a1") await hold;
    yield* item === "b1" ? range(50) : [item];
  }, { key, timeout: 50 }).run(["a1", "a2", "b1"], clock.options);
  await until(() => clock.pending > 0);
  await clock.advance(100);
  hold.open();
  assert.deepEqual(brief(await results).slice(1), ["a2", ...range(50)]);
});

test("an earlier item does not wait in the cache for a later generator that is paused", async () => {
  const hold = gate();
  let rows = 0;
  const values = batch({ queueSize: 5 }).stage(async function* (item) {
    if (item === "a-first") return await hold;
    for (const row of range(50)) yield (rows++, row);
  }, { key, concurrency: 2, cache: { key: (item) => item.slice(2) } }).values([
    "a-first",
    "a-same",
    "b-same",
  ]);
  await until(() => rows >= 5);
  hold.open();
  assert.deepEqual(await values, [...range(50), ...range(50)]);
});
