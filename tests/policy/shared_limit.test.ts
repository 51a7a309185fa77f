import assert from "node:assert/strict";
import { batch, rateLimit } from "../../mod.ts";
import { RateWindow } from "../../src/policy/rate_window.ts";
// Fake time does not wait for these to load.
import "../../src/policy/mutex.ts";
import "../../src/policy/wrap.ts";
import { fakeClock } from "../support/clock.ts";
import { brief } from "../support/places.ts";
import { gate, idle, range, test } from "../support/test.ts";

/** A stage's function that notes when each item starts. */
function timed(clock) {
  const starts = new Map();
  return { starts, note: (item) => (starts.set(item, clock.now()), item) };
}

test("several windows hold at once, each with its own weight", async () => {
  const clock = fakeClock();
  const { starts, note } = timed(clock);
  const limits = [{ count: 3, per: 99 }, { count: 20, per: 999, weight: (n) => n }];
  await clock.finish(
    batch().stage(note, { concurrency: 9, rateLimit: limits })
      .run([1, 2, 3, 4, 5, 6, 7], clock.options),
  );
  assert.deepEqual([...starts.values()], [0, 0, 0, 100, 100, 1000, 1100]);
});

for (const inline of [false, true]) {
  test(`nested runs share one limit without a deadlock, inline: ${inline}`, async () => {
    const clock = fakeClock();
    const { starts, note } = timed(clock);
    const options = {
      concurrency: 2,
      rateLimit: rateLimit({ count: 1, per: 9, ...clock.options }),
    };
    const inner = batch().stage(note, options);
    const outer = batch().stage((n) => inner.values([note(n) + 10]), options)
      .stage(([n]) => note(n + 10), options);
    assert.deepEqual(await clock.finish(outer.values(range(3), { inline })), [20, 21, 22]);
    assert.deepEqual([...starts.values()], range(9).map((n) => 10 * n));
  });
}

test("the light items of one run do not starve the heavy item of another", async () => {
  const clock = fakeClock();
  const { starts, note } = timed(clock);
  const limit = rateLimit({ count: 5, per: 99, weight: (n) => n < 0 ? 5 : 1, ...clock.options });
  const calls = batch().stage(note, { concurrency: 2, rateLimit: limit });
  const light = calls.run(range(40));
  await clock.advance(50);
  await clock.finish(Promise.all([calls.run([-1]), light]));
  assert.equal(starts.get(-1), 200);
});

test("an item that is too heavy, or has no weight, fails alone and is not tried again", async () => {
  const results = await batch().stage((n) => n, {
    rateLimit: { count: 5, per: 1, weight: (n) => n },
    retry: 3,
    breaker: { threshold: 1 },
  }).run([6, "x", 2]);
  assert.match(results[0].error.message, /it weighs 6, and the rateLimit allows 5/);
  assert.match(results[1].error.message, /rateLimit.weight.*got "x"/);
  assert.deepEqual([results[0].attempts, results[2].value], [1, 2]);
});

for (const [name, more] of Object.entries({ alone: {}, "with key": { key: (n) => n % 7 } })) {
  test(`items that wait for their key's limit hold no slot, ${name}`, async () => {
    const clock = fakeClock();
    const { starts, note } = timed(clock);
    const hostOf = (n) => n % 7 === 0 ? "throttled" : n;
    await clock.finish(
      batch().stage(note, { ...more, rateLimit: { count: 1, per: 99, key: hostOf } })
        .run(range(35), clock.options),
    );
    assert.deepEqual(
      range(35).map((n) => starts.get(n)),
      range(35).map((n) => n % 7 ? 0 : n / 7 * 100),
    );
  });
}

test("a key is forgotten once its window is empty", () => {
  let time = 0;
  const window = new RateWindow({ count: 1, per: 99 }, { now: () => time });
  for (; time < 10_000; time++) window.close(window.open(time));
  assert.equal(window.size, 100);
});

test("perKey runs that many items of a key at a time, in order", async () => {
  const started = [];
  const gates = range(6).map(gate);
  const done = batch().stage((n) => (started.push(n), gates[n]), {
    concurrency: 9,
    key: (n) => n === 5,
    perKey: 2,
  }).run(range(6));
  await idle();
  assert.deepEqual(started, [0, 1, 5]);
  gates[1].open();
  await idle();
  assert.deepEqual(started, [0, 1, 5, 2]);
  for (const { open } of gates) open();
  assert.equal(brief(await done).length, 6);
});

test("limits that are none are refused", () => {
  const add = (options) => () => batch().stage((n) => n, options);
  assert.throws(add({ rateLimit: [] }), /non-empty array/);
  assert.throws(add({ rateLimit: [{ count: 1, per: 1 }, { count: 1 }] }), /rateLimit\[1\].per/);
  assert.throws(add({ perKey: 2 }), /perKey needs key/);
  assert.throws(() => rateLimit({ count: 0, per: 1 }), /count must be a positive integer/);
});

for (const slow of [{ count: 1, per: 1000 }, { count: 100, per: 99, weight: () => 100 }]) {
  test(`calls that wait for a slow limit leave a shared one to others (${slow.per} ms)`, async () => {
    const clock = fakeClock();
    const api = rateLimit({ count: 10, per: 99, ...clock.options });
    const calls = { slow: 0, quick: 0 };
    const runs = Object.entries({ slow: [api, slow], quick: api }).map(([name, limit]) => {
      const run = batch().stage(() => calls[name]++, { rateLimit: limit, concurrency: 32 })
        .start(clock.options);
      run.feed(range(900));
      return run;
    });
    await clock.advance(2990);
    await Promise.all(runs.map((run) => run.abort()));
    assert.ok(calls.slow >= 3 && calls.slow + calls.quick >= 260, JSON.stringify(calls));
  });
}
