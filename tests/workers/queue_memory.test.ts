import assert from "node:assert/strict";
import { batch, pool } from "../../mod.ts";
import { gate, range, settled, test, until, whenIdle } from "../support/test.ts";

const [SMALL, LARGE, BYTES] = [6000, 1500, 2 ** 17];
/** Room for 16 large values. The samples of the estimate, and the messages on their way, add some dozens. */
const options = { queueMemory: 2 };
const MOST = 200;
/** The workers are other threads, so it takes real time to see that they have stopped. */
const QUIET = 100;
const deadline = { deadline: 30_000 };

/** A stage whose results turn large. With `waitsAt`, that item is held until `release`. */
function growing(workers, waitsAt = -1) {
  const [CALLS, TURNED, MADE, TURN, GO] = [0, 1, 2, 3, 4];
  const cells = new Int32Array(new SharedArrayBuffer(20));
  const grow = (n) => {
    Atomics.add(cells, CALLS, 1);
    if (n === waitsAt) Atomics.wait(cells, GO, 0);
    if (n < SMALL) return { n };
    Atomics.store(cells, TURNED, 1);
    Atomics.wait(cells, TURN, 0);
    Atomics.add(cells, MADE, 1);
    return { n, body: new Uint8Array(BYTES) };
  };
  const count = (cell) => () => Atomics.load(cells, cell);
  const open = (cell) => (Atomics.store(cells, cell, 1), Atomics.notify(cells, cell));
  const capture = { cells, waitsAt, SMALL, BYTES, CALLS, TURNED, MADE, TURN, GO };
  return {
    stage: [grow, { workers, capture }],
    made: count(MADE),
    /** Lets the pool take all the calls that it would if they were small, and counts those that it makes. */
    async turnLarge() {
      // Not until every small call is made: one that was handed back may find both workers blocked.
      await until(count(TURNED));
      await settled(count(CALLS), QUIET);
      open(TURN);
      await until(() => count(MADE)() > 0);
      return settled(count(MADE), QUIET);
    },
    release: () => open(GO),
  };
}

for (const chained of [false, true]) {
  const where = chained ? "a chain" : "a worker stage";
  test(`${where} stops when its results turn large and the next stage has no room`, async () => {
    const workers = chained ? pool(2) : 2;
    const { stage, made, turnLarge } = growing(workers);
    const opened = gate();
    let [taken, most] = [0, 0];
    const done = (chained ? batch().stage((n) => n, workers) : batch())
      .stage(...stage)
      .stage(async ({ n, body }) => {
        if (body) await opened;
        if (body) most = Math.max(most, made() - taken++);
        return n;
      })
      .values(range(SMALL + LARGE), options);
    await turnLarge();
    opened.open();
    assert.deepEqual(await done, range(SMALL + LARGE));
    assert.ok(most <= MOST, `${most} large results waited`);
    if (chained) await workers.close();
  }, deadline);
}

test("results that turn large do not pile up behind a slow earlier item", async () => {
  const { stage, turnLarge, release } = growing(2, SMALL - 1);
  const seen = [];
  const done = batch().stage(...stage).drain(range(SMALL + LARGE), {
    ...options,
    on: { result: ({ value }) => seen.push(value.n) },
  });
  const waited = await turnLarge();
  release();
  await done;
  assert.deepEqual(seen, range(SMALL + LARGE));
  assert.ok(waited <= MOST, `${waited} large results waited`);
}, deadline);

test("a range of an asynchronous source ends when its items turn large", async () => {
  const body = "x".repeat(2 ** 20);
  const cells = new Int32Array(new SharedArrayBuffer(4));
  let pulled = 0;
  async function* source() {
    for (const n of range(30_000)) yield { n };
    for (;;) yield { n: pulled++, body };
  }
  const run = batch()
    .stage(({ n, body }) => (body && Atomics.wait(cells, 0, 0), n), {
      workers: 1,
      capture: { cells },
    })
    .start({ ...options, keep: false });
  run.feed(source()).catch(() => {});
  await until(() => pulled > 0);
  const count = await whenIdle(() => pulled);
  Atomics.store(cells, 0, 1);
  Atomics.notify(cells, 0);
  await run.abort();
  assert.ok(count <= MOST, `${count} large items were pulled`);
}, deadline);

test("a few large values among streamed numbers count while they wait for the reader", async () => {
  const COUNT = 400_000;
  // Where the ranges end differs from run to run, and with it which values a sample could miss.
  for (const offset of range(3)) {
    const run = batch()
      .stage((n) => n % 100 === offset ? new Uint8Array(2 ** 16) : n, {
        workers: 2,
        queueSize: COUNT,
        capture: { offset },
      })
      .start(options);
    const reader = run[Symbol.asyncIterator]();
    run.feed(range(COUNT)).catch(() => {});
    await reader.next();
    const unread = await settled(() => run.stats().succeeded, QUIET);
    await reader.return();
    assert.ok(unread / 100 <= 1000, `${unread / 100} large results waited`);
  }
}, deadline);
