import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { brief, places } from "../support/places.ts";
import { range, settled, test, until } from "../support/test.ts";

const HOUR = 3_600_000;

for (const [place, options] of Object.entries(places)) {
  test(`the limit holds over all workers, and counts retries, ${place}`, async () => {
    const run = batch().stage(() => Promise.reject(new Error("again")), {
      ...options,
      concurrency: 2,
      retry: { attempts: 99, delay: 0 },
      rateLimit: { count: 7, per: HOUR },
    }).start();
    run.feed(range(20));
    const calls = () => run.stats().stages[0].retries;
    await until(() => calls() >= 7);
    assert.equal(await settled(calls, 60), 7);
    await run.abort();
  });
}

test("the window slides: a burst after a pause gets no more than its share", async () => {
  const clock = fakeClock();
  const starts = [];
  const run = batch().stage((n) => (starts.push(clock.now()), n), {
    concurrency: 9,
    rateLimit: { count: 3, per: 60 },
  }).start(clock.options);
  await run.submit("first");
  await clock.advance(40);
  run.feed(range(9));
  assert.deepEqual(brief(await clock.finish(run.results())), range(9));
  starts.slice(1).forEach((start, n) =>
    assert.ok(start - 40 >= 60 * Math.floor(n / 3), `call ${n}`)
  );
  starts.slice(3).forEach((start, n) => assert.ok(start - starts[n] >= 60, `${starts}`));
});

test("a cancelled item gives up its place in the line, and a cache hit needs none", async () => {
  const run = batch().stage((n) => n, {
    concurrency: 2,
    cache: {},
    rateLimit: { count: 1, per: HOUR },
  }).start();
  const controller = new AbortController();
  run.feed([1, 1, 1]);
  await until(() => run.stats().succeeded === 3);
  run.push(2, { signal: controller.signal });
  await until(() => run.stats().stages[0].busy === 1);
  controller.abort(new Error("gone"));
  assert.deepEqual(brief(await run.results()), [1, 1, 1, "!gone"]);
});

test("calls that an open breaker refuses use up nothing", async () => {
  const results = await batch().stage(() => Promise.reject(new Error("down")), {
    breaker: { threshold: 1 },
    rateLimit: { count: 1, per: HOUR },
  }).run(range(3));
  assert.deepEqual(results.map(({ error }) => error.name), [
    "Error",
    "CircuitOpenError",
    "CircuitOpenError",
  ]);
});

test("when one of the calls let go together aborts the run, the others do not start", async () => {
  const clock = fakeClock();
  const calls = [];
  const run = batch()
    .stage((n) => void (calls.push(n) === 4 && run.abort()), {
      concurrency: 9,
      rateLimit: { count: 3, per: 50 },
    })
    .start(clock.options);
  for (const n of range(9)) run.push(n);
  await assert.rejects(clock.finish(run.results()), { name: "AbortError" });
  assert.deepEqual(calls, range(4));
});

test("a generator's body starts when the limit counts its call", async () => {
  const log = [];
  const body = async function* (n) {
    log.push(`body ${n}`);
    yield n;
  };
  const values = await batch().stage((n) => (log.push(`call ${n}`), body(n)), {
    concurrency: 3,
    rateLimit: { count: 3, per: HOUR },
  }).values(range(3));
  assert.deepEqual(values, range(3));
  assert.deepEqual(log, range(3).flatMap((n) => [`call ${n}`, `body ${n}`]));
});
