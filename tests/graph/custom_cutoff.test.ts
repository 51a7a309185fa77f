/** Custom stages in a run that gives up on some of its inputs. */
import assert from "node:assert/strict";
import { batch, RunError } from "../../mod.ts";
import { brief, endless } from "../support/places.ts";
import { gate, idle, range, test } from "../support/test.ts";

async function* pass(items) {
  for await (const item of items) yield item;
}

const take = (count, onReturn) =>
  async function* (items) {
    for await (const item of items) {
      yield item;
      if (--count === 0) return onReturn?.();
    }
  };

/** Item 4 passes items 0 to 3 and reaches `custom`. Then item 3 fails, and then the others go on. */
async function overtaken(custom) {
  const failed = gate();
  const error = await batch().stage(async (n) => {
    if (n < 3) await failed.then(idle);
    if (n === 3) throw await idle().then(() => new Error("no 3"));
    return n;
  }, { concurrency: 8 }).pipe(custom)
    .run(range(5), { ordered: false, maxFailures: 1, on: { failure: failed.open } })
    .catch((error) => error);
  assert.ok(error instanceof RunError);
  return error.results.map(({ value, error }) => error?.message ?? value);
}

test("in an unordered run, earlier inputs still pass a custom stage that has read a later one", async () => {
  assert.deepEqual(await overtaken(pass), [4, "no 3", 0, 1, 2]);
});

test("a custom stage that waits on such a later input does not hold up the run", async () => {
  assert.deepEqual(
    await overtaken(async function* (items) {
      for await (const item of items) await (yield item, gate());
    }),
    [4, "no 3"],
  );
});

test("a custom stage that holds such a later input does not give it out", async () => {
  assert.deepEqual(
    await overtaken(async function* (items) {
      yield* await Array.fromAsync(items);
    }),
    ["no 3"],
  );
});

test("a custom stage that is endless for such a later input is closed all the same", async () => {
  let closed = false;
  await overtaken(async function* (items) {
    try {
      for await (const item of items) for (;;) yield item;
    } finally {
      closed = true;
    }
  });
  assert.ok(closed);
});

for (const maxFailures of [undefined, 1]) {
  test(`after an early return, an attempt that could be retried is no failure (maxFailures: ${maxFailures})`, async () => {
    const [returned, calls] = [gate(), []];
    const results = await batch().stage(async (n) => {
      calls.push(n);
      if (n === 0) return idle().then(() => n);
      throw await returned.then(idle).then(() => new Error("try again"));
    }, { concurrency: 3, retry: { attempts: 5, delay: 0 } })
      .pipe(take(1, returned.open)).run(range(3), { maxFailures });
    assert.deepEqual([results.map(({ value }) => value), calls], [[0], [0, 1, 2]]);
  });
}

test("a failure after an early return does not bring earlier unneeded items back", async () => {
  const [returned, failed, calls] = [gate(), gate(), []];
  await assert.rejects(
    batch().stage(async (n) => {
      calls.push(n);
      if (n === 0) return idle().then(() => n);
      await (n === 1 ? failed : returned).then(idle);
      failed.open();
      throw new Error(n === 1 ? "try again" : "final");
    }, { concurrency: 3, retry: { delay: 0, when: ({ message }) => message !== "final" } })
      .pipe(take(1, returned.open))
      .run(range(3), { maxFailures: 1 }),
    /final/,
  );
  assert.deepEqual(calls, [0, 1, 2]);
});

test("the item that a custom stage holds when a later one returns counts as dropped", async () => {
  const { received, succeeded, dropped } = await batch().pipe(pass).pipe(take(3)).drain(range(100));
  assert.deepEqual([succeeded, dropped], [3, received - 3]);
});

test("the source is closed once every branch has returned", async () => {
  const source = endless();
  const values = await batch().pipe(take(2)).stage((n) => n + 10, { from: "input" }).pipe(take(3))
    .values(source);
  assert.deepEqual([values, source.closed], [[0, 10, 1, 11, 12], true]);
}, { deadline: 10_000 });

test("a source that is fed after the stage has returned is closed unread", async () => {
  const source = endless();
  const run = batch().pipe(take(1)).start();
  await run.feed(endless());
  await run.feed(source);
  assert.deepEqual([brief(await run.results()), source.pulled], [[0], 0]);
}, { deadline: 10_000 });

for (const ordered of [true, false]) {
  test(`cancelled items fail in and before a custom stage (ordered: ${ordered})`, async () => {
    const [hold, controller, read] = [gate(), new AbortController(), []];
    const run = batch().stage((n) => n).pipe(async function* (items) {
      for await (const item of items) yield (read.push(item), await hold, item);
    }).start({ ordered });
    for (const n of range(4)) run.push(n, n < 3 ? { signal: controller.signal } : {});
    await idle();
    controller.abort(new Error("no"));
    hold.open();
    assert.deepEqual([brief(await run.results()), read], [["!no", "!no", "!no", 3], [0, 3]]);
  });
}
