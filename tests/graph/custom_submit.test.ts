import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief } from "../support/places.ts";
import { test } from "../support/test.ts";

async function ask(stage, items, ordered) {
  const run = batch().pipe(stage, { name: "custom" }).start({ ordered });
  const answers = items.map((item) => run.submit(item).catch(({ message }) => message));
  const results = brief(await run.results());
  return { answers: await Promise.all(answers), results };
}

async function* oneBehind(items) {
  let previous;
  for await (const item of items) {
    if (previous) yield `for ${previous}`;
    previous = item;
  }
  yield `for ${previous}`;
}

for (const ordered of [true, false]) {
  test(`submit says why it cannot answer behind a custom stage that reads ahead, ordered: ${ordered}`, async () => {
    const { answers, results } = await ask(oneBehind, ["a", "b", "c"], ordered);
    for (const answer of answers) {
      assert.match(answer, /custom stage "custom".*before it reads the next/);
    }
    assert.deepEqual(results, ["for a", "for b", "for c"]);
  });

  test(`what a custom stage gives before it has read is no item's answer, ordered: ${ordered}`, async () => {
    const titled = async function* (items) {
      yield "title";
      for await (const item of items) yield `for ${item}`;
    };
    assert.deepEqual(await ask(titled, ["a", "b"], ordered), {
      answers: ["for a", "for b"],
      results: ["title"],
    });
  });

  test(`submit works behind a custom stage that drops items and passes the rest on, ordered: ${ordered}`, async () => {
    const distinct = async function* (items) {
      const seen = new Set();
      for await (const item of items) if (seen.size < seen.add(item).size) yield item;
    };
    const { answers: [first, repeat, last] } = await ask(distinct, ["a", "a", "b"], ordered);
    assert.deepEqual([first, last], ["a", "b"]);
    assert.match(repeat, /dropped it/);
  });
}

test("a value that equals the item read last by chance is not taken for its answer", async () => {
  const doubleBehind = async function* (items) {
    let previous;
    for await (const n of items) {
      if (previous) yield 2 * previous;
      previous = n;
    }
    yield 2 * previous;
  };
  const { answers, results } = await ask(doubleBehind, [1, 2, 4], true);
  assert.deepEqual([answers.map((answer) => typeof answer), results], [Array(3).fill("string"), [
    2,
    4,
    8,
  ]]);
});
