import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { batch, cache } from "../../mod.ts";
import { turn } from "../support/clock.ts";
import { places } from "../support/places.ts";
import { gate, range, test, until } from "../support/test.ts";

const storage = new AsyncLocalStorage();

/** `see(what, item)` notes where the context is not the one that `owner(item)` names. */
function witness(owner = (item) => item) {
  const seen = new Set();
  const wrong = new Set();
  const see = (what, item) => {
    seen.add(what);
    if (storage.getStore() !== owner(item)) {
      wrong.add(`${what} of ${item} saw ${storage.getStore()}`);
    }
    return item;
  };
  return {
    see,
    check: (count) => assert.deepEqual([[...wrong].slice(0, 5), seen.size], [[], count]),
  };
}

for (const [place, options] of Object.entries(places)) {
  for (const ordered of [true, false]) {
    test(`every callback sees its own submit's context after a stage ${place}, ordered: ${ordered}`, async () => {
      const { see, check } = witness();
      const pipeline = batch()
        .stage((n) => n % 7 ? n : Promise.reject(Object.assign(new Error("no"), { n })), {
          ...options,
          retry: { attempts: 2, delay: 0, when: ({ n }) => see("retry.when", n) >= 0 },
          fallback: (n) => see("fallback", n),
          concurrency: 8,
        })
        .stage(async (n) => (see("function", n), await turn(), see("after await", n)), {
          concurrency: 3,
          when: (n) => see("when", n) >= 0,
          key: (n) => see("key", n) % 5,
          cache: { key: (n) => see("cache.key", n) },
          rateLimit: { count: 200, per: 2 },
        })
        .stage((n) => ({ then: (resolve) => resolve(see("then", n)) }))
        .stage(function* (n) {
          yield see("first step", n);
          see("later step", n);
        }, { queueSize: 1 });
      const on = {
        result: ({ index }) => see("result", index),
        retry: ({ index }) => see("retry", index),
      };
      const run = storage.run("run", () => pipeline.start({ ordered, on }));
      assert.deepEqual(
        await Promise.all(range(600).map((n) => storage.run(n, () => run.submit(n)))),
        range(600),
      );
      await run.stop();
      check(12);
    });
  }
}

test("a chunk, a fed source and the end have the run's context, and an item's callbacks its own", async () => {
  const { see, check } = witness((item) => typeof item === "number" ? item : "run");
  const run = storage.run("run", () =>
    batch()
      .stage((item) => see("stage", item), { teardown: () => see("teardown") })
      .chunk({
        size: 4,
        by: (item) => see("by", item) && 0,
        weight: (item) => (see("weight", item), 1),
        maxWeight: 9,
      })
      .stage((items) => see("chunk", items))
      .start({ on: { end: () => see("end") } }));
  for (const n of range(30)) await storage.run(n, () => run.push(n));
  await storage.run("feeder", () => run.feed(["a", "b"]));
  await storage.run("closer", () => run.results());
  check(6);
});

test("an item that is fed back has its parent's context", async () => {
  const { see, check } = witness(Math.abs);
  const run = batch().stage((n, ctx) => see("stage", n) > 0 && ctx.push(-n)).start();
  for (const n of range(20)) storage.run(n, () => run.push(n));
  assert.equal((await run.results()).length, 39);
  check(1);
});

test("a listener of ctx.signal sees its item's context, whoever cancels it", async () => {
  const heard = gate();
  const started = gate();
  const run = batch().stage((_, { signal }) => {
    signal.addEventListener("abort", () => heard.open(storage.getStore()));
    started.open();
    return heard;
  }).start();
  const controller = new AbortController();
  storage.run("owner", () => run.push(0, { signal: controller.signal }));
  await started;
  storage.run("other", () => controller.abort());
  assert.equal(await heard, "owner");
  await run.stop();
});

for (const outcome of ["value", "failure"]) {
  test(`runs that wait for one call in a shared cache keep their contexts after a ${outcome}`, async () => {
    const hold = gate();
    const seen = [];
    let asked = 0;
    const pipeline = batch()
      .stage(() => hold.then(() => outcome === "value" || assert.fail()), {
        cache: cache({ key: () => (asked++, 0) }),
      })
      .stage(() => storage.getStore(), { when: () => seen.push(storage.getStore()) });
    const on = { failure: () => seen.push(storage.getStore()) };
    const runs = range(4).map((n) =>
      storage.run(n, () => pipeline.run([0], { ordered: false, on }))
    );
    await until(() => asked === 4);
    hold.open();
    const values = (await Promise.all(runs)).map(([{ value }]) => value);
    assert.deepEqual(seen.sort(), range(4));
    assert.deepEqual(values, range(4).map((n) => outcome === "value" ? n : undefined));
  });
}
