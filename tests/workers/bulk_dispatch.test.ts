import assert from "node:assert/strict";
import fc from "fast-check";
import { batch, transfer } from "../../mod.ts";
import { brief, collect, endless } from "../support/places.ts";
import { range, settled, test, until } from "../support/test.ts";
import { failures, testBoth } from "../support/workers.ts";

// Long runs of cheap items go from a source to its workers in ranges, which a rare item must leave.
const ITEMS = 12_000;

// Each run captures its own.
let kinds, every;

function act(n, ctx) {
  const kind = n % every === every - 1 ? kinds[Math.floor(n / every) % kinds.length] : "plain";
  if (kind === "throws") throw new Error("odd");
  if (kind === "rejects") return Promise.reject(new Error("late"));
  if (kind === "waits") return new Promise((resolve) => setTimeout(resolve, 15, ctx.index));
  if (kind === "routes") return ctx.to("default", n);
  if (kind === "returns a function") return () => {};
  if (kind === "blocks") { for (const end = performance.now() + 70; performance.now() < end;); }
  return kind === "emits" ? twice(n) : ctx.index;
}

function* twice(n) {
  yield* [n, n];
}

const GIVES = {
  "throws": () => ["!odd"],
  "rejects": () => ["!late"],
  "returns a function": () => ["!CloneError"],
  "is a function": () => ["!CloneError"],
  "emits": (n) => [n, n],
  "waits": (n) => [n],
  "routes": (n) => [n],
  "blocks": (n) => [n],
};

const scenario = fc.record({
  kinds: fc.shuffledSubarray(Object.keys(GIVES), { minLength: 1 }),
  every: fc.integer({ min: 700, max: 2500 }),
  workers: fc.integer({ min: 1, max: 3 }),
  streamed: fc.boolean(),
  ordered: fc.boolean(),
  followed: fc.boolean(),
});

testBoth(
  "rare failures, waits and generators among cheap items keep their places",
  (isolation) =>
    fc.assert(
      fc.asyncProperty(scenario, async ({ kinds, every, workers, streamed, ordered, followed }) => {
        const kindOf = (n) =>
          n % every === every - 1 && kinds[Math.floor(n / every) % kinds.length];
        const items = range(ITEMS).map((n) => kindOf(n) === "is a function" ? () => {} : n);
        const expected = range(ITEMS).flatMap((n) =>
          (GIVES[kindOf(n)]?.(n) ?? [n]).map((value) => `${n}: ${value}`)
        );
        let pipeline = batch().stage(act, { workers, isolation, capture: { kinds, every, twice } });
        if (followed) pipeline = pipeline.stage((n) => n);

        let stats;
        const options = { ordered, on: { end: (end) => stats = end.stats } };
        const results = await (streamed
          ? collect(pipeline.stream(items.values(), options))
          : pipeline.run(items, options));
        if (!ordered) results.sort((a, b) => a.index - b.index);
        const told = ({ name, message }) => `!${name === "CloneError" ? name : message}`;
        assert.deepEqual(
          results.map((r) => `${r.index}: ${r.ok ? r.value : told(r.error)}`),
          expected,
        );

        const failed = failures(results).length;
        const [first] = stats.stages;
        assert.deepEqual(
          [stats.completed, stats.succeeded, first.received, first.emitted, first.failed],
          [ITEMS, expected.length - failed, ITEMS, expected.length - failed, failed],
        );
      }),
      { seed: 8, numRuns: isolation === "thread" ? 10 : 4, endOnFailure: true },
    ),
);

testBoth("a death among cheap items fails only the item that was running", async (isolation) => {
  const results = await batch()
    .stage((n) => n % 5000 === 4321 ? globalThis.process.exit(3) : n, { workers: 2, isolation })
    .run(range(15_000));
  assert.deepEqual(
    results.map((result) => result.ok ? result.value : result.error.name),
    range(15_000).map((n) => n % 5000 === 4321 ? "WorkerError" : n),
  );
});

test("cheap items are filtered, and chunked afterwards, in order", async () => {
  const chunks = await batch().filter((n) => n % 3, 2).chunk(1000).values(range(30_000));
  assert.deepEqual(chunks.flat(), range(30_000).filter((n) => n % 3));
  assert.ok(chunks.every((chunk) => chunk.length === 1000));
});

test("an item fed back from among cheap ones is run once", async () => {
  const values = await batch().stage((n, { push }) => {
    if (n % 4000 === 3999) push(-n);
    return n;
  }, 2).values(range(20_000));
  assert.deepEqual(values.filter((n) => n >= 0), range(20_000));
  assert.deepEqual(
    values.filter((n) => n < 0).sort((a, b) => b - a),
    range(5).map((n) => -4000 * n - 3999),
  );
});

test("a marked buffer among cheap items is still moved", async () => {
  const bytes = new Uint8Array(5);
  const items = range(20_000).with(15_000, transfer(bytes, [bytes]));
  const values = await batch().stage((item) => item.length ?? item, 2).values(items);
  assert.deepEqual([values, bytes.length], [range(20_000).with(15_000, 5), 0]);
});

test("a source that throws has all of its cheap items delivered first", async () => {
  function* source() {
    yield* range(20_001);
    throw new Error("dry");
  }
  const seen = [];
  await assert.rejects(async () => {
    for await (const { value } of batch().stage((n) => n, 2).stream(source())) seen.push(value);
  }, /dry/);
  assert.deepEqual(seen, range(20_001));
});

test("a reader that pauses holds back a source of cheap items, and is named for it", async () => {
  const source = endless();
  let stats;
  let announced = 0;
  const on = { result: () => announced++, end: (end) => stats = end.stats };
  for await (const { index } of batch().stage((n) => n, 2).stream(source, { on })) {
    if (index < 30_000) continue;
    // The stage is blocked from its last answer on, so a late answer starts the pause again.
    await settled(() => source.pulled + announced, 200);
    assert.ok(source.pulled - index <= 3003, `${source.pulled}`);
    break;
  }
  assert.ok(source.closed);
  assert.ok(stats.stages[0].blocked > 100, `${stats.stages[0].blocked}`);
});

test("no cheap result is announced after a listener has aborted the run", async () => {
  const controller = new AbortController();
  let last;
  const result = ({ index }) => (last = index) === 12_345 && controller.abort(new Error("enough"));
  await assert.rejects(
    batch().stage((n) => n, 2).drain(endless(), { signal: controller.signal, on: { result } }),
    /enough/,
  );
  assert.equal(last, 12_345);
});

test("maxFailures among cheap items keeps all that came before", async () => {
  const pipeline = batch().stage((n) => n % 9000 === 8999 ? null.x : n, 2).stage((n) => n);
  const { results } = await pipeline.run(endless(), { maxFailures: 1 }).catch((error) => error);
  assert.deepEqual(brief(results.slice(0, 8999)), range(8999));
  assert.equal(results[8999].ok, false);
});

for (const [source, window] of [["array", 9002], ["iterator", 3002]]) {
  test(`a lone stage gets no further than its window past a stuck item of an ${source}`, async () => {
    const cells = new Int32Array(new SharedArrayBuffer(8));
    const items = range(ITEMS);
    const done = batch().stage((n) => {
      Atomics.add(cells, 0, 1);
      if (n === 0) Atomics.wait(cells, 1, 0);
      return n;
    }, { workers: 2, capture: { cells } }).values(source === "array" ? items : items.values());
    const calls = () => Atomics.load(cells, 0);
    await until(() => calls() > window - 1000);
    const most = await settled(calls, 50);
    Atomics.store(cells, 1, 1);
    Atomics.notify(cells, 1);
    assert.deepEqual(await done, items);
    assert.ok(most <= window, `${most} calls were made`);
  });
}
