import assert from "node:assert/strict";
import { batch, CloneError, proxy, WorkerError } from "../../mod.ts";
import { gate, range, settled, test, until } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

testBoth("generators emit in order, however many values each has", async (isolation) => {
  const counts = [...range(1500).map((n) => n % 4), 5000, 0, 17, 16];
  const expected = counts.flatMap((count, index) => range(count).map((n) => index * 10_000 + n));
  const functions = [
    function* (count, { index }) {
      for (let n = 0; n < count; n++) yield index * 10_000 + n;
    },
    (count, { index }) =>
      Promise.resolve((async function* () {
        for (let n = 0; n < count; n++) yield index * 10_000 + n;
      })()),
  ];
  for (const [at, fn] of functions.entries()) {
    const options = { workers: 2, concurrency: 1 + at, isolation, queueSize: 50 };
    assert.deepEqual(await batch().stage(fn, options).values(counts), expected);
  }
});

testBoth("a stalled reader holds back a million values, and break ends them", async (isolation) => {
  let yielded = 0, closed = false;
  const tell = proxy({ at: (n) => void (yielded = n), closed: () => void (closed = true) });
  const stream = batch().stage(function* () {
    try {
      for (let n = 0; n < 1_000_000; n++) {
        if (n % 100 === 0) tell.at(n);
        yield n;
      }
    } finally {
      tell.closed();
    }
  }, { workers: 1, isolation, capture: { tell }, teardown() {} }).stream([0]);
  for await (const _ of stream) {
    await until(() => yielded > 0);
    assert.ok(await settled(() => yielded, 200) < 10_000, `${yielded} values were made`);
    break;
  }
  assert.ok(closed);
});

testBoth("a value is delivered while its generator waits", async (isolation) => {
  const seen = gate();
  const wait = proxy(() => seen);
  const values = [];
  const stream = batch().stage(async function* () {
    yield 1;
    await wait();
    yield 2;
  }, { workers: 1, isolation, capture: { wait } }).stream([0]);
  for await (const { value } of stream) seen.open(values.push(value));
  assert.deepEqual(values, [1, 2]);
});

testBoth("a generator that dies after emitting does not run again", async (isolation) => {
  const results = await batch().stage(function* (n) {
    yield n;
    if (n === 1) globalThis.process.exit(1);
  }, { workers: 1, isolation }).run(range(3));
  assert.deepEqual(results.map((result) => result.ok ? result.value : "died"), [0, 1, "died", 2]);
  assert.ok(results[2].error instanceof WorkerError);
});

testBoth("a yielded value that cannot cross ends its generator only", async (isolation) => {
  const results = await batch().stage(function* (n) {
    yield n;
    while (n === 0) yield () => n;
  }, { workers: 1, isolation }).run(range(2));
  assert.deepEqual(results.map(({ ok }) => ok), [true, false, true]);
  assert.ok(results[1].error instanceof CloneError);
});

test("a paused generator lends its slot to the retry of an earlier item", async () => {
  for (const recycle of [undefined, 1]) {
    const values = await batch().stage(function* (n, { attempt }) {
      if (n === 0 && attempt === 1) throw new Error("once");
      for (let i = 0; i < 3000; i++) yield n;
    }, { workers: 1, recycle, queueSize: 10, retry: { attempts: 2, delay: 100 } }).values(range(3));
    assert.deepEqual(values, range(9000).map((n) => Math.floor(n / 3000)));
  }
});

test("time spent paused does not count against a generator's timeout", async () => {
  const stream = batch().stage(function* () {
    for (let n = 0; n < 5000; n++) yield n;
  }, { workers: 1, isolation: "process", timeout: 1000, queueSize: 10 }).stream([0]);
  let count = 0;
  for await (const result of stream) {
    assert.ok(result.ok);
    if (count++ === 0) await new Promise((resolve) => setTimeout(resolve, 1300));
  }
  assert.equal(count, 5000);
});
