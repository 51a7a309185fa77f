import assert from "node:assert/strict";
import { batch, pool, proxy, rateLimit } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { places } from "../support/places.ts";
import { gate, range, test, until } from "../support/test.ts";
import { occupy, withPool } from "../support/workers.ts";

for (const [place, options] of Object.entries(places)) {
  test(`a thrown Response's Retry-After is obeyed, ${place}`, async () => {
    const delays = [];
    await batch().stage((_, { attempt }) => {
      if (attempt > 1) return;
      throw new Response(null, { status: 429, headers: { "retry-after-ms": "7" } });
    }, { ...options, retry: 2 }).values([0], { on: { retry: ({ delay }) => delays.push(delay) } });
    assert.deepEqual(delays, [7]);
  });

  test(`calls that were sent ahead do not start inside a Retry-After, ${place}`, async () => {
    const inside = await batch().stage((n, { attempt, state }) => {
      if (n !== 1500 || attempt > 1) return Date.now() < state.until;
      state.until = Date.now() + 50;
      throw { status: 429, headers: { "retry-after-ms": "55" } };
    }, { ...options, retry: 2, setup: () => ({ until: 0 }) }).values(range(3000));
    assert.equal(inside.filter(Boolean).length, 0);
  });
}

test("a call in a worker counts from its start, not until its end", async () => {
  const started = await batch().stage(async (_, { state }) => {
    state.started++;
    while (state.started < 3) await new Promise((resolve) => setTimeout(resolve, 1));
    return state.started;
  }, {
    workers: 1,
    concurrency: 3,
    setup: () => ({ started: 0 }),
    rateLimit: { count: 1, per: 5 },
  }).values(range(3));
  assert.deepEqual(started, [3, 3, 3]);
}, { deadline: 15_000 });

test(
  "calls that wait for a pool's worker leave a shared limit to the nested run that holds it",
  async () => {
    const limit = rateLimit({ count: 1, per: 5 });
    const inner = batch().stage((n) => n, { rateLimit: limit });
    const [entered, held] = [gate(), gate()];
    const nested = proxy((n) => (entered.open(), held.then(() => inner.values([n]))));
    const options = { workers: pool({ size: 1 }), rateLimit: limit };
    const other = batch().stage((n) => n, { ...options, concurrency: 3 }).start();
    await other.submit(0);
    const outer = batch().stage((n) => nested(n), { ...options, capture: { nested } }).values([7]);
    await entered;
    for (const n of range(3)) other.push(n);
    await until(() => other.stats().stages[0].limited === 2);
    held.open();
    assert.deepEqual(await outer, [[7]]);
    assert.deepEqual((await other.results()).map(({ value }) => value), range(3));
  },
  { deadline: 15_000 },
);

test(
  "calls that wait for a busy pool release their places to all the calls that wait",
  () =>
    withPool(1, async (workers) => {
      const clock = fakeClock();
      const limit = rateLimit({ count: 10, per: 99, ...clock.options });
      const waiting = batch().stage((n) => n, { workers, concurrency: 10, rateLimit: limit })
        .start(clock.options);
      await waiting.submit(0);
      const release = await occupy(workers);
      await clock.advance(100);
      for (const n of range(10)) waiting.push(n);
      await clock.advance(1);
      let calls = 0;
      const other = batch().stage(() => calls++, { rateLimit: limit, concurrency: 16 })
        .start(clock.options);
      other.feed(range(900));
      await clock.advance(400);
      const before = calls;
      await clock.advance(1000);
      await Promise.all([release(), other.abort()]);
      await clock.advance(100);
      assert.equal((await waiting.results()).length, 10);
      assert.ok(calls - before >= 30, `${calls - before} calls of 100`);
    }),
  { deadline: 15_000 },
);

test(
  "a later item does not take the place in a limit that a paused generator lends to an earlier one",
  async () => {
    // The long generator is paused while "a" still has items to come, and then it is the last item's turn.
    const items = [["a", 1], ["a", 1], ["a", 1], ["a", 1], ["b", 1], ["b", 20_000], ["b", 1]];
    const { succeeded } = await batch().stage(function* ([_host, rows]) {
      for (let row = 0; row < rows; row++) yield row;
    }, { workers: 1, rateLimit: { count: 1, per: 100, key: ([host]) => host } }).drain(items);
    assert.equal(succeeded, 20_006);
  },
  { deadline: 15_000 },
);

test(
  "nor does one whose key is in that generator's worker, while another worker is free",
  async () => {
    const items = [[0, "a", 1], [0, "a", 1], [1, "b", 20_000], [1, "c", 1]];
    const { succeeded } = await batch().stage(function* ([_key, _host, rows]) {
      for (let row = 0; row < rows; row++) yield row;
    }, {
      workers: 2,
      key: ([key]) => key,
      perKey: 2,
      rateLimit: [{ count: 1, per: 400, key: ([_key, host]) => host }, { count: 1, per: 50 }],
    }).drain(items);
    assert.equal(succeeded, 20_003);
  },
  { deadline: 15_000 },
);

test("calls that wait for their key's worker leave the other worker its slots", async () => {
  const clock = fakeClock();
  const key = (host) => host;
  const run = batch().stage((host) => host === "slow" ? new Promise(() => {}) : host, {
    workers: 2,
    concurrency: 2,
    key,
    perKey: 10,
    rateLimit: { count: 1, per: 10, key },
  }).start({ ...clock.options, ordered: false });
  for (const _ of range(16)) run.push("slow");
  await until(() => run.stats().stages[0].limited === 9);
  await until(() => (clock.advance(11), run.stats().stages[0].limited === 0));
  assert.equal(await run.submit("fast"), "fast");
  await run.abort();
}, { deadline: 15_000 });

test("calls of one key start in order although they wait for its limit and its worker", async () => {
  const key = (n) => (n * n + (n >> 3)) % 5;
  const starts = await batch().stage((n, { state }) => {
    const start = state.starts++;
    return n % 5 ? start : new Promise((resolve) => setTimeout(resolve, 1, start));
  }, {
    workers: 3,
    setup: () => ({ starts: 0 }),
    key,
    perKey: 50,
    rateLimit: { count: 10, per: 5, key },
  }).values(range(1000));
  for (const items of Map.groupBy(range(1000), key).values()) {
    const order = items.map((n) => starts[n]);
    assert.deepEqual(order, order.toSorted((a, b) => a - b));
  }
});
