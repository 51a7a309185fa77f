import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief, places } from "../support/places.ts";
import { gate, range, test, turns, until, whenIdle } from "../support/test.ts";

for (const [place, options] of Object.entries(places)) {
  test(`items with one key go to one worker, one at a time, in order, ${place}`, async () => {
    const values = await batch().stage(async (n, { state }) => {
      const before = state.get(n % 5) ?? [];
      await new Promise((resolve) => setTimeout(resolve, n % 3));
      return state.set(n % 5, [...before, n]).get(n % 5);
    }, { ...options, concurrency: 3, key: (n) => ({ group: n % 5 }), setup: () => new Map() })
      .values(range(40));
    assert.deepEqual(values, range(40).map((n) => range(n + 1).filter((m) => m % 5 === n % 5)));
  });
}

test("a key's items keep input order behind a stage that shuffles them", async () => {
  const seen = [];
  await batch().stage((n) => turns(5 - n % 6).then(() => n), { concurrency: 6 })
    .stage((n) => seen.push(n), { concurrency: 4, key: () => "one" }).run(range(12));
  assert.deepEqual(seen, range(12));
});

for (const ordered of [true, false]) {
  test(`a slow key does not stall the others before the window is full, ordered: ${ordered}`, async () => {
    const hold = gate();
    const seen = [];
    const running = batch().stage((n) => (seen.push(n), n % 2 ? n : hold.then(() => n)), {
      concurrency: 2,
      key: (n) => n % 2,
    })
      .values(range(200), { ordered });
    await until(() => seen.length === 101);
    assert.equal(await whenIdle(() => seen.length), 101);
    hold.open();
    assert.deepEqual((await running).sort((a, b) => a - b), range(200));
  });
}

test("a key waits for its item's retries, and goes on after a failure", async () => {
  const calls = [];
  await batch().stage((n) => (calls.push(n), n === 0 && assert.fail()), {
    concurrency: 4,
    key: () => 1,
    retry: { delay: 2 },
  }).run(range(3));
  assert.deepEqual(calls, [0, 0, 0, 1, 2]);
});

test("a key keeps its order across its worker's replacement", async () => {
  const log = new Int32Array(new SharedArrayBuffer(4 * 13));
  await batch().stage((n) => void (log[Atomics.add(log, 12, 1)] = n), {
    workers: 2,
    isolation: "thread",
    recycle: 4,
    key: (n) => n % 2,
    capture: { log },
  }).values(range(12));
  for (const key of [0, 1]) {
    const ofKey = (numbers) => numbers.filter((n) => n % 2 === key);
    assert.deepEqual(ofKey([...log.slice(0, 12)]), ofKey(range(12)));
  }
});

test("thousands of keys each stay with one worker", async () => {
  const workers = await batch().stage((_, { state }) => state, {
    workers: 2,
    key: (n) => n % 1500,
    setup: () => Math.random(),
  }).values(range(3000));
  assert.deepEqual(workers.slice(1500), workers.slice(0, 1500));
  assert.equal(new Set(workers).size, 2);
});

test("a key that throws fails its item alone", async () => {
  const results = await batch().stage((n) => n, { key: (n) => n === 1 ? assert.fail("no key") : n })
    .run(range(3));
  assert.deepEqual(brief(results), [0, "!no key", 2]);
});

test("an async key is refused rather than make every item its own key", async () => {
  await assert.rejects(
    batch().stage((n) => n, { key: () => Promise.resolve(1) }).values([1]),
    /promise/i,
  );
});
