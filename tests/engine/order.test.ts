import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief, collect, places } from "../support/places.ts";
import { gate, range, test, until, whenIdle } from "../support/test.ts";

for (const [place, options] of Object.entries(places)) {
  test(`results come in input order under uneven delays, ${place}`, async () => {
    const results = await batch()
      .stage(async (n) => {
        await new Promise((resolve) => setTimeout(resolve, n * 7919 % 5));
        if (n % 10 === 3) throw new Error(`no ${n}`);
        return n * 2;
      }, { ...options, concurrency: 4 })
      .run(range(80));
    assert.deepEqual(brief(results), range(80).map((n) => n % 10 === 3 ? `!no ${n}` : n * 2));
    assert.deepEqual(results.map(({ index }) => index), range(80));
  });
}

test("a result has ok, index, stage and value, and no more", async () => {
  const results = await batch().stage((n) => n + 1).stage((n) => n * 2, { name: "twice" }).run([4]);
  assert.deepEqual(results, [{ ok: true, index: 0, stage: "twice", value: 10 }]);
});

test("a result is streamed as soon as its turn comes, and no sooner", async () => {
  const gates = range(3).map(gate);
  const seen = [];
  const reading = (async () => {
    const held = batch().stage((n) => gates[n].then(() => n), { concurrency: 3 });
    for await (const { value } of held.stream(range(3))) seen.push(value);
  })();
  gates[1].open();
  assert.equal(await whenIdle(() => seen.length), 0);
  gates[0].open();
  await until(() => seen.length === 2);
  gates[2].open();
  await reading;
  assert.deepEqual(seen, [0, 1, 2]);
});

test("with ordered: false a result does not wait for earlier ones, and keeps its index", async () => {
  const first = gate();
  const seen = [];
  const held = batch().stage((n) => n === 0 ? first.then(() => n) : n, { concurrency: 2 });
  for await (const { index, value } of held.stream(range(4), { ordered: false })) {
    if (seen.push([index, value]) === 3) first.open();
  }
  assert.deepEqual(seen, [[1, 1], [2, 2], [3, 3], [0, 0]]);
});

test("a stage with concurrency 1 sees items in order behind one that finishes them backwards", async () => {
  const gates = range(6).map(gate);
  let sum = 0;
  gates[5].open();
  const sums = await batch()
    .stage(async (n) => {
      await gates[n];
      setImmediate(() => gates[n - 1]?.open());
      return n;
    }, { concurrency: 6 })
    .stage((n) => sum += n)
    .values(range(6));
  assert.deepEqual(sums, [0, 1, 3, 6, 10, 15]);
});

test("stages overlap: item 2 is in the first while item 1 is in the second", async () => {
  const [inFirst, inSecond] = [gate(), gate()];
  const values = await batch()
    .stage(async (n) => {
      if (n === 2) await Promise.all([inFirst.open(), inSecond]);
      return n;
    })
    .stage(async (n) => {
      if (n === 1) await Promise.all([inSecond.open(), inFirst]);
      return n;
    })
    .values([1, 2]);
  assert.deepEqual(values, [1, 2]);
});

test("empty input gives nothing, by every way to run", async () => {
  const never = batch().stage(() => assert.fail("called")).chunk(2);
  assert.deepEqual(await never.run([]), []);
  assert.deepEqual(await never.values([]), []);
  assert.deepEqual(await collect(never.stream([])), []);
  assert.equal((await never.drain([])).received, 0);
  assert.deepEqual(await never.start().results(), []);
});
