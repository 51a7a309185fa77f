import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { brief } from "../support/places.ts";
import { gate, idle, range, test, until } from "../support/test.ts";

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

/** Pushes `count` items, and stops without draining while the first calls wait for `opened`. */
async function pushAndStop(run, count, opened) {
  for (const n of range(count)) run.push(n);
  await idle();
  const stopped = run.stop({ drain: false });
  opened.open();
  await stopped;
}

for (const options of [{ size: 10 }, { size: 10, by: (n) => n % 2 }]) {
  test(`a branch with a chunk and one without finish the same items${options.by ? ", by key" : ""}`, async () => {
    const [saved, mailed, opened] = [[], [], gate()];
    const run = batch()
      .chunk(options)
      .stage((rows) => (saved.push(...rows), opened))
      .stage((n) => (mailed.push(n), opened), { from: "input" })
      .start();
    await pushAndStop(run, 100, opened);
    const begun = range(options.by ? 19 : 10);
    assert.deepEqual([saved.toSorted((a, b) => a - b), mailed], [begun, begun]);
    assert.equal(run.stats().dropped, 2 * (100 - begun.length));
  });

  test(`the items of chunks before a join are dropped once each${options.by ? ", by key" : ""}`, async () => {
    const opened = gate();
    const run = batch()
      .chunk({ ...options, name: "rows" })
      .stage((rows) => opened.then(() => rows), { name: "a" })
      .stage(() => opened, { name: "b", from: "rows" })
      .stage(({ a }) => a, { needs: ["a", "b"] })
      .start();
    await pushAndStop(run, 500, opened);
    const finished = (await run.results()).flatMap(({ value }) => value).length;
    assert.deepEqual([finished, run.stats().dropped], options.by ? [19, 481] : [10, 490]);
  });
}

test("a custom stage may stop the run as it starts, with a chunk waiting for it", async () => {
  const run = batch().chunk(5).pipe((chunks) => {
    const first = chunks[Symbol.asyncIterator]().next();
    run.stop({ drain: false });
    return (async function* () {
      yield (await first).done;
    })();
  }).start();
  for (const n of range(10)) run.push(n);
  assert.deepEqual([brief(await run.results()), run.stats().dropped], [[true], 10]);
});

const withPriorities = {
  "in order": { ordered: true },
  "unordered": { ordered: false },
  "with a key": { ordered: true, key: (n) => n % 2 },
  "with a backlog of a lower priority": { ordered: false, backlog: -1 },
  "with chunks in one branch": { ordered: false, size: 4 },
};

for (const [how, { ordered, key, backlog, size }] of Object.entries(withPriorities)) {
  test(`a priority does not make stopped branches finish the backlog that it passed, ${how}`, async () => {
    const clock = fakeClock();
    const seen = { a: [], b: [] };
    const slow = (name) => (item) => {
      seen[name].push(...[item].flat());
      return new Promise((end) => clock.after(10, end));
    };
    const first = batch().stage(slow("a"), { key });
    const both = size
      ? first.chunk({ size, from: "input" }).stage(slow("b"))
      : first.stage(slow("b"), { from: "input" });
    const run = both.start({ ordered, ...clock.options });
    for (const n of range(900)) run.push(n, { priority: backlog });
    await clock.advance(25);
    run.push(900, { priority: 9 });
    await clock.advance(25);
    const begun = new Set([...seen.a, ...seen.b]);
    await clock.finish(run.stop({ drain: false, timeout: 500 }));
    const sorted = (items) => [...items].sort((x, y) => x - y);
    assert.deepEqual([sorted(seen.a), sorted(seen.b)], [sorted(begun), sorted(begun)]);
    assert.equal(run.stats().dropped, 2 * (901 - begun.size));
  });
}

test("nor does a priority that takes the other items of its chunk along", async () => {
  const clock = fakeClock();
  const seen = { a: [], b: [] };
  const slow = (name) => (items) => {
    seen[name].push(...items);
    return new Promise((end) => clock.after(10, end));
  };
  const run = batch().chunk({ size: 10, name: "in" })
    .stage(slow("a"), { from: "in" }).stage(slow("b"), { from: "in" })
    .start({ ordered: false, ...clock.options });
  for (const n of range(909)) run.push(n);
  await clock.advance(25);
  run.push(909, { priority: 5 });
  await clock.advance(25);
  const begun = [...seen.a];
  await clock.finish(run.stop({ drain: false, timeout: 500 }));
  assert.ok(begun.includes(900));
  assert.deepEqual([seen.a, seen.b], [begun, begun]);
});
