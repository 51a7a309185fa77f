import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief, places } from "../support/places.ts";
import { gate, idle, range, test, turns } from "../support/test.ts";

const same = (x) => x;

function diamond(a, b, options = {}) {
  return batch({ queueSize: 1 })
    .stage(a, { name: "a", ...options })
    .stage(b, { name: "b", from: "input", ...options })
    .stage(same, { name: "join", needs: ["a", "b"] });
}

for (const [place, options] of Object.entries(places)) {
  test(`a join gives one object per item, keyed by stage name, ${place}`, async () => {
    const values = await diamond((n) => n + 1, (n) => -n - 1, options).values(range(20));
    assert.deepEqual(values, range(20).map((n) => ({ a: n + 1, b: -n - 1 })));
  });
}

for (const ordered of [true, false]) {
  const resultsOf = async (pipeline, items) =>
    (await pipeline.run(items, { ordered })).sort((x, y) => x.index - y.index);

  test(`a join pairs the right values when branches finish in different orders, ordered: ${ordered}`, async () => {
    const joined = diamond(
      (n) => turns(n % 4).then(() => n),
      (n) => turns(3 - n % 4).then(() => n),
      { concurrency: 4 },
    );
    assert.deepEqual(
      brief(await resultsOf(joined, range(16))),
      range(16).map((n) => ({ a: n, b: n })),
    );
  });

  test(`a branch that skips or drops gives undefined, and all of them drop the item, ordered: ${ordered}`, async () => {
    const joined = batch({ queueSize: 1, ordered })
      .stage(same, { name: "a", when: (n) => n & 1 })
      .filter((n) => n & 2, { name: "b", from: "input" })
      .stage(same, { needs: ["a", "b"] });
    assert.deepEqual(brief(await resultsOf(joined, range(4))), [
      { a: 1, b: undefined },
      { a: undefined, b: 2 },
      { a: 3, b: 3 },
    ]);
    assert.equal((await joined.drain(range(4))).dropped, 1);
  });

  test(`one failed branch, or both, give one failure for the item, ordered: ${ordered}`, async () => {
    const a = (n) => n & 1 ? assert.fail("a") : n;
    const b = (n) => n & 2 ? assert.fail("b") : n;
    const joined = diamond(a, b);
    const expected = [{ a: 0, b: 0 }, "!a", "!b", "!a", { a: 4, b: 4 }];
    const outcomes = brief(await resultsOf(joined, range(5)));
    // An unordered run reports the branch that fails first, and here either may.
    assert.deepEqual(
      outcomes,
      !ordered && outcomes[3] === "!b" ? expected.with(3, "!b") : expected,
    );
    const lateB = diamond(a, (n) => idle().then(() => b(n)));
    assert.deepEqual(brief(await resultsOf(lateB, range(5))), expected);
    assert.equal((await joined.drain([3], { ordered, maxFailures: 2 })).failed, 1);
  });

  test(`branches that emit several values give every combination, ordered: ${ordered}`, async () => {
    const joined = diamond(function* () {
      yield* range(30);
    }, function* () {
      yield* "xy";
    });
    assert.deepEqual(
      brief(await resultsOf(joined, [0])),
      range(30).flatMap((a) => [{ a, b: "x" }, { a, b: "y" }]),
    );
  });
}

test("values emitted before the fork are joined each with itself", async () => {
  const values = await batch().stage(function* (n) {
    yield* [n, n + 1];
  }).pipe(diamond(same, (n) => -n)).values([1]);
  assert.deepEqual(values, [{ a: 1, b: -1 }, { a: 2, b: -2 }]);
});

test("a join can need the input, and take only some joined items", async () => {
  const values = await batch().stage((word) => word.length, { name: "size" })
    .stage(same, { needs: ["input", "size"], when: ({ size }) => size > 1 }).values(["a", "bc"]);
  assert.deepEqual(values, [{ input: "bc", size: 2 }]);
});

test("in a graph that is no nest of diamonds, a stage waits only for what it needs", async () => {
  const cRan = gate();
  const results = await batch()
    .stage((n) => n + 1, { name: "a" })
    .stage((n) => cRan.then(() => n + 2), { name: "b", from: "input" })
    .stage(({ a }) => (cRan.open(), a * 10), { name: "c", needs: ["a"] })
    .stage(({ a, b }) => a * b, { name: "d", needs: ["a", "b"] })
    .run([1]);
  assert.deepEqual(results.map(({ stage, value }) => [stage, value]), [["c", 20], ["d", 6]]);
});

test("a stage called __proto__ is an own key of the joined object", async () => {
  const [joined] = await batch().stage(() => ({ x: 1 }), { name: "__proto__" }).stage(same, {
    needs: ["__proto__"],
  }).values([0]);
  assert.deepEqual(Object.entries(joined), [["__proto__", { x: 1 }]]);
});

test("joining a branch that chunks is refused, while a chunk before the fork is fine", async () => {
  const chunked = batch().chunk({ name: "pairs", size: 2 }).stage(same, { name: "a" });
  assert.throws(() => chunked.stage(same, { needs: ["a", "input"] }), {
    name: "ConfigError",
    message: /chunk.*"pairs"/,
  });
  const values = await chunked.stage(same, { needs: ["a", "pairs"] }).values([1, 2, 3]);
  assert.deepEqual(values, [{ a: [1, 2], pairs: [1, 2] }, { a: [3], pairs: [3] }]);
});
