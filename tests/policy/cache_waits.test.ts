import assert from "node:assert/strict";
import { batch, cache } from "../../mod.ts";
import { gate, range, test, until } from "../support/test.ts";

function* rows({ count }) {
  for (let row = 0; row < count; row++) yield row;
}

test("an item that waited for its key does not wait for an equal one behind a paused generator", async () => {
  const items = [
    ...range(300).map((n) => ({ user: n % 5, query: n, count: 1 })),
    ...[["a", "first", 1], ["a", "same", 1], ["c", "long", 20_000], ["d", "same", 1]].map((
      [user, query, count],
    ) => ({ user, query, count })),
  ];
  const { succeeded } = await batch().stage(rows, {
    workers: 1,
    key: ({ user }) => user,
    cache: { key: ({ query }) => query },
  })
    .drain(items, { signal: AbortSignal.timeout(40_000) });
  assert.equal(succeeded, 20_303);
});

test("a run does not wait for a call that is stuck behind another run's stalled reader", async () => {
  const pipeline = batch().stage(rows, { workers: 1, cache: cache() });
  const items = range(320).map((n) => ({ n, count: n === 300 ? 50_000 : 1 }));
  let seen = 0;
  const stalled = pipeline.stream(items, { on: { result: () => seen++ } })[Symbol.asyncIterator]();
  try {
    await stalled.next();
    await until(() => seen > 300);
    assert.deepEqual(
      await pipeline.values(items.slice(301), { signal: AbortSignal.timeout(40_000) }),
      Array(19).fill(0),
    );
  } finally {
    await stalled.return();
  }
});

test("runs that share a cache and a signal start no call after it has aborted", async () => {
  const controller = new AbortController();
  let [asked, calls] = [0, 0];
  const pipeline = batch().stage(() => (calls++, gate()), {
    concurrency: 5,
    cache: cache({ key: (n) => (asked++, n) }),
  });
  const runs = range(6).map(() => pipeline.run(range(5), { signal: controller.signal }));
  await until(() => asked === 30);
  controller.abort();
  await Promise.allSettled(runs);
  assert.equal(calls, 5);
});
