import assert from "node:assert/strict";
import { batch, cache } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { brief, places } from "../support/places.ts";
import { gate, idle, range, test, until } from "../support/test.ts";

/** For each item, the number of the call that computed its value. */
function callsFor(items, options = {}) {
  let calls = 0;
  return batch().stage(() => calls++, { cache: options }).values(items);
}

for (const [place, options] of Object.entries(places)) {
  test(`equal inputs compute once, also while in flight, ${place}`, async () => {
    const results = [];
    const stats = await batch().stage(
      (_, { index }) => new Promise((resolve) => setTimeout(resolve, 5, index)),
      {
        ...options,
        concurrency: 2,
        cache: {},
      },
    ).drain(["a", "a", "b", "a", "b", "a"], { on: { result: (result) => results.push(result) } });
    assert.deepEqual([brief(results), stats.stages[0].cacheHits], [[0, 0, 2, 0, 2, 0], 4]);
  });
}

test("inputs are equal by structure, whatever the order of their properties", async () => {
  const make = (flip) => {
    const looped = { name: "loop" };
    looped.self = looped;
    return [
      flip ? { a: 1, b: { c: [2], d: 3 } } : { b: { d: 3, c: [2] }, a: 1 },
      new Map(flip ? [[1, 2], [3, 4]] : [[3, 4], [1, 2]]),
      new Date(5),
      new Uint8Array([1, 2]),
      new URL("file:///a"),
      looped,
      NaN,
      5n,
    ];
  };
  assert.deepEqual(await callsFor([...make(true), ...make(false)]), [...range(8), ...range(8)]);
});

test("inputs that only look alike are kept apart", async () => {
  class Secret {
    #value;
    constructor(value) {
      this.#value = value;
    }
    get value() {
      return this.#value;
    }
  }
  const items = [
    1,
    "1",
    1n,
    [1],
    ["1"],
    [[1]],
    [1, 2],
    [2, 1],
    ["1,2"],
    0,
    -0,
    null,
    undefined,
    "null",
    NaN,
    {},
    [],
    { a: undefined },
    { a: null },
    new Set([1]),
    new Map([[1, 1]]),
    new Date(1),
    new Date(2),
    /a/,
    /a/g,
    new Uint8Array([1]),
    new Int8Array([1]),
    new Uint8Array([1, 2]).subarray(1),
    () => 1,
    () => 1,
    Symbol("s"),
    Symbol("s"),
    new Secret(1),
    new Secret(2),
    new Error("a"),
    new Error("b"),
    new Blob(["a"]),
    new Blob(["b"]),
    new URLSearchParams("a=1"),
    new URLSearchParams("a=2"),
  ];
  assert.deepEqual(await callsFor(items), range(items.length));
});

test("key picks what identifies an item, and one that throws fails it", async () => {
  assert.deepEqual(
    await callsFor([{ id: 1, at: 1 }, { id: 1, at: 2 }, { id: 2 }], { key: ({ id }) => id }),
    [0, 0, 1],
  );
  await assert.rejects(callsFor([1], { key: () => assert.fail("no key") }), /no key/);
});

test("falsy values are kept, and failures are not", async () => {
  let calls = 0;
  const results = await batch().stage(() => calls++ === 0 ? assert.fail("once") : undefined, {
    cache: {},
  }).run([1, 1, 1]);
  assert.deepEqual([brief(results), calls], [["!once", undefined, undefined], 2]);
});

test("the least recently used entry goes first", async () => {
  assert.deepEqual(await callsFor([..."abacab"], { maxSize: 2 }), [0, 1, 0, 2, 0, 3]);
});

test("an entry is not used after its ttl", async () => {
  const clock = fakeClock();
  const shared = cache({ ttl: 10, ...clock.options });
  let calls = 0;
  const counting = batch().stage(() => calls++, { cache: shared });
  await counting.run([1]);
  await clock.advance(9);
  assert.equal(shared.has(1), true);
  await clock.advance(1);
  assert.deepEqual([shared.has(1), shared.stats().size, await counting.values([1])], [false, 0, [
    1,
  ]]);
});

test("maxMemory pushes old entries out, and a value too large for it pushes out none", () => {
  const shared = cache({ maxMemory: 1 });
  for (const n of range(3)) shared.set(n, new Uint8Array(400_000));
  shared.set(3, { text: "x".repeat(2_000_000) });
  assert.deepEqual([range(4).map((n) => shared.has(n)), shared.stats().evictions], [[
    false,
    true,
    true,
    false,
  ], 1]);
});

test("a shared cache outlives a run and keeps stages apart, while options last for one run", async () => {
  const shared = cache();
  let calls = 0;
  const twoStages = (option) =>
    batch().stage((n) => (calls++, n), { cache: option }).stage((n) => (calls++, -n), {
      cache: option,
    });
  for (const [option, expected] of [[shared, 2], [{}, 4]]) {
    calls = 0;
    const pipeline = twoStages(option);
    assert.deepEqual([await pipeline.values([1]), await pipeline.values([1]), calls], [
      [-1],
      [-1],
      expected,
    ]);
  }
  assert.deepEqual(shared.stats(), { size: 2, hits: 2, misses: 2, hitRate: 0.5, evictions: 0 });
  assert.deepEqual(await batch().stage((n) => n + 1, { cache: shared }).values([1]), [2]);
});

test("a shared cache has get, has, set, delete and clear", async () => {
  const shared = cache();
  const computing = batch().stage(({ n }) => n * 2, { cache: shared });
  assert.equal(shared.stats().hitRate, 0);
  shared.set({ n: 1 }, "given");
  assert.deepEqual(await computing.values([{ n: 1 }, { n: 2 }]), ["given", 4]);
  assert.deepEqual([shared.get({ n: 2 }), shared.get({ n: 3 }), shared.has({ n: 2 })], [
    4,
    undefined,
    true,
  ]);
  assert.deepEqual([shared.delete({ n: 1 }), shared.delete({ n: 1 })], [true, false]);
  assert.deepEqual(await computing.values([{ n: 1 }]), [2]);
  shared.clear();
  assert.deepEqual([shared.stats().size, shared.has({ n: 2 })], [0, false]);
});

test("a generator's values are replayed, and a filter's verdict is kept", async () => {
  let calls = 0;
  const values = await batch({ queueSize: 1, concurrency: 2 })
    .stage(function* (n) {
      calls++;
      yield* range(n);
    }, { cache: {} })
    .filter((n) => (calls++, n !== 1), { cache: {} })
    .values([4, 4, 0, 0, 4]);
  assert.deepEqual([values, calls], [[0, 2, 3, 0, 2, 3, 0, 2, 3], 2 + 4]);
});

test("a call that waits for an equal one goes on alone when that one's run is aborted", async () => {
  let calls = 0;
  const shared = batch().stage(() => calls++ === 0 ? gate() : "second", { cache: cache() });
  const [first, second] = [shared.start(), shared.start()];
  first.push(1);
  await until(() => calls === 1);
  const answer = second.submit(1);
  await until(() => second.stats().stages[0].busy === 1);
  await first.abort();
  assert.equal(await answer, "second");
  await second.stop();
});

test("an item does not inherit the signal or the timeout of the equal item it waits for", async () => {
  const controller = new AbortController();
  for (const options of [{ signal: controller.signal }, { timeout: 20 }]) {
    let calls = 0;
    const run = batch().stage(() => calls++ === 0 ? gate() : "own", { cache: {}, concurrency: 2 })
      .start();
    run.push(1, options);
    run.push(1);
    await until(() => calls > 0);
    controller.abort();
    assert.deepEqual((await run.results()).map(({ ok }) => ok), [false, true]);
  }
});

test("a run does not wait for another run's stalled reader", async () => {
  const shared = batch({ queueSize: 2 }).stage(function* () {
    yield* range(50);
  }, { cache: cache() });
  for await (const _ of shared.stream([1])) {
    await idle();
    assert.deepEqual(await shared.values([1], { signal: AbortSignal.timeout(8000) }), range(50));
    break;
  }
});

test("arrays that differ in a named property are different inputs", async () => {
  assert.deepEqual(await callsFor([..."a a".matchAll(/a/g), /a/.exec("a a"), ["a"]]), [0, 1, 0, 2]);
});

test("a value that throws when it is weighed is delivered, and not kept", async () => {
  const shared = cache({ maxMemory: 1 });
  const touchy = {
    get size() {
      throw new Error("touched");
    },
  };
  for (const fn of [() => touchy, async () => touchy]) {
    const values = await batch().stage(fn, { cache: shared }).values([1, 1]);
    assert.deepEqual(values.map((value) => value === touchy), [true, true]);
  }
  assert.equal(shared.stats().size, 0);
});

test("large binary inputs are told apart by any byte, and their keys are small", async () => {
  const file = (last) => Uint8Array.from({ length: 100_000 }, (_, at) => at === 99_999 ? last : 7);
  const shared = cache({ maxMemory: 0.01 });
  let calls = 0;
  await batch().stage(() => ++calls, { cache: shared }).run([1, 2, 1, 2, 3].map(file));
  assert.deepEqual([calls, shared.stats().size], [3, 3]);
});
