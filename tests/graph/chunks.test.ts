import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { brief, collect, places } from "../support/places.ts";
import { gate, idle, range, test, turns, until } from "../support/test.ts";

const same = (x) => x;

test("items are grouped by size, the rest is flushed, and a chunk has its first item's index", async () => {
  const results = await batch().chunk(3).run(range(7));
  assert.deepEqual(results.map(({ index, value }) => [index, value]), [[0, [0, 1, 2]], [3, [
    3,
    4,
    5,
  ]], [6, [6]]]);
  assert.deepEqual(await batch().chunk(3).values(range(3)), [[0, 1, 2]]);
  assert.deepEqual(await batch().chunk({ size: Infinity }).values(range(2500)), [range(2500)]);
});

test("chunks of chunks are flushed through", async () => {
  assert.deepEqual(await batch().chunk(2).chunk(2).values(range(5)), [[[0, 1], [2, 3]], [[4]]]);
});

test("without maxWait an ordered run makes the same chunks whatever the delays", async () => {
  const all = await Promise.all(
    [1, 3, 7].map((seed) =>
      batch().stage((n) => turns(n * seed % 4).then(() => n), { concurrency: 8 })
        .chunk({ size: 3, by: (n) => n % 2 }).values(range(14))
    ),
  );
  for (const chunks of all) {
    assert.deepEqual(chunks, [[0, 2, 4], [1, 3, 5], [6, 8, 10], [7, 9, 11], [12], [13]]);
  }
});

test("by tells keys apart by structure and type", async () => {
  const keys = [{ a: 1, b: 2 }, 1, "1", { b: 2, a: 1 }, undefined, null, NaN, NaN];
  const chunks = await batch().chunk({ size: 9, by: (i) => keys[i] }).values(range(keys.length));
  assert.deepEqual(chunks, [[0, 3], [1], [2], [4], [5], [6, 7]]);
});

test("at maxHeld the oldest chunk closes", async () => {
  const chunks = await batch().chunk({ size: 9, maxHeld: 3, by: (word) => word[0] }).values([
    "a1",
    "b1",
    "a2",
    "c1",
    "b2",
  ]);
  assert.deepEqual(chunks, [["a1", "a2"], ["b1", "b2"], ["c1"]]);
});

test("no chunk weighs more than maxWeight, and a heavier item goes alone", async () => {
  const chunks = await batch().chunk({ weight: same, maxWeight: 10 }).values([
    4,
    5,
    2,
    25,
    3,
    7,
    0,
    11,
    1,
  ]);
  assert.deepEqual(chunks, [[4, 5], [2], [25], [3, 7], [0], [11], [1]]);
});

test("a by or weight that throws, or gives no usable answer, fails that item alone", async () => {
  const by = (n) => n === 1 ? assert.fail("no key") : 0;
  assert.deepEqual(brief(await batch().chunk({ size: 2, by }).run(range(3))), ["!no key", [0, 2]]);
  const results = await batch().chunk({ weight: same, maxWeight: 9 }).run([1, NaN, -1, "2", 3]);
  assert.deepEqual(results.map((r) => r.ok ? r.value : r.input), [NaN, -1, "2", [1, 3]]);
  assert.match(results[0].error.message, /weight must return a number.*NaN/);
});

test("an async by is refused rather than give each item a chunk of its own", async () => {
  const [{ ok, error }] = await batch().chunk({ size: 2, by: () => Promise.resolve(1) }).run([
    1,
    2,
  ]);
  assert.equal(ok, false);
  assert.match(error.message, /promise/i);
});

test("an upstream failure is reported once and is in no chunk", async () => {
  const results = await batch().stage((n) => n === 1 ? assert.fail("one") : n).chunk(3).run(
    range(5),
  );
  assert.deepEqual(brief(results), ["!one", [0, 2, 3], [4]]);
});

for (const [place, options] of Object.entries(places)) {
  test(`a failed chunk is one result whose input is the whole array, ${place}`, async () => {
    const results = await batch().chunk(2).stage(([a, b]) => {
      if (a === 2) throw new Error("no");
      return a + b;
    }, options).run(range(6));
    assert.deepEqual(brief(results), [1, "!no", 9]);
    assert.deepEqual([results[1].index, results[1].input], [2, [2, 3]]);
  });
}

for (const ordered of [true, false]) {
  const tiny = batch({ queueSize: 1, ordered }).stage(same, { name: "first" });

  test(`a chunk larger than the window fills, ordered: ${ordered}`, async () => {
    assert.deepEqual(await tiny.chunk(200).stage((chunk) => chunk.length).values(range(450)), [
      200,
      200,
      50,
    ]);
  });

  test(`an open chunk of a rare key holds nothing back, ordered: ${ordered}`, async () => {
    const chunks = await tiny.chunk({ size: 2, by: (n) => n === 0 }).values(range(201));
    assert.deepEqual(chunks, [...range(100).map((n) => [2 * n + 1, 2 * n + 2]), [0]]);
  });

  test(`an open chunk in one branch does not hold the other back, ordered: ${ordered}`, async () => {
    const run = tiny.chunk(1000).stage(same, { from: "first" }).start();
    run.feed(range(100));
    await until(() => run.stats().succeeded === 100);
    run.close();
    assert.deepEqual(brief(await collect(run)), [...range(100), range(100)]);
  });

  test(`maxWait closes each key's chunk while the input stays open, ordered: ${ordered}`, async () => {
    const clock = fakeClock();
    const run = tiny.chunk({ size: 100, maxWait: 20, by: (n) => n % 2 }).start(clock.options);
    for (const round of [[0, 1], [2]]) {
      const chunks = [];
      for (const n of round) run.submit(n).then((chunk) => chunks.push(chunk));
      await clock.advance(19);
      assert.deepEqual(chunks, []);
      await clock.advance(1);
      assert.deepEqual(chunks, round.map((n) => [n]));
    }
    await run.stop();
  });

  test(`with maxWait: 0 nothing waits for an idle stage, and chunks grow while it is busy, ordered: ${ordered}`, async () => {
    const hold = gate();
    const chunks = [];
    const run = batch({ ordered }).chunk({ maxWait: 0 }).stage((
      chunk,
    ) => (chunks.push(chunk), hold)).start();
    run.push(0);
    await until(() => chunks.length === 1);
    for (const n of [1, 2, 3]) await run.push(n).then(idle);
    hold.open();
    await until(() => chunks.length === 2);
    await run.stop();
    assert.deepEqual(chunks, [[0], [1, 2, 3]]);
  });
}

test("maxWait counts from a chunk's first item, so a steady trickle cannot keep it open", async () => {
  const clock = fakeClock();
  const run = batch().chunk({ maxWait: 30 }).start(clock.options);
  let pushed = 0;
  while (run.stats().succeeded === 0) await run.push(pushed++).then(() => clock.advance(2));
  assert.equal(clock.now(), 30);
  assert.deepEqual(brief(await run.results()).flat(), range(pushed));
});

test("a full chunk, and the last, do not wait for maxWait", async () => {
  assert.deepEqual(await batch().chunk({ size: 2, maxWait: 3_600_000 }).values(range(3)), [[0, 1], [
    2,
  ]]);
});

test("with maxWait: 0 a chunk keeps to size, and every item comes once, in order", async () => {
  const chunks = await batch().chunk({ maxWait: 0, size: 7 }).stage((chunk) =>
    idle().then(() => chunk)
  ).values(range(100));
  assert.deepEqual(chunks.flat(), range(100));
  assert.equal(Math.max(...chunks.map(({ length }) => length)), 7);
});

test("a chunk with maxWait: 0 can feed another chunk", async () => {
  const values = await batch({ queueSize: 1 }).chunk({ maxWait: 0 }).chunk(3).values(range(12));
  assert.deepEqual(values.flat(2), range(12));
}, { deadline: 10_000 });

test("a chunk with maxWait: 0 can feed a stage that merges it with another branch", async () => {
  const values = await batch()
    .stage((n) => Promise.resolve(n), { queueSize: 5 })
    .chunk({ name: "chunks", maxWait: 0, queueSize: 1 })
    .stage(same, { from: ["input", "chunks"] })
    .values(range(20));
  assert.deepEqual(values.filter(Array.isArray).flat(), range(20));
}, { deadline: 10_000 });
