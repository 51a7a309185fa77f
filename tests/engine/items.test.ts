import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief, places } from "../support/places.ts";
import { range, test } from "../support/test.ts";

const ODD = [null, undefined, [], [1, [2]], 0, "", false, NaN, { done: true }, { ok: false }];

for (const [place, options] of Object.entries(places)) {
  test(`null, undefined, arrays and falsy values are ordinary items, ${place}`, async () => {
    assert.deepEqual(
      await batch().stage((x) => x, options).stage((x) => [x]).values(ODD),
      ODD.map((x) => [x]),
    );
  });

  test(`a filter passes the item itself and leaves no result for the others, ${place}`, async () => {
    const results = await batch().filter((n) => n % 3 ? "" : "yes", options).run(range(7));
    assert.deepEqual(results.map(({ index, value }) => [index, value]), [[0, 0], [3, 3], [6, 6]]);
  });
}

test("odd items survive a live run, a generator and a chunk", async () => {
  const run = batch().stage(function* (x) {
    yield x;
  }).chunk(ODD.length).start();
  for (const item of ODD) run.push(item);
  assert.deepEqual(brief(await run.results()), [ODD]);
});

test("a returned Error, Set, iterator or stream is one value", async () => {
  const items = [new Error("a value"), new Set([1]), [1, 2].values(), new ReadableStream()];
  const values = await batch().stage((x) => x).stage((x) => Promise.resolve(x)).values(items);
  assert.equal(values.length, items.length);
  values.forEach((value, i) => assert.equal(value, items[i]));
});

test("a thenable is awaited like a promise", async () => {
  const thenable = (n) => ({ then: (yes, no) => n ? yes(n) : no(new Error("zero")) });
  assert.deepEqual(brief(await batch().stage(thenable).run([1, 0])), [1, "!zero"]);
});

test("an async filter is awaited, and one that throws fails its item", async () => {
  const results = await batch()
    .filter((n) => n === 2 ? Promise.reject(new Error("two")) : Promise.resolve(n % 2))
    .run(range(4));
  assert.deepEqual(brief(results), [1, "!two", 3]);
});

test("a filter that is a generator never replaces the item by its verdict", async () => {
  const attempt = async () =>
    await batch().filter(function* () {
      yield true;
    }).values([5]);
  await assert.rejects(attempt, /generator/);
});

test("ctx gives the input's index in every stage, and can be taken apart", async () => {
  const values = await batch()
    .filter((letter) => letter !== "a")
    .stage((
      letter,
      { index, attempt, signal, state },
    ) => [letter, index, attempt, signal.aborted, state])
    .values(["a", "b"]);
  assert.deepEqual(values, [["b", 1, 1, false, undefined]]);
});

test("the caller's items are passed as they are, and never frozen", async () => {
  const item = { list: [1] };
  const [value] = await batch().stage((x) => x).values([item]);
  assert.equal(value, item);
  assert.ok(Object.isExtensible(item) && Object.isExtensible(item.list));
});

test("ctx can be logged as JSON", async () => {
  const logged = await batch().stage((_, ctx) => JSON.stringify(ctx), { setup: () => 7 }).values([
    0,
  ]);
  assert.deepEqual(logged, ['{"index":0,"attempt":1,"state":7}']);
});
