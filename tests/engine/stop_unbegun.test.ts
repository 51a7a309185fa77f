import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { brief } from "../support/places.ts";
import { gate, range, test, until } from "../support/test.ts";

test("a stop without draining ends a custom stage's input after what it has read", async () => {
  const held = gate();
  const read = [];
  const run = batch().pipe(async function* (items) {
    for await (const n of items) {
      read.push(n);
      if (n === 2) await held;
      yield n;
    }
    yield "end";
  }).start();
  for (const n of range(9)) run.push(n);
  await until(() => read.length === 3);
  const stopped = run.stop({ drain: false });
  held.open();
  await stopped;
  assert.deepEqual([brief(await run.results()), run.stats().dropped], [[0, 1, 2, "end"], 6]);
});

const branches = {
  "a limit holds back what it was handed": { concurrency: 6, rateLimit: { count: 1, per: 100 } },
  "keys start its items out of order": { concurrency: 2, key: (n) => n === 5 },
};

for (const [what, options] of Object.entries(branches)) {
  test(`a stop without draining leaves no input in one branch only, when ${what}`, async () => {
    const clock = fakeClock();
    const seen = { a: [], b: [] };
    const slow = (name, time) => ([n]) => {
      seen[name].push(n);
      return new Promise((resolve) => clock.after(time(n), resolve));
    };
    const { key } = options;
    const run = batch().chunk({ size: 1, name: "in" })
      .stage(slow("a", () => 10), { ...options, key: key && (([n]) => key(n)), from: "in" })
      .stage(slow("b", () => 1000), { from: "in" }).start(clock.options);
    for (const n of range(9)) run.push(n);
    await until(() => seen.b.length === 1);
    await clock.advance(15);
    await clock.finish(run.stop({ drain: false }));
    assert.deepEqual(seen.a.toSorted(), seen.b);
    assert.ok(!seen.b.includes(8), "the last input is dropped");
  });
}
