import assert from "node:assert/strict";
import { batch, TimeoutError } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { brief } from "../support/places.ts";
import { gate, range, test } from "../support/test.ts";

const HOUR = 3_600_000;

test("a timeout fails the item, aborts its ctx.signal and frees its slot", async () => {
  const signals = [];
  const results = await batch().stage((n, { signal }) => (signals.push(signal), n ? n : gate()), {
    name: "slow",
    timeout: 10,
  }).run([0, 1]);
  assert.deepEqual(brief(results), ['!Stage "slow" did not finish the item within 10 ms', 1]);
  assert.ok(results[0].error instanceof TimeoutError);
  assert.deepEqual(signals.map(({ reason }) => reason), [results[0].error, undefined]);
});

test("a call that settles after its timeout does not answer for another item", async () => {
  const late = [gate(), gate()];
  const results = await batch().stage(async (n) => {
    if (n < 2) return await late[n].then(() => n ? "stale" : assert.fail("stale"));
    for (const each of late) each.open();
    for (let i = 0; i < 20; i++) await undefined;
    return "fresh";
  }, { timeout: 5 }).run(range(3));
  assert.deepEqual(results.map((r) => r.ok ? r.value : r.error.name), [
    "TimeoutError",
    "TimeoutError",
    "fresh",
  ]);
});

test("a call that rejects as its signal aborts still gives the TimeoutError", async () => {
  const [{ error }] = await batch().stage(
    (_, { signal }) =>
      new Promise((_, reject) => signal.addEventListener("abort", () => reject(new Error("own")))),
    { timeout: 5 },
  ).run([0]);
  assert.ok(error instanceof TimeoutError);
});

test("the signal of a call that finished in time never aborts", async () => {
  const clock = fakeClock();
  const [signal] = await batch().stage((_, ctx) => Promise.resolve(ctx.signal), { timeout: 5 })
    .values([0], clock.options);
  await clock.advance(15);
  assert.equal(signal.aborted, false);
});

test("time in a queue, in a backoff or at the rate limit does not count", async () => {
  const clock = fakeClock();
  const values = batch().stage(
    (n, { attempt }) => attempt === 1 ? Promise.reject(n) : Promise.resolve(n),
    {
      timeout: 5,
      retry: { delay: 10, jitter: false },
      rateLimit: { count: 1, per: 15 },
    },
  ).values(range(3), clock.options);
  assert.deepEqual(await clock.finish(values), range(3));
});

test("an item's timeout beats the stage's, which beats the batch's", async () => {
  const limitOf = async (pipeline, options) => {
    const run = pipeline.start();
    const { message } = await run.submit(0, options).catch((error) => error);
    await run.stop();
    return Number(/(\d+) ms/.exec(message)[1]);
  };
  const base = batch({ timeout: 3 });
  assert.equal(await limitOf(base.stage(gate)), 3);
  assert.equal(await limitOf(base.stage(gate, { timeout: 6 })), 6);
  assert.equal(await limitOf(base.stage(gate, { timeout: 6 }), { timeout: 9 }), 9);
  assert.equal(
    await limitOf(base.stage((n) => n).stage(gate, { timeout: HOUR }), { timeout: 2 }),
    2,
  );
  const clock = fakeClock();
  const slow = () => new Promise((resolve) => clock.after(15, () => resolve("done")));
  const values = base.stage(slow, { timeout: Infinity }).values([0], clock.options);
  assert.deepEqual(await clock.finish(values), ["done"]);
});

test("on the calling thread a timeout cannot stop a synchronous call, whose value stands", async () => {
  const values = await batch().stage((n) => {
    for (const end = performance.now() + 15; performance.now() < end;);
    return n;
  }, { timeout: 1 }).values([7]);
  assert.deepEqual(values, [7]);
});

test("a generator that times out keeps what it gave, and an endless one is closed", async () => {
  let closed = false;
  const clock = fakeClock();
  const results = await clock.finish(
    batch().stage(async function* () {
      yield "first";
      await gate();
    }, { timeout: 200 }).run([0], clock.options),
  );
  assert.deepEqual(results.map((r) => r.ok ? r.value : r.error.name), ["first", "TimeoutError"]);
  const stats = await batch().stage(function* () {
    try {
      for (;;) yield 1;
    } finally {
      closed = true;
    }
  }, { timeout: 5 }).drain([0]);
  assert.deepEqual([stats.failed, closed], [1, true]);
});

test("the time for which a generator is held back does not count", async () => {
  const clock = fakeClock();
  const seen = [];
  const held = batch({ queueSize: 1 }).stage(function* () {
    yield* range(6);
  }, { timeout: 300 });
  for await (const result of held.stream([0], clock.options)) {
    if (seen.push(result) === 1) await clock.advance(400);
  }
  assert.deepEqual(brief(seen), range(6));
});
