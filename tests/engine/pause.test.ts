import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { OVERRIDES } from "../../src/plan/overrides.ts";
import { fakeClock } from "../support/clock.ts";
import { brief } from "../support/places.ts";
import { gate, idle, range, settled, test, until } from "../support/test.ts";

const kinds = {
  plain: {},
  keyed: { key: (n) => n },
  retrying: { retry: 2 },
  limited: { rateLimit: { count: 99, per: 1 } },
};

for (const [kind, options] of Object.entries(kinds)) {
  test(`a pause lets calls in flight finish and starts none, ${kind}`, async () => {
    const promise = gate();
    const { open } = promise;
    let calls = 0;
    const run = batch().stage((n) => (calls++, promise.then(() => n)), {
      ...options,
      concurrency: 2,
    })
      .start({ queueMemory: 1e-6 });
    run.feed(range(9));
    await until(() => calls === 2);
    run.pause();
    open();
    await idle();
    assert.deepEqual([calls, run.stats().succeeded], [2, 2]);
    run.resume();
    assert.deepEqual(brief(await run.results()), range(9));
  });

  test(`calls that were sent ahead to a worker wait for the end of a pause, ${kind}`, async () => {
    const calls = new Int32Array(new SharedArrayBuffer(8));
    const run = batch().stage((n) => {
      if (Atomics.add(calls, 0, 1) === 300) Atomics.wait(calls, 1, 0);
      return n;
    }, { ...options, workers: 1, capture: { calls } }).start();
    run.feed(range(600));
    await until(() => Atomics.load(calls, 0) > 300);
    run.pause();
    Atomics.store(calls, 1, 1);
    Atomics.notify(calls, 1);
    await until(() => run.stats().succeeded > 300);
    // A worker looks for revoked calls only now and then while its calls are cheap.
    assert.ok(await settled(() => Atomics.load(calls, 0), 40) < 400);
    run.resume();
    assert.deepEqual([brief(await run.results()), calls[0]], [range(600), 600]);
  });
}

for (const options of [{}, kinds.limited]) {
  test(`a retry waits for the end of a pause, ${Object.keys(options)}`, async () => {
    const clock = fakeClock();
    const run = batch().stage((_, { attempt }) => attempt > 1 ? clock.now() : assert.fail(), {
      ...options,
      retry: 2,
      timeout: 10,
    }).start(clock.options);
    const value = run.submit(0);
    await until(() => run.stats().stages[0].retries === 1);
    run.pause();
    await clock.advance(5000);
    run.resume();
    assert.equal(await value, 5000);
  });
}

test("a stage can pause its own run in the middle of fused stages", async () => {
  const seen = [];
  const run = batch().stage((n) => (n === 700 && run.pause(), n)).stage((n) => (seen.push(n), n))
    .start({ [OVERRIDES]: { unranked: true, fastPaths: { fusedStages: true } } });
  run.feed(range(1500));
  await until(() => seen.length >= 700);
  await idle();
  assert.equal(seen.length, 700);
  run.resume();
  assert.deepEqual(brief(await run.results()), range(1500));
});

test("stop ends a pause, and its timeout does not run during a later one", async () => {
  const clock = fakeClock();
  const promise = gate();
  const { open } = promise;
  const run = batch().stage((n) => promise.then(() => n)).start(clock.options);
  run.pause();
  run.push(1);
  const stopped = run.stop({ timeout: 100 });
  await until(() => run.stats().stages[0].busy === 1);
  run.pause();
  await clock.advance(1000);
  run.resume();
  open();
  await stopped;
  assert.deepEqual(brief(await run.results()), [1]);
});

test("a stop without draining finishes what has begun, retries too, and drops the rest", async () => {
  const clock = fakeClock();
  const run = batch()
    .stage((n, { attempt }) => n === 1 && attempt === 1 ? assert.fail() : n, {
      concurrency: 4,
      retry: 2,
      rateLimit: { count: 3, per: 1000 },
    })
    .stage((n) => new Promise((resolve) => clock.after(10, () => resolve(n))))
    .start(clock.options);
  for (const n of range(9)) run.push(n);
  const last = assert.rejects(run.submit(9), /stopped before it began/);
  await until(() => run.stats().stages[0].retries === 1);
  await idle();
  await clock.finish(run.stop({ drain: false }));
  await last;
  assert.deepEqual([brief(await run.results()), run.stats().dropped], [[0, 1, 2], 7]);
});

test("an input that one branch has begun goes through the other, and chunks count by item", async () => {
  const promise = gate();
  const { open } = promise;
  const slow = (chunk) => promise.then(() => chunk[0]);
  const run = batch().chunk({ size: 2, name: "pairs" })
    .stage(slow, { name: "a", from: "pairs", concurrency: 2 })
    .stage(slow, { name: "b", from: "pairs" }).start();
  for (const n of range(8)) run.push(n);
  await until(() => run.stats().stages[1].busy === 2);
  const stopped = run.stop({ drain: false });
  open();
  await stopped;
  assert.deepEqual(brief(await run.results()), [0, 0, 2, 2]);
});

for (const how of ["pause", "abort"]) {
  test(`no generator's body begins after ${how}()`, async () => {
    const begun = [];
    const run = batch().stage(function* (n) {
      begun.push(n);
      run[how]();
      yield n;
    }, { concurrency: 16 }).start();
    for (const n of range(16)) run.push(n);
    await until(() => begun.length > 0);
    await idle();
    assert.deepEqual(begun, [0]);
    await run.abort();
  });
}
