import assert from "node:assert/strict";
import { batch, ConfigError } from "../../mod.ts";
import { sizeOf } from "../../src/codec/size.ts";
import { gate, range, test, turns, whenIdle } from "../support/test.ts";

const KB = 1024;
/** A tenth of the limit of 1 MB that most of these runs have. */
const large = (n) => ({ n, page: { body: new Uint8Array(100 * KB) } });
const options = { queueMemory: 1 };

function counted(length, make) {
  const source = {
    pulled: 0,
    *[Symbol.iterator]() {
      while (source.pulled < length) yield make(source.pulled++);
    },
  };
  return source;
}

/** Holds a run back with a gate, checks how far `made` has got, and that all 300 items then come. */
async function holdsBack(
  build,
  { made = undefined, most = 20, ordered = true, make = large } = {},
) {
  const open = gate();
  const source = counted(300, make);
  const done = build(open).values(source, { ...options, ordered });
  const count = await whenIdle(made ?? (() => source.pulled));
  assert.ok(count >= 4 && count <= most, `${count} large values were made`);
  open.open();
  const values = await done;
  assert.deepEqual(ordered ? values : values.sort((a, b) => a - b), range(300));
}

const numberOf = ({ n }) => n;
const after = (open) => async (item) => (await open, item.n);

test("a source is pulled only until its items fill queueMemory", async () => {
  for (const ordered of [true, false]) {
    await holdsBack((open) => batch().stage(after(open)), { ordered });
  }
});

test("a bare buffer counts once, however many items it is", async () => {
  const pulled = async (make) => {
    const open = gate();
    const source = counted(300, make);
    const done = batch().stage(() => open).drain(source, options);
    const count = await whenIdle(() => source.pulled);
    open.open();
    await done;
    return count;
  };
  const shared = new Uint8Array(100 * KB);
  assert.equal(await pulled(() => shared), 300);
  assert.ok(await pulled(() => new Uint8Array(100 * KB)) <= 20);
  assert.ok(await pulled(() => new ArrayBuffer(100 * KB)) <= 20);
});

test("the default is 256 MB, which a lifted queueSize or Infinity lifts", async () => {
  const body = "x".repeat(2 * KB * KB);
  const pulled = async (stageOptions, runOptions) => {
    const open = gate();
    const source = counted(400, (n) => ({ n, body }));
    const done = batch().stage(after(open), stageOptions).drain(source, runOptions);
    const count = await whenIdle(() => source.pulled);
    open.open();
    await done;
    return count;
  };
  const limited = await pulled({}, {});
  assert.ok(limited > 64 && limited <= 128, `${limited}`);
  assert.equal(await pulled({ queueSize: 0 }, {}), 400);
  assert.equal(await pulled({}, { queueMemory: Infinity }), 400);
  assert.ok(await pulled({ queueSize: 0 }, { queueMemory: 20 }) <= 11);
  assert.throws(() => batch({ queueMemory: 0 }), ConfigError);
});

test("the statistics show the bytes that wait before each stage", async () => {
  const open = gate();
  const run = batch().stage((item) => item).stage(after(open)).start();
  for (const n of range(11)) run.push(large(n));
  const queued = () =>
    run.stats().stages.map(({ queuedBytes }) => Math.round(queuedBytes / 100 / KB));
  await whenIdle(() => queued()[1]);
  assert.deepEqual(queued(), [0, 10]);
  open.open();
  await run.results();
  assert.deepEqual(queued(), [0, 0]);
});

test("a stage that makes large values of small ones waits for the slow stage after it", async () => {
  let made = 0;
  await holdsBack((open) => batch().stage((n) => (made++, large(n))).stage(after(open)), {
    make: (n) => n,
    made: () => made,
  });
});

test("inputs that are taken whole leave the later stages their share of queueMemory", async () => {
  const madeWith = async (first, give) => {
    const open = gate();
    let made = 0;
    // A stage that could feed items back makes the run take a short array at once.
    const pipeline = batch({ queueMemory: 8 })
      .stage((item, _context) => (made++, large(item.n)), first).stage(after(open));
    const done = give(pipeline, range(300).map(large));
    const count = await whenIdle(() => made);
    open.open();
    assert.deepEqual(await done, range(300));
    return count;
  };
  // A longer queue would take a share too, whose size depends on how quick the first calls were.
  const pushed = await madeWith({ queueSize: 1 }, async (pipeline, items) => {
    const run = pipeline.start();
    await Promise.all(items.map((item) => run.push(item)));
    await run.stop();
    return (await run.results()).map(({ value }) => value);
  });
  assert.ok(pushed >= 10 && pushed <= 20, `${pushed} large values were made`);
  // The items of an array are not counted, and the limit has room for 81 others.
  const ofArray = await madeWith({}, (pipeline, items) => pipeline.values(items));
  assert.ok(ofArray >= 55 && ofArray <= 81, `${ofArray} large values were made`);
});

test("large items are noticed after thousands of small ones", async () => {
  const open = gate();
  const source = counted(5000, (n) => n < 4000 ? { n } : large(n));
  const done = batch().stage(async ({ n }) => void (n === 3990 && await open)).drain(
    source,
    options,
  );
  // A source is pulled up to 64 items at a time, and one small item in 61 is measured.
  assert.ok(await whenIdle(() => source.pulled) < 4000 + 200);
  open.open();
  assert.equal((await done).succeeded, 5000);
});

test("values that wait for their turn are limited, and the oldest item passes a full queue", async () => {
  for (const last of [{ concurrency: 2 }, { concurrency: 1 }]) {
    const open = gate();
    let [made, waiting, most] = [0, 0, 0];
    const done = batch()
      .stage(async (n) => (n === 0 && await open, n), { concurrency: 4 })
      .stage(async (n) => (made++, most = Math.max(most, ++waiting), large(n)), { concurrency: 2 })
      .stage((item) => item, last)
      .run(range(500), { ...options, on: { result: () => waiting-- } });
    assert.ok(await whenIdle(() => made) <= 20, `${made}`);
    open.open();
    assert.deepEqual((await done).map(({ value }) => value.n), range(500));
    assert.ok(most <= 25, `${most} values waited at once`);
  }
});

test("later generators are paused for memory while the oldest goes on", async () => {
  let [waiting, most] = [0, 0];
  const values = await batch()
    .stage(async function* (n) {
      for (let i = 0; i < 100; i++) {
        if (n === 0) await turns(1);
        most = Math.max(most, ++waiting);
        yield large(100 * n + i);
      }
    }, { concurrency: 3 })
    .values(range(3), { ...options, on: { result: () => waiting-- } });
  assert.deepEqual(values.map(numberOf), range(300));
  assert.ok(most <= 20, `${most} values waited at once`);
});

test("the fast branch of a join waits for the slow one", async () => {
  for (const ordered of [true, false]) {
    let made = 0;
    await holdsBack((open) =>
      batch()
        .stage((n) => (made++, large(n)), { name: "fast" })
        .stage(async (n) => (await open, n), { name: "slow", from: "input" })
        .stage(({ slow }) => slow, { needs: ["fast", "slow"] }), {
      make: (n) => n,
      made: () => made,
      ordered,
    });
  }
});

test("unread results and pushed items count too", async () => {
  let made = 0;
  const results = batch().stage((n) => (made++, large(n))).stream(range(300), options)
    [Symbol.asyncIterator]();
  await results.next();
  assert.ok(await whenIdle(() => made) <= 20, `${made}`);
  for (let n = 1; n < 300; n++) assert.equal((await results.next()).value.value.n, n);

  const open = gate();
  const run = batch().stage(after(open)).start(options);
  let pushed = 0;
  const pushing = (async () => {
    while (pushed < 300) await run.push(large(pushed++));
  })();
  assert.ok(await whenIdle(() => pushed) <= 20, `${pushed}`);
  open.open();
  await pushing;
  assert.deepEqual((await run.results()).map(({ value }) => value), range(300));
});

test("awaited pushes are held back by their own size, before any stage has seen one", async () => {
  for (const ordered of [true, false]) {
    const open = gate();
    const run = batch().stage(after(open)).start({ ...options, ordered });
    // The stage is busy with a small item, so the large ones wait to be admitted.
    await run.push({ n: 0 });
    let pushed = 1;
    const pushing = (async () => {
      while (pushed < 300) await run.push(large(pushed++));
    })();
    const count = await whenIdle(() => pushed);
    open.open();
    await pushing;
    assert.deepEqual((await run.results()).map(({ value }) => value), range(300));
    assert.ok(count >= 4 && count <= 20, `${count} large values were pushed`);
  }
});

test("items larger than the limit pass, fill every slot, and fill a chunk", async () => {
  const tiny = { queueMemory: 0.001 };
  const full = gate();
  let running = 0;
  const sizes = await batch()
    .stage(async (item) => (++running === 8 && full.open(), await full, item), { concurrency: 8 })
    .chunk(25)
    .stage((chunk) => chunk.length)
    .values(counted(100, large), tiny);
  assert.deepEqual(sizes, [25, 25, 25, 25]);
});

test("what all items share is counted once, and measuring calls no getter", async () => {
  const open = gate();
  const table = new Uint8Array(200 * KB);
  let reads = 0;
  const source = counted(300, (n) => ({
    n,
    table,
    get lazy() {
      return reads++;
    },
  }));
  const done = batch().stage(after(open)).drain(source, options);
  assert.equal(await whenIdle(() => source.pulled), 300);
  open.open();
  await done;
  assert.equal(reads, 0);
});

test("a size looks inside records, collections and cycles", () => {
  const text = "x".repeat(10_000);
  const cycle = { text };
  cycle.self = cycle;
  const values = [
    { a: [{ text }] },
    new Map([[1, text]]),
    new Set([text]),
    new Blob([text]),
    cycle,
  ];
  for (
    const value of [
      ...values,
      new Uint8Array(10_000),
      new (class {
        text = text;
      })(),
    ]
  ) {
    assert.ok(sizeOf(value) >= 10_000 && sizeOf(value) < 10_500, `${sizeOf(value)}`);
  }
});

test("behind a chunk, queues hold few enough chunks that the source is not read far ahead", async () => {
  const pulled = async (last) => {
    const open = gate();
    const source = counted(300_000, (n) => n);
    const done = batch().chunk(1000).stage((rows) => rows).stage(() => open, last).drain(source);
    const count = await whenIdle(() => source.pulled);
    open.open();
    assert.equal((await done).succeeded, 300);
    return count;
  };
  assert.ok(await pulled({}) < 60_000);
  assert.ok(await pulled({ queueSize: 200 }) > 200_000);
});
