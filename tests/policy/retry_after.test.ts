import assert from "node:assert/strict";
import { batch, rateLimit } from "../../mod.ts";
import { retryAfter } from "../../src/call/pushback.ts";
import { toError } from "../../src/errors.ts";
// Fake time does not wait for this to load.
import "../../src/policy/wrap.ts";
import { fakeClock } from "../support/clock.ts";
import { brief, places } from "../support/places.ts";
import { range, test } from "../support/test.ts";

const refusal = (seconds) =>
  Object.assign(new Error("429"), { headers: { "Retry-After": seconds } });

/** Refuses the first attempt at item 0, and gives the time of every other call. */
const service = (clock, seconds = "5") => (n, { attempt }) => {
  if (n === 0 && attempt === 1) throw refusal(seconds);
  return clock.now();
};

test("Retry-After is read in each of its forms", () => {
  const headers = new Headers({ "retry-after": "2" });
  const read = (fields) => retryAfter(Object.assign(new Error(), fields));
  assert.equal(read({ headers }), 2000);
  assert.equal(read({ response: { headers: { "retry-after-ms": "15", "retry-after": "1" } } }), 15);
  assert.equal(retryAfter(toError(new Response(null, { status: 429, headers }))), 2000);
  const dated = retryAfter(refusal(new Date(Date.now() + 3_600_000).toUTCString()));
  assert.equal(Math.round(dated / 600_000), 6);
  for (const bad of ["soon", "-1", "", null]) assert.equal(retryAfter(refusal(bad)), 0);
});

for (const concurrency of [3, "auto"]) {
  test(`no call starts inside a Retry-After, concurrency: ${concurrency}`, async () => {
    const clock = fakeClock();
    const run = batch().stage(service(clock), { concurrency, retry: 2 });
    assert.deepEqual(await clock.finish(run.values(range(6), clock.options)), Array(6).fill(5000));
  });
}

for (const concurrency of [1, "auto"]) {
  test(`a retry that waits for its Retry-After shows as limited, concurrency: ${concurrency}`, async () => {
    const clock = fakeClock();
    const run = batch().stage(service(clock), { concurrency, retry: 2 }).start(clock.options);
    run.push(0);
    await clock.advance(1000);
    assert.equal(run.stats().stages[0].limited, 1);
    await clock.finish(run.results());
    assert.equal(run.stats().stages[0].limitedTime, 5000);
  });

  test(`a breaker judges a retry after its Retry-After, concurrency: ${concurrency}`, async () => {
    for (const [cooldown, expected] of [[4000, 5000], [6000, 7000], [9000, "CircuitOpenError"]]) {
      const clock = fakeClock();
      const [result] = await clock.finish(
        batch().stage(service(clock), {
          concurrency,
          retry: { attempts: 3, delay: 1000, jitter: false },
          breaker: { threshold: 1, cooldown },
        }).run([0], clock.options),
      );
      assert.equal(result.value ?? result.error.name, expected);
    }
  });
}

test("a run that shares the limit waits too, and with a key only that key does", async () => {
  for (const [key, expected] of [[undefined, [5000, 5000]], [(n) => n % 2, [0, 5000]]]) {
    const clock = fakeClock();
    const limit = rateLimit({ count: 99, per: 1, key, ...clock.options });
    const calls = batch().stage(service(clock), { retry: 2, rateLimit: limit });
    const first = calls.values([0], clock.options);
    await clock.advance(0);
    const all = await clock.finish(Promise.all([first, calls.values([1, 2], clock.options)]));
    assert.deepEqual(all, [[5000], expected]);
  }
});

test("too long a wait is left to the backoff", async () => {
  for (
    const [seconds, maxDelay, expected] of [[121, undefined, 7], [2, 1000, 7], [121, 2e5, 121e3]]
  ) {
    const clock = fakeClock();
    const run = batch().stage(service(clock, seconds), {
      retry: { delay: 7, jitter: false, maxDelay },
    });
    assert.deepEqual(await clock.finish(run.values([0], clock.options)), [expected]);
  }
});

test("delay may be a function, and when may be async", async () => {
  const clock = fakeClock();
  const times = [];
  const [result] = await clock.finish(
    batch().stage(() => Promise.reject(new Error(`${times.push(clock.now())}`)), {
      retry: {
        attempts: 9,
        delay: (error, attempt) => 10 * error.message + attempt,
        when: (_, attempt) => Promise.resolve(attempt < 3),
      },
    }).run([0], clock.options),
  );
  assert.deepEqual([times, result.attempts], [[0, 11, 33], 3]);
});

test("a delay or a when that goes wrong fails its item", async () => {
  const failing = (retry) =>
    batch().stage(() => Promise.reject(new Error("x")), { retry }).values([0]);
  await assert.rejects(failing({ delay: () => NaN }), /retry.delay.*got NaN/);
  await assert.rejects(failing({ when: () => Promise.reject(new Error("unsure")) }), /unsure/);
});

for (const [place, options] of Object.entries(places)) {
  test(`a function gives each item its timeout, ${place}`, async () => {
    const results = await batch().stage((n) => n === 20 ? new Promise(() => {}) : n, {
      ...options,
      timeout: (n) => n,
    }).run([20, -1, Infinity]);
    assert.match(brief(results).join(), /within 20 ms,.*Cannot use timeout.*got -1,Infinity$/);
  });
}

test("a throttled key's items do not use up their attempts, and other keys do not wait", async () => {
  const clock = fakeClock();
  let freeAt = 0;
  const run = batch().stage(async (n) => {
    const startedAt = clock.now();
    await new Promise((resolve) => clock.after(5, resolve));
    if (n % 2 === 1) return startedAt;
    if (clock.now() < freeAt) throw refusal(1);
    freeAt = clock.now() + 1000;
    return "taken";
  }, { concurrency: 8, retry: 4, rateLimit: { count: 99, per: 1, key: (n) => n % 2 } });
  const values = await clock.finish(run.values(range(20), clock.options));
  assert.ok(values.every((value, n) => n % 2 === 0 ? value === "taken" : value <= 10), `${values}`);
});
