import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { TimeSlicer } from "../../src/engine/time_slicer.ts";
import { fakeClock } from "../support/clock.ts";
import { range, test, until } from "../support/test.ts";

function simulated() {
  const world = { time: 0, readings: 0, turns: [] };
  const slicer = new TimeSlicer(
    () => (world.readings++, world.time),
    () => (world.readings++, Math.floor(world.time)),
    (task) => world.turns.push(task),
  );
  slicer.read();
  /** Makes calls of this length until the slicer says stop, and counts them. */
  const work = (ms, most = Infinity) => {
    let calls = 0;
    do world.time += ms; while (++calls, slicer.tick() && calls < most);
    return calls;
  };
  return { world, slicer, work };
}

test("cheap calls share readings of the clock, and stop for the event loop after about 10 ms", () => {
  const { world, work } = simulated();
  const calls = work(0.001);
  assert.ok(world.time > 10 && world.time < 13, `${world.time}`);
  assert.ok(world.readings < calls / 3);
  assert.equal(world.turns.length, 1);
});

test("calls that suddenly turn slow are stopped within four, and from then on after each", () => {
  for (const cheap of range(8)) {
    const { world, work } = simulated();
    work(0.001, 1000 + cheap);
    assert.ok(work(50) <= 4);
    world.turns.shift()();
    assert.equal(work(50), 1);
  }
});

test("a reading between calls that have turned slow does not put off their stop", () => {
  for (const cheap of range(8)) {
    const { slicer, work } = simulated();
    work(0.001, 1000 + cheap);
    let calls = 0;
    while (calls < 10 && (calls += work(50, 1), !slicer.stalled)) if (calls === 2) slicer.read();
    assert.ok(calls <= 4, `${calls} slow calls`);
  }
});

test("the runs that had no part of a slice go first in the next", () => {
  const { world, slicer, work } = simulated();
  const order = [];
  work(1);
  slicer.wait(() => order.push("served"), slicer.turn);
  slicer.wait(() => order.push("starved"), slicer.turn - 1);
  while (world.turns.length > 0) world.turns.shift()();
  assert.deepEqual([order, slicer.stalled], [["starved", "served"], false]);
});

const spin = (ms) => {
  for (const end = performance.now() + ms; performance.now() < end;);
};

const SLOW_AFTER_CHEAP = {
  "synchronous stage": (act) => [batch().stage(act), range(30_000)],
  "async stage": (act) => [batch().stage(async (n) => act(n), { concurrency: 2 }), range(30_000)],
  "generator": (act) => [
    batch().stage(function* () {
      for (const n of range(30_000)) yield act(n);
    }),
    [0],
  ],
  "source": (act) => [
    batch().stage((n) => n),
    (function* () {
      for (const n of range(30_000)) yield act(n);
    })(),
  ],
};

for (const [what, make] of Object.entries(SLOW_AFTER_CHEAP)) {
  test(`a ${what} that turns slow lets an abort in after a few calls`, async () => {
    const controller = new AbortController();
    let slow = 0;
    const [pipeline, source] = make((n) => {
      if (n < 20_001) return;
      if (slow++ === 0) setImmediate(() => controller.abort(new Error("enough")));
      spin(12);
    });
    await assert.rejects(pipeline.drain(source, { signal: controller.signal }), /enough/);
    assert.ok(slow <= 6, `${slow} slow calls`);
  });
}

test("a result listener that turns slow lets an abort in, also behind workers", async () => {
  const controller = new AbortController();
  let slow = 0;
  const result = ({ index }) => {
    if (index < 20_001) return;
    if (slow++ === 0) setImmediate(() => controller.abort(new Error("enough")));
    spin(12);
  };
  await assert.rejects(
    batch().stage((n) => n, 1).drain(range(30_000), { signal: controller.signal, on: { result } }),
    /enough/,
  );
  assert.ok(slow <= 6, `${slow} slow calls`);
});

test("many runs at once hold the event loop no longer than one does", async () => {
  let sinceTurn = 0;
  let most = 0;
  const pipeline = batch().stage(() => {
    if (sinceTurn++ === 0) setImmediate(() => sinceTurn = 0);
    most = Math.max(most, sinceTurn);
    spin(1);
  });
  await Promise.all(range(40).map(() => pipeline.drain(range(8))));
  assert.ok(most <= 30, `${most} calls of 1 ms without a turn`);
});

test("after a slice that overran, fewer runs are resumed at a time, and all of them in the end", () => {
  const { world, slicer, work } = simulated();
  let resumed = 0;
  const turn = (ms) => {
    const before = resumed;
    world.time += ms;
    world.turns.shift()();
    return resumed - before;
  };
  work(1);
  for (const _ of range(40)) slicer.wait(() => resumed++, -1);
  assert.deepEqual([0, 0, 0, 100, 0, 0, 0].map(turn), [2, 4, 8, 2, 4, 8, 12]);
  assert.equal(world.turns.length, 0);
});

test("a rate limit that lets many slow calls go at once lets an abort in between them", async () => {
  const clock = fakeClock();
  const controller = new AbortController();
  let slow = 0;
  const running = batch().stage((n) => {
    if (n < 30) return;
    if (slow++ === 0) setImmediate(() => controller.abort(new Error("enough")));
    spin(12);
  }, { concurrency: 60, rateLimit: { count: 30, per: 100 } }).drain(range(60), {
    signal: controller.signal,
    ...clock.options,
  });
  await until(() => clock.pending > 0);
  await assert.rejects(clock.finish(running), /enough/);
  assert.ok(slow <= 6, `${slow} slow calls`);
});
