import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { gate, range, test, until, whenIdle } from "../support/test.ts";

/** The most calls in flight, when each is held until no more start. */
async function peakOf(build, least) {
  const hold = gate();
  let [now, peak] = [0, 0];
  const done = build(async () => {
    peak = Math.max(peak, ++now);
    await hold;
    now--;
  });
  await until(() => peak >= least);
  await whenIdle(() => peak);
  hold.open();
  await done;
  return peak;
}

for (const concurrency of [undefined, 2, 7, 100]) {
  test(`peak concurrency is exactly ${concurrency ?? "1 by default"}`, async () => {
    const run = (fn) => batch().stage(fn, { concurrency }).drain(range(300));
    assert.equal(await peakOf(run, concurrency ?? 1), concurrency ?? 1);
  });
}

test("concurrency is reached in a live run, and with queues smaller than it", async () => {
  const live = (fn) => {
    const run = batch({ queueSize: 1 }).stage((n) => n).stage(fn, { concurrency: 9 }).stage((n) =>
      n
    ).start();
    run.feed(range(40));
    return run.results();
  };
  assert.equal(await peakOf(live, 9), 9);
});

test("concurrency: Infinity starts every item", async () => {
  const run = (fn) => batch().stage(fn, { concurrency: Infinity }).drain(range(3000));
  assert.equal(await peakOf(run, 3000), 3000);
});

test("the batch gives the default concurrency, and a stage's own wins", async () => {
  const shared = batch({ concurrency: 5 });
  assert.equal(await peakOf((fn) => shared.stage(fn).drain(range(20)), 5), 5);
  assert.equal(await peakOf((fn) => shared.stage(fn, { concurrency: 2 }).drain(range(20)), 2), 2);
});

test("one slow call does not keep the other slots from being refilled", async () => {
  const last = gate();
  const values = await batch()
    .stage((n) => n === 0 ? last.then(() => n) : (n === 49 && last.open(), n), { concurrency: 2 })
    .values(range(50));
  assert.deepEqual(values, range(50));
});

test("concurrency is per worker", async () => {
  const counts = new Int32Array(new SharedArrayBuffer(4));
  const seen = await batch()
    .stage(async () => {
      const mine = Atomics.add(counts, 0, 1) + 1;
      while (Atomics.load(counts, 0) < 6) await new Promise((resolve) => setTimeout(resolve, 1));
      return mine;
    }, { workers: 2, concurrency: 3, isolation: "thread", capture: { counts } })
    .values(range(6));
  assert.deepEqual(seen.toSorted(), [1, 2, 3, 4, 5, 6]);
});

test("concurrency is reached behind a generator with a small queue", async () => {
  function* many() {
    yield* range(40);
  }
  const run = (fn) => batch({ queueSize: 1 }).stage(many).stage(fn, { concurrency: 8 }).drain([0]);
  assert.equal(await peakOf(run, 8), 8);
}, { deadline: 10_000 });
