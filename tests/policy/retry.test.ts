import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { brief, places } from "../support/places.ts";
import { gate, range, test } from "../support/test.ts";

const HOUR = 3_600_000;
const failing = (_, { attempt }) => Promise.reject(new Error(`attempt ${attempt}`));

async function delaysOf(retry, items = [0]) {
  const clock = fakeClock();
  const delays = [];
  await clock.finish(
    batch().stage(failing, { retry, concurrency: items.length }).run(items, {
      ...clock.options,
      on: { retry: ({ delay }) => delays.push(delay) },
    }),
  );
  return delays;
}

for (const [place, options] of Object.entries(places)) {
  test(`retry counts attempts in total, and when sees the user's own error, ${place}`, async () => {
    const results = await batch().stage((needed, { attempt }) => {
      if (attempt === needed) return attempt;
      throw Object.assign(new RangeError(`attempt ${attempt}`), { status: needed ? 503 : 404 });
    }, {
      ...options,
      retry: {
        attempts: 3,
        delay: 1,
        when: (error) => error instanceof RangeError && error.status === 503,
      },
    }).run([1, 3, 4, 0]);
    assert.deepEqual(brief(results), [1, 3, "!attempt 3", "!attempt 1"]);
    assert.deepEqual(results.slice(2).map(({ attempts }) => attempts), [3, 1]);
  });
}

test("by default there are three attempts, 100 ms and then 200 ms apart, less jitter", async () => {
  const delays = await delaysOf({}, range(20));
  const firsts = delays.filter((delay) => delay <= 100);
  assert.deepEqual([delays.length, firsts.length, new Set(firsts).size], [40, 20, 20]);
  assert.ok(delays.every((delay) => delay >= 50 && delay <= 200));
});

test("a delay is capped at 30 s by default", async () => {
  const run = batch().stage(failing, { retry: { delay: HOUR, jitter: false } }).start();
  run.push(0);
  const { delay } = await new Promise((resolve) => run.on("retry", resolve));
  await run.abort();
  assert.equal(delay, 30_000);
});

test("each kind of backoff grows its own way, up to maxDelay", async () => {
  const base = { attempts: 5, delay: 2, jitter: false };
  assert.deepEqual(await delaysOf(base), [2, 4, 8, 16]);
  assert.deepEqual(await delaysOf({ ...base, backoff: "linear" }), [2, 4, 6, 8]);
  assert.deepEqual(await delaysOf({ ...base, backoff: "constant" }), [2, 2, 2, 2]);
  assert.deepEqual(await delaysOf({ ...base, maxDelay: 5 }), [2, 4, 5, 5]);
});

test("the next attempt waits for its delay, and the item keeps its slot meanwhile", async () => {
  const clock = fakeClock();
  const calls = [];
  await clock.finish(
    batch().stage((n, { attempt }) => {
      calls.push([n, clock.now()]);
      if (n === 0 && attempt === 1) throw new Error("once");
    }, { retry: { delay: 30, jitter: false } }).values([0, 1], clock.options),
  );
  assert.deepEqual(calls, [[0, 0], [0, 30], [1, 30]]);
});

test("the batch gives the default, and retry: 1 turns it off", async () => {
  const retrying = batch({ retry: { attempts: 2, delay: 0 } });
  assert.deepEqual(brief(await retrying.stage(failing).run([0])), ["!attempt 2"]);
  assert.deepEqual(brief(await retrying.stage(failing, { retry: 1 }).run([0])), ["!attempt 1"]);
});

test("the retry event tells the stage, the item, the attempt that failed and its error", async () => {
  const events = [];
  await batch().filter((n) => n).stage(failing, { retry: { attempts: 2, delay: 0 } }).run([0, 1], {
    on: { retry: (e) => events.push(e) },
  });
  assert.deepEqual(events, [{
    stage: "failing",
    index: 1,
    attempt: 1,
    delay: 0,
    error: new Error("attempt 1"),
  }]);
});

test("a timeout is retried, with a fresh signal and the same input", async () => {
  const item = {};
  const calls = [];
  await batch().stage(
    (input, { attempt, signal }) => (calls.push({ input, signal }), attempt === 1 && gate()),
    {
      timeout: 5,
      retry: { delay: 0 },
    },
  ).values([item]);
  assert.deepEqual(calls.map(({ input, signal }) => [input === item, signal.aborted]), [[
    true,
    true,
  ], [true, false]]);
});

test("in a worker each attempt gets the original input, whatever the last did to it", async () => {
  const values = await batch().stage((list, { attempt }) => {
    list.push(attempt);
    if (attempt < 3) throw new Error("again");
    return list;
  }, { workers: 1, retry: { delay: 0 } }).values([[0]]);
  assert.deepEqual(values, [[0, 3]]);
});

test("a generator is retried only until it has emitted", async () => {
  const results = await batch().stage(function* (_, { attempt }) {
    if (attempt > 1) yield attempt;
    throw new Error(`attempt ${attempt}`);
  }, { retry: { attempts: 5, delay: 0 } }).run([0]);
  assert.deepEqual([brief(results), results[1].attempts], [[2, "!attempt 2"], 2]);
});

test("a when that throws fails the item, and an async one is not taken for a yes", async () => {
  const attemptWith = async (when) =>
    (await batch().stage(failing, { retry: { delay: 0, when } }).run([0]))[0];
  assert.equal((await attemptWith(() => assert.fail("when"))).error.message, "when");
  assert.equal((await attemptWith((_, attempt) => attempt < 2)).attempts, 2);
  assert.equal((await attemptWith(() => Promise.resolve(false))).attempts, 1);
});

test("an abort, of the run or of the item, cuts a backoff short", async () => {
  const patient = batch().stage(failing, { retry: { delay: HOUR, maxDelay: HOUR } });
  const whole = new AbortController();
  await assert.rejects(
    patient.run([0], { signal: whole.signal, on: { retry: () => whole.abort(new Error("run")) } }),
    /run/,
  );
  const one = new AbortController();
  const run = patient.start({ on: { retry: () => one.abort(new Error("item")) } });
  run.push(0, { signal: one.signal });
  assert.deepEqual(brief(await run.results()), ["!item"]);
});
