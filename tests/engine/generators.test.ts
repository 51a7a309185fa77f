import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief, places } from "../support/places.ts";
import { gate, idle, range, test, until, whenIdle } from "../support/test.ts";

for (const [place, options] of Object.entries(places)) {
  test(`a generator emits zero or more values in order, and a throw keeps those before it, ${place}`, async () => {
    const results = await batch().stage(async function* (n) {
      for (let i = 0; i < n; i++) yield await [n, i];
      if (n === 1) throw new Error("after one");
      return "not a value";
    }, { ...options, concurrency: 2 }).run([3, 0, 1, 2]);
    assert.deepEqual(brief(results), [[3, 0], [3, 1], [3, 2], [1, 0], "!after one", [2, 0], [
      2,
      1,
    ]]);
    assert.deepEqual(results.map(({ index }) => index), [0, 0, 0, 2, 2, 3, 3]);
    assert.equal(results[4].input, 1);
  });
}

test("a function may return a generator for some items and a value for others", async () => {
  function* upTo(n) {
    yield* range(n);
  }
  const mixed = batch().stage(
    (n) => n === 1 ? "one" : n === 2 ? upTo(n) : Promise.resolve(upTo(n)),
    { concurrency: 3 },
  );
  assert.deepEqual(await mixed.values([3, 1, 2]), [0, 1, 2, "one", 0, 1]);
});

test("a value goes on before its generator has ended", async () => {
  const arrived = gate();
  const values = await batch().stage(async function* () {
    yield 1;
    await arrived;
    yield 2;
  }).stage((n) => (arrived.open(), n)).values([0]);
  assert.deepEqual(values, [1, 2]);
});

test("one failed value does not stop the generator's others", async () => {
  const results = await batch().stage(function* () {
    yield* range(3);
  }).stage((n) => n === 1 ? Promise.reject(new Error("one")) : n).run([0]);
  assert.deepEqual(brief(results), [0, "!one", 2]);
});

for (const ordered of [true, false]) {
  test(`an endless generator is held back by the reader and closed by break, ordered: ${ordered}`, async () => {
    let [made, closed] = [0, false];
    const counting = batch({ queueSize: 10 }).stage(function* () {
      try {
        for (;;) yield made++;
      } finally {
        closed = true;
      }
    }).stage((n) => n);
    for await (const { value } of counting.stream([0], { ordered })) {
      if (value < 500) continue;
      assert.ok(await whenIdle(() => made) <= 501 + 22, `${made} made`);
      break;
    }
    assert.ok(closed);
  });
}

test("a generator behind a slow item is held back until its turn", async () => {
  const first = gate();
  let made = 0;
  const values = batch().stage(async function* (n) {
    if (n === 0) await first;
    for (let i = 0; i < 200; i++) yield (made++, n * 200 + i);
  }, { concurrency: 3, queueSize: 10 }).values(range(3));
  await until(() => made > 0);
  assert.ok(await whenIdle(() => made) <= 2 * 13, `${made} made`);
  first.open();
  assert.deepEqual(await values, range(600));
});

test("generators of generators end with the smallest queues", async () => {
  function* digits(n) {
    for (let i = 0; i < 10; i++) yield n * 10 + i;
  }
  const values = await batch({ queueSize: 1, concurrency: 3 }).stage(digits).stage(digits).values(
    range(10),
  );
  assert.deepEqual(values, range(1000));
});

test("a cancelled generator's finally is through before teardown and the run's end", async () => {
  const log = [];
  const holding = batch({ queueSize: 2 }).stage(async function* () {
    try {
      for (;;) yield 1;
    } finally {
      await idle();
      log.push("finally");
    }
  }, { teardown: () => log.push("teardown") });
  for await (const _ of holding.stream([0])) {
    await idle();
    break;
  }
  assert.deepEqual(log, ["finally", "teardown"]);
});
