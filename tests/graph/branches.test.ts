import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief } from "../support/places.ts";
import { gate, idle, range, test, turns } from "../support/test.ts";

const same = (x) => x;
const tagged = (results) =>
  results.map(({ stage, value, ok }) => `${stage} ${ok ? value : "failed"}`);

test("one input's results come in the order the stages were declared, then as emitted", async () => {
  const results = await batch()
    .stage(function* (n) {
      yield* [n, n + 1];
    }, { name: "both" })
    .stage((n) => idle().then(() => n), { name: "slow" })
    .stage(same, { name: "fast", from: "both" })
    .values([0, 10]);
  assert.deepEqual(results, [0, 1, 0, 1, 10, 11, 10, 11]);
});

test("a branch declared first but ended last gives its results last", async () => {
  const results = await batch().stage(same, { name: "a" }).stage(same, { name: "b", from: "input" })
    .stage(same, { name: "c", from: "a" }).run([1]);
  assert.deepEqual(tagged(results), ["b 1", "c 1"]);
});

test("branches overlap in time, and on the calling thread share the object", async () => {
  const [left, right] = [gate(), gate()];
  const item = {};
  const values = await batch()
    .stage((x) => (left.open(), right.then(() => x)))
    .stage((x) => (right.open(), left.then(() => x)), { from: "input" })
    .values([item]);
  assert.deepEqual(values.map((value) => value === item), [true, true]);
});

test("a failure before a fan-out is reported once, and one in a branch spares the others", async () => {
  const results = await batch()
    .stage((n) => n === 0 ? assert.fail() : n, { name: "fork" })
    .stage((n) => n === 1 ? assert.fail() : n, { name: "a" })
    .stage(same, { name: "b", from: "fork" })
    .run(range(3));
  assert.deepEqual(tagged(results), ["fork failed", "a failed", "b 1", "a 2", "b 2"]);
});

test("from with several names merges them in input order", async () => {
  const values = await batch()
    .stage((n) => idle().then(() => `a${n}`), { name: "a" })
    .stage((n) => `b${n}`, { name: "b", from: "input" })
    .stage(same, { from: ["a", "b"] })
    .values(range(2));
  assert.deepEqual(values, ["a0", "b0", "a1", "b1"]);
});

test("when picks a stage's items, and one that no stage takes is dropped and counted", async () => {
  const results = [];
  const stats = await batch()
    .stage(same, { name: "even", when: (n) => n % 2 === 0 })
    .stage(same, { name: "late", from: "input", when: (_, ctx) => ctx.index >= 2 })
    .drain([0, 1, 2, 3], { on: { result: (result) => results.push(result) } });
  assert.deepEqual(tagged(results), ["even 0", "even 2", "late 2", "late 3"]);
  assert.equal(stats.dropped, 1);
});

test("a when that throws, or returns a promise, fails the item in that stage", async () => {
  const results = await batch()
    .stage(same, { name: "throws", when: () => assert.fail("no") })
    .stage(same, { name: "waits", from: "input", when: () => Promise.reject(new Error("late")) })
    .stage(same, { name: "plain", from: "input" })
    .run([1]);
  assert.deepEqual(tagged(results), ["throws failed", "waits failed", "plain 1"]);
  assert.match(results[1].error.message, /promise/);
});

test("round-robin deals in turn, and a merge gives input order again", async () => {
  const lane = (
    name,
    concurrency,
  ) => [(n) => turns(n % 3).then(() => name + n), { name, from: "deal", concurrency }];
  const values = await batch({ queueSize: 1 })
    .stage((n) => turns(n % 2).then(() => n), {
      name: "deal",
      fanOut: "round-robin",
      concurrency: 4,
    })
    .stage(...lane("a", 1)).stage(...lane("b", 2)).stage(...lane("c", 4))
    .stage(same, { from: ["a", "b", "c"] })
    .values(range(30));
  assert.deepEqual(values, range(30).map((n) => "abc"[n % 3] + n));
});

test("round-robin passes over a stage that does not take the item", async () => {
  const results = await batch().stage(same, { name: "deal", fanOut: "round-robin" })
    .stage((n) => `a${n}`, { when: (n) => n !== 2 })
    .stage((n) => `b${n}`, { from: "deal" })
    .run(range(5));
  assert.deepEqual(brief(results), ["a0", "b1", "b2", "a3", "b4"]);
});

test("an unknown, later or own name is refused with the valid ones listed", () => {
  const two = batch().stage(same, { name: "a" }).stage(same, { name: "b" });
  for (
    const options of [{ from: "z" }, { from: ["a", "z"] }, { needs: ["a", "z"] }, {
      from: "z",
      name: "z",
    }]
  ) {
    assert.throws(() => two.stage(same, options), {
      name: "ConfigError",
      message: /"input", "a", "b".*got "z"/,
    });
  }
  assert.throws(() => two.chunk({ size: 2, from: "z" }), /"input", "a", "b"/);
  assert.throws(() => two.pipe(two, { from: "z" }), /"input", "a", "b"/);
  for (const name of ["a", "input"]) {
    assert.throws(() => two.stage(same, { name }), {
      name: "ConfigError",
      message: /"input", "a", "b"/,
    });
  }
});
