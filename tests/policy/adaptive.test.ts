import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { AdaptiveLimit } from "../../src/policy/adaptive.ts";
import { Heap } from "../../src/util/heap.ts";
// Fake time does not wait for this to load.
import "../../src/policy/wrap.ts";
import { fakeClock } from "../support/clock.ts";
import { places } from "../support/places.ts";
import { range, test } from "../support/test.ts";

/** Keeps the controller's slots full. `service` gives a call's latency, or undefined to refuse it. */
function simulate(duration, service) {
  const control = new AdaptiveLimit(1, 256);
  const calls = new Heap((a, b) => a.ends < b.ends);
  const seen = { results: 0, refused: 0, latency: 0, control };
  for (let now = 0, accepted = 0; now < duration;) {
    while (calls.size < control.limit) {
      const latency = service(accepted, now);
      if (latency !== undefined) accepted++;
      calls.push({ start: control.started(calls.size + 1), latency, ends: now + (latency ?? 2) });
    }
    const { start, latency, ends } = calls.shift();
    now = ends;
    if (latency === undefined) {
      seen.refused++;
      control.refused(calls.size + 1);
      continue;
    }
    accepted--;
    seen.results++;
    seen.latency += (latency - seen.latency) / seen.results;
    control.succeeded(start, latency, now);
  }
  return seen;
}

function seeded(seed) {
  return () => (seed = seed * 48271 % 2147483647) / 2147483647;
}

test("the limit follows a capacity that falls and rises, with few refusals", () => {
  const random = seeded(1);
  const capacity = (now) => [40, 10, 80][Math.floor(now / 5000)];
  const { results, refused } = simulate(
    15_000,
    (busy, now) => busy < capacity(now) ? 45 + 10 * random() : undefined,
  );
  assert.ok(results > 0.8 * 130 * 100, `${results}`);
  assert.ok(refused < 0.05 * results, `${refused}`);
});

test("a service that takes two calls is refused little", () => {
  const { results, refused } = simulate(20_000, (busy) => busy < 2 ? 50 : undefined);
  assert.ok(results > 0.8 * 800 && refused < 0.05 * results, `${results}, ${refused}`);
});

test("a steady capacity is kept nearly full", () => {
  for (const capacity of [2, 10, 40, 150]) {
    const random = seeded(1);
    const { results, refused } = simulate(
      20_000,
      (busy) => busy < capacity ? 45 + 10 * random() : undefined,
    );
    const summary = `${capacity}: ${results}, ${refused}`;
    assert.ok(results > 0.97 * capacity * 400 && refused < 0.04 * results, summary);
  }
});

test("a service that queues is kept busy, and its queue short", () => {
  const free = range(30).map(() => 0);
  const { results, latency } = simulate(20_000, (_, now) => {
    free.push(Math.max(now, free.shift()) + 50);
    return free.at(-1) - now;
  });
  assert.ok(results > 0.9 * 30 * 400 && latency < 100, `${results}, ${latency}`);
});

test("answers of very different lengths, and work that turns slower, are no overload", () => {
  for (const seed of range(10)) {
    const random = seeded(seed + 1);
    const { results } = simulate(
      100_000,
      (_, now) => (now < 50_000 ? 500 : 1500) * -Math.log(random()),
    );
    assert.ok(results > 0.7 * 256 * (100 + 33), `seed ${seed}: ${results}`);
  }
});

test("a stage finds what its service takes, and loses no item", async () => {
  const clock = fakeClock();
  let [busy, most] = [0, 0];
  const run = batch().stage(async (n) => {
    if (busy >= 12) throw Object.assign(new Error("busy"), { status: 429 });
    most = Math.max(most, ++busy);
    await new Promise((resolve) => clock.after(50, resolve));
    busy--;
    return n;
  }, { concurrency: "auto", retry: { attempts: 8, jitter: false } }).start(clock.options);
  run.feed(range(300));
  assert.deepEqual((await clock.finish(run.results())).map(({ value }) => value), range(300));
  const { slots, retries } = run.stats().stages[0];
  assert.ok(most === 12 && slots >= 8 && slots <= 14 && retries < 30, `${[most, slots, retries]}`);
});

test("a stage that is not short of slots gets no more", async () => {
  const run = batch().stage((n) => Promise.resolve(n), { concurrency: "auto" }).start();
  for (const n of range(50)) await run.submit(n);
  assert.equal(run.stats().stages[0].slots, 4);
  await run.stop();
});

for (const [place, options] of Object.entries(places)) {
  test(`generators keep their order within min and max, ${place}`, async () => {
    const run = batch().stage(async function* (n) {
      for (let i = 0; i < 5; i++) yield await Promise.resolve(5 * n + i);
    }, { ...options, concurrency: { min: 2, max: 3 }, queueSize: 2 }).start();
    run.feed(range(40));
    assert.deepEqual((await run.results()).map(({ value }) => value), range(200));
    const each = run.stats().stages[0].slots / (options.workers ?? 1);
    assert.ok(each >= 2 && each <= 3);
  });
}

test("a range that is none is refused", () => {
  const add = (concurrency) => () => batch().stage((n) => n, { concurrency });
  assert.throws(add({ min: 5, max: 2 }), /concurrency.min must be at most max \(2\), got 5/);
  assert.throws(add({ max: 0 }), /concurrency.max must be a positive integer/);
  assert.throws(add("fast"), /"auto"/);
});

test("refusals that name a wait leave the calls that the quota needs", () => {
  const limitAfter = (refuse) => {
    const control = new AdaptiveLimit(1, 16);
    for (const n of range(160)) control.succeeded(control.started(16), 160, 10 * n);
    for (const _ of range(20)) refuse(control);
    return control.limit;
  };
  assert.equal(limitAfter((control) => control.overloaded(control.started(1), "retryAfter")), 16);
  assert.equal(limitAfter((control) => control.refused(1)), 1);
});

test("calls do not use up their attempts on a service that has room for one after each wait", async () => {
  const clock = fakeClock();
  const wait = (time) => new Promise((resolve) => clock.after(time, resolve));
  const random = seeded(1);
  // A bucket of 40 tokens, which gains one every 20 ms.
  let emptyAt = -800;
  const run = batch().stage(async (n) => {
    await wait(1 + 2 * random());
    emptyAt = Math.max(emptyAt, clock.now() - 800);
    const headers = { "retry-after-ms": Math.ceil(emptyAt + 20 - clock.now()) };
    if (headers["retry-after-ms"] > 0) {
      throw Object.assign(new Error("429"), { status: 429, headers });
    }
    emptyAt += 20;
    await wait(400);
    return n;
  }, { concurrency: "auto", retry: 8 });
  assert.deepEqual(await clock.finish(run.values(range(250), clock.options)), range(250));
  assert.ok(clock.now() < 6000, `${clock.now()}`);
});
