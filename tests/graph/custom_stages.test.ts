import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import { batch } from "../../mod.ts";
import { brief, collect, endless } from "../support/places.ts";
import { idle, range, test, turns, until, whenIdle } from "../support/test.ts";

async function* distinct(items) {
  const seen = new Set();
  for await (const item of items) if (seen.size < seen.add(item).size) yield item;
}

async function* reversed(items) {
  yield* (await collect(items)).reverse();
}

async function* firstThree(items) {
  let count = 0;
  for await (const item of items) {
    yield item;
    if (++count === 3) return;
  }
}

test("a custom stage keeps state for one run, and a value has the index of the item read last", async () => {
  const unique = batch().stage((x) => turns(x % 3).then(() => x), { concurrency: 4 }).pipe(
    distinct,
  );
  for (
    const results of await Promise.all([unique.run([2, 2, 0, 2, 1]), unique.run([2, 2, 0, 2, 1])])
  ) {
    assert.deepEqual(results.map(({ index, stage, value }) => [index, stage, value]), [
      [0, "distinct", 2],
      [2, "distinct", 0],
      [4, "distinct", 1],
    ]);
  }
});

for (const ordered of [true, false]) {
  test(`it may read more than the window before it gives anything, ordered: ${ordered}`, async () => {
    const values = await batch({ queueSize: 1, ordered }).pipe(reversed).pipe(reversed).chunk(200)
      .values(range(100));
    assert.deepEqual(values, [range(100)]);
  });
}

test("it may give values before, between and after its items, even with no input", async () => {
  const framed = batch().pipe(async function* (items) {
    yield "head";
    for await (const item of items) yield* [item, undefined];
    yield "foot";
  });
  assert.deepEqual(await framed.values([1, 2]), ["head", 1, undefined, 2, undefined, "foot"]);
  assert.deepEqual(await framed.values([]), ["head", "foot"]);
});

test("it may ask for several items at once", async () => {
  const values = await batch({ queueSize: 1 }).pipe(async function* (items) {
    const iterator = items[Symbol.asyncIterator]();
    for (;;) {
      const steps = await Promise.all([iterator.next(), iterator.next(), iterator.next()]);
      yield steps.filter(({ done }) => !done).map(({ value }) => value);
      if (steps[2].done) return;
    }
  }).values(range(7));
  assert.deepEqual(values, [[0, 1, 2], [3, 4, 5], [6]]);
});

test("upstream failures pass it by, in their place", async () => {
  const results = await batch().stage((n) => n === 1 ? assert.fail("one") : n).pipe(distinct).run(
    range(3),
  );
  assert.deepEqual(brief(results), [0, "!one", 2]);
});

test("a throw fails the item read last, and the other items go on", async () => {
  for (const error of [new Error("one"), runInNewContext("new Error('one')")]) {
    const results = await batch().pipe(async function* (items) {
      for await (const n of items) yield n === 1 ? await Promise.reject(error) : n;
    }).run(range(3));
    assert.deepEqual(brief(results), [0, "!one", 2]);
    assert.deepEqual([results[1].index, results[1].input], [1, 1]);
  }
});

test("one that throws before reading, or gives no AsyncIterable, fails every item once", async () => {
  assert.deepEqual(brief(await batch().pipe(() => assert.fail("no")).run(range(3))), [
    "!no",
    "!no",
    "!no",
  ]);
  const results = await batch().pipe((n) => Promise.reject(n)).run(range(2));
  assert.deepEqual(
    results.map(({ input, error }) => [input, /AsyncIterable.*\.stage\(\)/.test(error.message)]),
    [[0, true], [1, true]],
  );
});

test("a throw after the input has ended is a failure too", async () => {
  const results = await batch().pipe(async function* (items) {
    yield* items;
    throw new Error("at the end");
  }).run([1]);
  assert.deepEqual(brief(results), [1, "!at the end"]);
});

test("one that returns early ends the run and closes an endless source", async () => {
  const source = endless();
  assert.deepEqual(await batch().stage((n) => n).pipe(firstThree).values(source), [0, 1, 2]);
  assert.ok(source.closed);
});

test("one that returns early also ends an endless generator, and endless feedback", async () => {
  const signal = AbortSignal.timeout(8000);
  const counting = batch().stage(() => endless()[Symbol.iterator]());
  assert.deepEqual(await counting.pipe(firstThree).values([0], { signal }), [0, 1, 2]);
  const crawling = batch().stage((n, ctx) => (ctx.push(n + 1), n));
  assert.deepEqual(await crawling.pipe(firstThree).values([0], { signal }), [0, 1, 2]);
});

test("one that returns early in a branch leaves the other branch all its items", async () => {
  const values = await batch({ queueSize: 1 }).pipe(firstThree).stage((n) => `b${n}`, {
    from: "input",
  }).values(range(20));
  assert.deepEqual(values, range(20).flatMap((n) => n < 3 ? [n, `b${n}`] : [`b${n}`]));
});

test("one that gives without end is held back, and its finally is through after break", async () => {
  let [made, closed] = [0, false];
  const flooding = batch({ queueSize: 5 }).pipe(async function* () {
    try {
      for (;;) yield made++;
    } finally {
      await idle();
      closed = true;
    }
  });
  for await (const _ of flooding.stream([0])) {
    assert.ok(await whenIdle(() => made) <= 8, `${made} made`);
    break;
  }
  assert.ok(closed);
});

test("an abort does not look like the end of the input", async () => {
  const log = [];
  async function* committing(items) {
    for await (const item of items) log.push(item);
    yield log.push("commit");
  }
  const stream = new TransformStream({
    transform: (item) => void log.push(item),
    flush: () => void log.push("commit"),
  });
  for (const stage of [committing, stream]) {
    const run = batch().pipe(stage).start();
    run.push("item");
    await until(() => log.length > 0);
    await run.abort();
    await idle();
    assert.deepEqual(log.splice(0), ["item"]);
  }
});

test("a TransformStream is a stage, its flush included", async () => {
  const stream = new TransformStream({
    transform: (n, controller) => range(n).forEach(() => controller.enqueue(n)),
    flush: (controller) => controller.enqueue("end"),
  });
  const results = await batch({ queueSize: 1 }).pipe(stream).run([2, 0, 1]);
  assert.deepEqual(results.map(({ index, value }) => [index, value]), [[0, 2], [0, 2], [2, 1], [
    2,
    "end",
  ]]);
});

test("the platform's streams work as stages", async () => {
  const text = "größe ".repeat(5000);
  const parts = await batch()
    .pipe(new TextEncoderStream()).pipe(new CompressionStream("gzip"))
    .pipe(new DecompressionStream("gzip")).pipe(new TextDecoderStream())
    .values([text, text]);
  assert.equal(parts.join(""), text + text);
});

test("when a TransformStream fails, every later item fails with that as the cause", async () => {
  const error = new Error("one");
  const stream = new TransformStream({
    transform: (n, controller) => n === 1 ? Promise.reject(error) : controller.enqueue(n),
  });
  const results = await batch().pipe(stream).run(range(4));
  assert.deepEqual(results.map(({ ok, index }) => [ok, index]), [
    [true, 0],
    [false, 1],
    [false, 2],
    [false, 3],
  ]);
  assert.deepEqual([results[1].error, results[3].error.cause], [error, error]);
});

test("a TransformStream that has served a run says so in the next", async () => {
  const once = batch().pipe(new TransformStream());
  assert.deepEqual(await once.values([1]), [1]);
  await assert.rejects(once.values([1]), /new one for each run/);
});
