import assert from "node:assert/strict";
import { batch, rateLimit } from "../../mod.ts";
// Fake time does not wait for this to load.
import "../../src/policy/wrap.ts";
import { fakeClock } from "../support/clock.ts";
import { range, test } from "../support/test.ts";

const byParity = { count: 1, per: 9, key: (n) => n % 2 };

const overtaking = {
  "its key's limit": { rateLimit: byParity },
  "its retry": { concurrency: { max: 1 }, retry: 2 },
};

for (const [what, options] of Object.entries(overtaking)) {
  test(`a stage of one call gets its items in order after one has waited for ${what}`, async () => {
    const clock = fakeClock();
    const items = [0, 2, 4, 1, 3];
    const seen = [];
    await clock.finish(
      batch().stage((n, { attempt }) => {
        if (options.retry && n === 2 && attempt === 1) throw new Error("once");
        return n;
      }, options).stage((n) => seen.push(n)).run(items, clock.options),
    );
    assert.deepEqual(seen, items);
  });
}

test("calls that wait for a limit are not made once the breaker has opened", async () => {
  const clock = fakeClock();
  let calls = 0;
  const results = await clock.finish(
    batch().stage(() => {
      calls++;
      return new Promise((_, reject) => clock.after(1, () => reject(new Error("down"))));
    }, { concurrency: 4, rateLimit: byParity, breaker: { threshold: 2 } })
      .run(range(100), clock.options),
  );
  const refused = results.filter(({ error }) => error.name === "CircuitOpenError");
  assert.deepEqual([calls, refused.length, clock.now()], [2, 98, 10]);
});

const lines = {
  "a limit": { concurrency: 20, rateLimit: { count: 1, per: 9 } },
  "a key's limit": { rateLimit: { count: 1, per: 9, key: () => "host" } },
};

for (const [what, options] of Object.entries(lines)) {
  test(`a higher priority passes the calls that wait for ${what}, and starves none`, async () => {
    const clock = fakeClock();
    const seen = [];
    const run = batch().stage((item) => seen.push(item), options)
      .start({ ordered: false, ...clock.options });
    for (const _ of range(5)) run.push("low");
    await clock.advance(5);
    for (const _ of range(40)) {
      run.push("high", { priority: 1 });
      await clock.advance(10);
    }
    await run.abort();
    assert.deepEqual(seen.slice(0, 4), ["low", "high", "high", "high"]);
    assert.equal(seen.filter((item) => item === "low").length, 5);
  });
}

test("a call that needs two limits is not starved by runs that keep one each full", async () => {
  const clock = fakeClock();
  const [a, b] = range(2).map(() => rateLimit({ count: 1, per: 19, ...clock.options }));
  const times = (limit, count) =>
    batch().stage(() => clock.now(), { rateLimit: limit }).values(range(count));
  const first = times(a, 30);
  await clock.advance(10);
  const second = times(b, 30);
  await clock.advance(5);
  const all = await clock.finish(Promise.all([times([a, b], 1), times([b, a], 1), first, second]));
  const both = all.slice(0, 2).flat();
  assert.ok(Math.max(...both) < 200, `${both}`);
  for (const own of all.slice(2)) {
    const starts = [...own, ...both].sort((x, y) => x - y);
    assert.ok(starts.slice(1).every((time, i) => time - starts[i] >= 19), `${starts}`);
  }
});

test("a pause does not count as waiting for a limit", async () => {
  const clock = fakeClock();
  const run = batch().stage((n) => n, { rateLimit: { count: 1, per: 99 } }).start(clock.options);
  run.feed(range(2));
  await clock.advance(40);
  run.pause();
  await clock.advance(5000);
  run.resume();
  await run.results();
  assert.equal(run.stats().stages[0].limitedTime, 40);
});

test("the items of one key start in order, however their limits hold them up", async () => {
  const clock = fakeClock();
  const key = () => "host";
  const started = [];
  await clock.finish(
    batch().stage((n) => {
      started.push(n);
      return new Promise((resolve) => clock.after(n % 3 * 25, resolve));
    }, {
      concurrency: 2,
      key,
      perKey: 99,
      rateLimit: [{ count: 2, per: 19, key }, { count: 9, per: 19, weight: (n) => n % 7 }],
    }).run(range(16), clock.options),
  );
  assert.deepEqual(started, range(16));
});
