import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief, collect, places } from "../support/places.ts";
import { idle, range, test, turns } from "../support/test.ts";

/** Visits the binary tree of the numbers below 64. */
function visit(n, ctx) {
  if (n < 32) { for (const child of [2 * n, 2 * n + 1]) ctx.push(child); }
  return n;
}

const TREE = range(63).map((n) => n + 1);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

for (const [place, options] of Object.entries(places)) {
  test(`feedback ends by itself and cannot deadlock with queueSize: 1, ${place}`, async () => {
    const results = await batch({ queueSize: 1 }).stage((n) => n).stage(visit, options).run([1]);
    assert.deepEqual(sorted(brief(results)), TREE);
    assert.deepEqual(results.map(({ index }) => index), range(63));
  });
}

test("fed items are indexed as they come, and go through the whole pipeline", async () => {
  const results = await batch().stage(Number).stage((n, ctx) =>
    visit(n, { push: (child) => ctx.push(String(child)) })
  ).run(["1"]);
  assert.deepEqual(brief(results), TREE);
});

test("feedback works unordered, inline, streamed and after close()", async () => {
  const crawler = batch({ queueSize: 1, concurrency: 3 }).stage((n, ctx) =>
    turns(1).then(() => visit(n, ctx))
  );
  const live = crawler.start();
  live.push(1);
  const all = [
    crawler.run([1], { ordered: false }),
    crawler.run([1], { inline: true }),
    collect(crawler.stream([1])),
    live.results(),
  ];
  for (const results of await Promise.all(all)) assert.deepEqual(sorted(brief(results)), TREE);
});

test("one call may feed back far more than the window, and total counts it", async () => {
  const stats = await batch({ queueSize: 1 }).stage((n, ctx) => range(n).forEach(() => ctx.push(0)))
    .drain([5000]);
  assert.deepEqual([stats.total, stats.succeeded], [5001, 5001]);
});

test("items fed back from behind a chunk are chunked and flushed in turn", async () => {
  const chunks = await batch().chunk(10).stage((chunk, ctx) => chunk.map((n) => visit(n, ctx)))
    .values([1]);
  assert.deepEqual(chunks.flat(), TREE);
});

test("a custom stage's input stays open for what is fed back through it", async () => {
  const values = await batch().pipe(async function* (items) {
    const seen = new Set();
    for await (const n of items) if (seen.size < seen.add(n).size) yield n;
  }).stage((n, ctx) => idle().then(() => (ctx.push((n + 1) % 5), n))).values([0]);
  assert.deepEqual(values, range(5));
});

test("a custom stage behind the feedback sees every item before its input ends", async () => {
  const values = await batch().stage((n, ctx) => turns(1).then(() => visit(n, ctx))).pipe(
    async function* (items) {
      yield (await collect(items)).length;
    },
  ).values([1]);
  assert.deepEqual(values, [63]);
});

test("a nested batch feeds the outer pipeline's input", async () => {
  const values = await batch().stage((n) => n + 1).pipe(
    batch().stage((n, ctx) => (n < 3 && ctx.push(n), n)),
  ).values([0]);
  assert.deepEqual(values, [1, 2, 3]);
});

test("an attempt that is made again does not feed its items twice", async () => {
  const values = await batch().stage((n, ctx) => {
    if (n === 0) ctx.push(1);
    return ctx.attempt < 3 ? assert.fail() : n;
  }, { retry: { delay: 0 } }).values([0]);
  assert.deepEqual(values, [0, 1]);
});

test("a call that has timed out feeds nothing back", async () => {
  const results = await batch().stage(async (n, ctx) => {
    await new Promise((resolve) => ctx.signal.addEventListener("abort", resolve));
    if (n === 0) ctx.push("late");
  }, { timeout: 5 }).run([0, 1]);
  assert.equal(results.length, 2);
});

test("ctx.push after the run has ended throws rather than lose the item", async () => {
  const [push] = await batch().stage((_, ctx) => ctx.push).values([0]);
  assert.throws(() => push(1), { name: "RunError", message: /over/ });
});
