import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { endless, places } from "../support/places.ts";
import { gate, range, settled, test, until, whenIdle } from "../support/test.ts";

const same = (x) => x;

/** What is pulled from a source by the time that `least` are, and no more come. */
async function pulledFrom(source, least) {
  await until(() => source.pulled >= least);
  return await whenIdle(() => source.pulled);
}

/** Reads one result and then stalls. Gives what was pulled. */
async function withStalledReader(pipeline, options, wrap = same) {
  const source = endless();
  for await (const _ of pipeline.stream(wrap(source), options)) return await pulledFrom(source, 1);
}

async function* asynchronous(items) {
  yield* items;
}

for (const [place, options] of Object.entries(places)) {
  test(`a stalled reader stops the pulling within the window, ${place}`, async () => {
    const source = endless();
    let pulled;
    for await (const _ of batch().stage(same, { ...options, queueSize: 20 }).stream(source)) {
      pulled = await pulledFrom(source, 20);
      if (options.workers) pulled = await settled(() => source.pulled, 60);
      break;
    }
    assert.ok(pulled <= 1 + 20 + (options.workers ?? 1), `${pulled} pulled`);
  });
}

test("the window is the sum of every stage's queueSize and slots", async () => {
  const source = endless();
  const run = batch()
    .stage(same, { queueSize: 5 })
    .stage((n) => n === 0 ? gate() : n, { queueSize: 7, concurrency: 3 })
    .stage(same, { queueSize: 2, concurrency: 2 })
    .start();
  run.feed(source);
  assert.equal(await pulledFrom(source, 20), 6 + 10 + 4);
  await run.abort();
});

test("a stalled first item holds back 1000 items by default, and then all go on", async () => {
  const source = endless();
  const first = gate();
  const stream = batch().stage((n) => n === 0 ? first.then(() => n) : n, { concurrency: 4 }).stream(
    source,
  );
  const pulled = pulledFrom(source, 1004).finally(first.open);
  let expected = 0;
  for await (const { value } of stream) {
    assert.equal(value, expected);
    if (++expected === 3000) break;
  }
  assert.equal(await pulled, 1004);
});

test("the bound holds unordered, with an async source, and through every kind of stage", async () => {
  const small = batch({ queueSize: 4 }).stage(same, { name: "a" });
  const cases = [
    [small.stage(same), { ordered: false }, same, 10],
    [small.stage(same), {}, asynchronous, 10],
    [small.pipe(small), {}, same, 10],
    [small.pipe(asynchronous), {}, same, 10],
    [small.pipe(new TransformStream()), {}, same, 13],
    [small.chunk(3), {}, same, 3 * 9 + 4],
    [small.chunk({ maxWait: 0 }), {}, same, 4 * 9 + 4],
    [small.stage(same, { key: (n) => n % 2 }), {}, same, 10],
    [
      small.stage(same, { name: "b", from: "input" }).stage(same, { needs: ["a", "b"] }),
      {},
      same,
      15,
    ],
  ];
  await Promise.all(cases.map(async ([pipeline, options, wrap, window], i) => {
    const pulled = await withStalledReader(pipeline, options, wrap);
    assert.ok(pulled <= window + 1, `case ${i}: ${pulled} pulled`);
  }));
});

test("one stalled branch holds the source back, also unordered", async () => {
  const source = endless();
  const run = batch({ queueSize: 3 }).stage(same).stage(() => gate(), { from: "input" }).start({
    ordered: false,
  });
  run.feed(source);
  assert.ok(await pulledFrom(source, 4) <= 8);
  await run.abort();
});

for (const queueSize of [0, Infinity]) {
  test(`queueSize: ${queueSize} lifts the limit`, async () => {
    const all = gate();
    function* source() {
      yield* range(5000);
      all.open();
    }
    const stats = await batch().stage(() => all, { queueSize }).drain(source());
    assert.equal(stats.succeeded, 5000);
  });
}

test("push resolves while there is room, and then waits for it", async () => {
  const hold = gate();
  const run = batch().stage((n) => hold.then(() => n), { queueSize: 3, concurrency: 2 }).start();
  let accepted = 0;
  const pushing = (async () => {
    for (; accepted < 20; accepted++) await run.push(accepted);
  })();
  await until(() => accepted >= 5);
  assert.equal(await whenIdle(() => accepted), 5);
  hold.open();
  await pushing;
  assert.equal((await run.results()).length, 20);
});

test("awaiting push 100,000 times and only then asking for results does not deadlock", async () => {
  const run = batch().stage((n) => Promise.resolve(n)).stage(same).start();
  for (let n = 0; n < 100_000; n++) await run.push(n);
  const results = await run.results();
  assert.equal(results.length, 100_000);
  assert.ok(results.every(({ index, value }, n) => index === n && value === n));
});

test("a live run's reader sets the pace of its feeds", async () => {
  const source = endless();
  const run = batch({ queueSize: 5 }).stage(same).start();
  run.feed(source);
  let read = 0;
  for await (const _ of run) {
    if (++read % 20 === 0) assert.ok(await pulledFrom(source, read) <= read + 6);
    if (read === 40) break;
  }
});
