import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { batch } from "../../mod.ts";
import { brief, places } from "../support/places.ts";
import { fakeClock } from "../support/clock.ts";
import { gate, idle, range, test, until } from "../support/test.ts";

const reason = new Error("gone");
const isReason = (error) => error === reason;

for (const [place, options] of Object.entries(places)) {
  test(`an item's signal fails that item alone and frees its slot, ${place}`, async () => {
    const run = batch().stage(
      (n, { signal }) => n || new Promise((resolve) => signal.addEventListener("abort", resolve)),
      {
        ...options,
        workers: options.workers && 1,
      },
    ).start();
    const controller = new AbortController();
    await run.submit(9);
    run.push(0, { signal: controller.signal });
    run.push(1);
    await until(() => run.stats().stages[0].busy === 1);
    controller.abort(reason);
    assert.deepEqual(brief(await run.results()), ["!gone", 1]);
  });
}

test("an item's signal aborts its ctx.signal with the same reason, and is not retried or replaced", async () => {
  const started = gate();
  let calls = 0;
  const run = batch().stage((_, { signal }) => (calls++, started.open(signal), gate()), {
    retry: { delay: 0 },
    fallback: () => "fallback",
  }).start();
  const controller = new AbortController();
  run.push(0, { signal: controller.signal });
  const signal = await started;
  controller.abort(reason);
  assert.deepEqual(brief(await run.results()), ["!gone"]);
  assert.deepEqual([signal.reason, calls], [reason, 1]);
});

for (const ordered of [true, false]) {
  test(`an aborted item settles at once behind a full queue and is never run, ordered: ${ordered}`, async () => {
    const hold = gate();
    const calls = [];
    const run = batch({ queueSize: 1 }).stage((n) => (calls.push(n), hold.then(() => n))).start({
      ordered,
    });
    for (const n of range(4)) run.push(n);
    await until(() => calls.length === 1);
    await assert.rejects(run.submit("early", { signal: AbortSignal.abort(reason) }), isReason);
    await run.push("early", { signal: AbortSignal.abort(reason) });
    const controller = new AbortController();
    const submitted = run.submit("late", { signal: controller.signal });
    const pushed = run.push("late", { signal: controller.signal });
    controller.abort(reason);
    await assert.rejects(submitted, isReason);
    await pushed;
    hold.open();
    assert.deepEqual(brief(await run.results()), [0, 1, 2, 3, "!gone", "!gone"]);
    assert.deepEqual(calls, range(4));
  });
}

test("a cancelled item that had branched or was emitting gives one failure", async () => {
  let [calls, closed] = [0, false];
  const run = batch({ concurrency: 2, queueSize: 10 })
    .stage(function* () {
      try {
        for (;;) yield 1;
      } finally {
        closed = true;
      }
    }, { name: "many" })
    .stage(() => (calls++, gate())).stage(() => (calls++, gate()), { from: "many" })
    .start();
  const controller = new AbortController();
  run.push(0, { signal: controller.signal });
  await until(() => calls === 4);
  controller.abort(reason);
  assert.deepEqual([brief(await run.results()), calls, closed], [["!gone"], 4, true]);
});

test("an item may be cancelled from inside its own call", async () => {
  const controller = new AbortController();
  const run = batch().stage((n) => (controller.abort(reason), n)).stage((n) => n).start();
  run.push(0, { signal: controller.signal });
  run.push(1);
  assert.deepEqual(brief(await run.results()), ["!gone", 1]);
});

test("an item cancelled in an open chunk fails, and is not in the chunk", async () => {
  const controller = new AbortController();
  const run = batch().chunk(3).start();
  run.push(0, { signal: controller.signal });
  run.push(1);
  await until(() => run.stats().stages[0].received === 2);
  controller.abort(reason);
  assert.deepEqual(brief(await run.results()), ["!gone", [1]]);
});

test("a cancelled item is no dead letter and does not count towards maxFailures", async () => {
  const run = batch().stage((n) => n).start({ deadLetters: true, maxFailures: 1 });
  run.push(0, { signal: AbortSignal.abort(reason) });
  run.push(1);
  assert.deepEqual([brief(await run.results()), run.deadLetters.size], [["!gone", 1], 0]);
});

test("items that share a signal put one listener on it, and none is left", async () => {
  const { signal } = new AbortController();
  const listeners = () => getEventListeners(signal, "abort").length;
  const run = batch().stage((n) => n < 0 ? gate() : n).start({ ordered: false, keep: false });
  const submits = range(100).map((n) => run.submit(n, { signal }));
  assert.equal(listeners(), 1);
  await Promise.all(submits);
  assert.equal(listeners(), 0);
  run.push(-1, { signal });
  await run.abort();
  assert.equal(listeners(), 0);
});

const holders = {
  "a rate limit": { concurrency: 4, rateLimit: { count: 1, per: 50 } },
  "its retry": { concurrency: 4, retry: { attempts: 2, delay: 50 } },
};

for (const [what, options] of Object.entries(holders)) {
  test(`an item that waits for ${what} does not start if it is cancelled as a pause ends`, async () => {
    const clock = fakeClock();
    const controller = new AbortController();
    let calls = 0;
    const run = batch().stage(() => Promise.reject(new Error(`call ${++calls}`)), options)
      .start(clock.options);
    for (const n of range(3)) run.push(n, { signal: controller.signal });
    await until(() => calls > 0);
    await idle();
    run.pause();
    await clock.advance(100);
    const before = calls;
    controller.abort(reason);
    run.resume();
    assert.equal(brief(await clock.finish(run.results())).at(-1), "!gone");
    assert.equal(calls, before);
  });
}

for (const key of [undefined, (n) => n < 100 ? n % 2 : n]) {
  test(
    `cancelled items give up their places in a full queue${key ? " with keys" : ""}`,
    async () => {
      const stuck = gate();
      const controller = new AbortController();
      const seen = [];
      const run = batch().stage((n) => n).stage(async (n) => {
        seen.push(n);
        if (n < 2) await stuck;
        return n;
      }, { key, concurrency: key ? 4 : 2, queueSize: 10 }).start({ ordered: false });
      for (const n of range(30)) run.push(n, n < 4 ? {} : { signal: controller.signal });
      await idle();
      controller.abort(reason);
      await until(() => run.stats().failed === 26);
      assert.deepEqual(run.stats().stages.map(({ queued }) => queued), [0, 2]);
      if (key) assert.equal(await run.submit(500), 500);
      stuck.open();
      const results = brief(await run.results());
      assert.deepEqual(results, [0, 1, 2, 3, ...range(26).map(() => "!gone")]);
      assert.deepEqual(seen, key ? [0, 1, 500, 2, 3] : [0, 1, 2, 3]);
    },
    { deadline: 10_000 },
  );
}

test("a cancellation is reported although the join of the item's first value has failed", async () => {
  const controller = new AbortController();
  const run = batch()
    .stage(function* () {
      yield* [1, 2];
    }, { name: "split" })
    .stage((n) => n === 1 ? Promise.reject(new Error("boom")) : n, { name: "left", from: "split" })
    .stage(() => gate(), { name: "right", from: "split" })
    .stage(({ left }) => left, { needs: ["left", "right"] })
    .start({ ordered: false });
  run.push(0, { signal: controller.signal });
  await idle();
  controller.abort(reason);
  assert.deepEqual(brief(await run.results()), ["!boom", "!gone"]);
});
