import assert from "node:assert/strict";
import { batch, RunError } from "../../mod.ts";
import { brief, endless, places } from "../support/places.ts";
import { gate, idle, range, test } from "../support/test.ts";

const everyThird = (n) => {
  if (n % 3 === 2) throw new Error(`no ${n}`);
  return n;
};

const errorOf = (promise) => promise.then(() => assert.fail("it resolved"), (error) => error);

for (const [place, options] of Object.entries(places)) {
  test(`the nth failure closes the source and rejects with the results so far, ${place}`, async () => {
    const source = endless();
    const error = await errorOf(
      batch().stage(everyThird, { ...options, workers: options.workers && 1 }).run(source, {
        maxFailures: 2,
      }),
    );
    assert.ok(error instanceof RunError && source.closed);
    assert.match(error.message, /maxFailures \(2\).*"everyThird".*no 5/);
    assert.equal(error.cause.message, "no 5");
    assert.deepEqual(brief(error.results).slice(0, 6), [0, 1, "!no 2", 3, 4, "!no 5"]);
  });
}

test("a run with fewer failures resolves, and one with just as many rejects", async () => {
  assert.equal((await batch().stage(everyThird).run(range(6), { maxFailures: 3 })).length, 6);
  await assert.rejects(batch().stage(everyThird).drain(range(6), { maxFailures: 2 }), RunError);
});

test("earlier inputs finish, through later stages and chunks, and no later one starts", async () => {
  const calls = [];
  const error = await errorOf(
    batch().stage((n) => (calls.push(n), everyThird(n))).stage((n) => idle().then(() => n)).chunk(
      10,
    ).run(range(50), { maxFailures: 1 }),
  );
  assert.deepEqual([calls, brief(error.results)], [[0, 1, 2], ["!no 2", [0, 1]]]);
});

test("a stream gives the results so far and then throws", async () => {
  const seen = [];
  await assert.rejects(async () => {
    for await (const result of batch().stage(everyThird).stream(endless(), { maxFailures: 1 })) {
      seen.push(result);
    }
  }, RunError);
  assert.deepEqual(brief(seen), [0, 1, "!no 2"]);
});

test("attempts that a retry makes good are no failures", async () => {
  const flaky = batch().stage((n, { attempt }) => attempt === 1 ? assert.fail() : n, {
    retry: { delay: 0 },
  });
  assert.deepEqual(brief(await flaky.run(range(3), { maxFailures: 1 })), range(3));
});

test("a live run takes no more, and tells a waiting submit why", async () => {
  const run = batch().stage(everyThird).start({ maxFailures: 1 });
  const [first, second] = await Promise.all([errorOf(run.submit(2)), errorOf(run.submit(3))]);
  assert.equal(first.message, "no 2");
  assert.throws(() => run.push(4), /maxFailures/);
  await assert.rejects(run.results(), /maxFailures/);
  assert.match(second.message, /maxFailures/);
});

test("it also ends the rows that a generator reads from one input", async () => {
  const rows = endless();
  const reading = batch({ queueSize: 10 }).stage(() => rows[Symbol.iterator]()).stage(everyThird);
  const error = await errorOf(
    reading.run(["file"], { maxFailures: 2, signal: AbortSignal.timeout(5000) }),
  );
  assert.ok(error instanceof RunError && rows.closed);
  assert.deepEqual(brief(error.results).slice(0, 6), [0, 1, "!no 2", 3, 4, "!no 5"]);
  assert.ok(error.results.length < 50);
});

for (const [place, options] of Object.entries(places)) {
  test(`a generator that is ended after it gave values does not count as dropped, ${place}`, async () => {
    let stats;
    const error = await errorOf(
      batch({ queueSize: 10 })
        .stage(function* () {
          for (let n = 0;; n++) yield n;
        }, options)
        .stage(everyThird)
        .run(["file"], { maxFailures: 1, on: { end: (end) => stats = end.stats } }),
    );
    assert.deepEqual(brief(error.results), [0, 1, "!no 2"]);
    const [rows, checked] = stats.stages;
    assert.equal(rows.dropped, 0);
    assert.equal(checked.dropped, rows.emitted - 3);
    assert.equal(stats.dropped, checked.dropped);
  });
}

test("later inputs that wait at the rate limit or in a backoff are not called", async () => {
  const calls = [];
  const signal = AbortSignal.timeout(8000);
  const limited = batch().stage((n) => (calls.push(n), everyThird(n)), {
    concurrency: 8,
    rateLimit: { count: 3, per: 3_600_000 },
  });
  await assert.rejects(limited.run(range(20), { maxFailures: 1, signal }), RunError);
  assert.deepEqual(calls, [0, 1, 2]);

  const waiting = gate();
  const patient = batch().stage(
    (n) => n ? assert.fail("again") : waiting.then(() => assert.fail("final")),
    {
      concurrency: 2,
      retry: { delay: 30_000, when: ({ message }) => message === "again" },
    },
  );
  await assert.rejects(
    patient.run([0, 1], { maxFailures: 1, signal, on: { retry: waiting.open } }),
    RunError,
  );
});

test("rows before the failing one finish, though they come from the same input", async () => {
  const failed = gate();
  const error = await errorOf(
    batch()
      .stage(() => endless()[Symbol.iterator]())
      .stage((n) => n ? n : failed.then(() => n), { concurrency: 4 })
      .stage((n) => (n === 2 && failed.open(), everyThird(n)), { concurrency: 2 })
      .run(["file"], { maxFailures: 1 }),
  );
  assert.deepEqual(brief(error.results).slice(0, 3), [0, 1, "!no 2"]);
});

for (const first of [0, 2]) {
  test(`a custom stage that fails at item ${first} is given no later item`, async () => {
    const read = [];
    const custom = batch().pipe(async function* (items) {
      for await (const n of items) yield read.push(n) > first ? assert.fail("no") : n;
    });
    await assert.rejects(custom.run(range(200), { maxFailures: 1 }), RunError);
    assert.deepEqual(read, range(first + 1));
  }, { deadline: 10_000 });
}

test("a join is not made of the branches that were left", async () => {
  const error = await errorOf(
    batch().stage(everyThird, { name: "a" }).chunk({ size: 1, needs: ["a", "input"] })
      .run(range(20), { maxFailures: 1 }),
  );
  assert.deepEqual(brief(error.results), [[{ a: 0, input: 0 }], [{ a: 1, input: 1 }], "!no 2"]);
});

for (const fails of [true, false]) {
  test(`an item that is cut off in one branch counts once if the other ${fails ? "fails" : "ends"}`, async () => {
    const [first, second] = [gate(), gate()];
    const run = batch()
      .stage((n) => n, { name: "fork" })
      .stage(() => first.then(() => assert.fail("left")), { name: "left", from: "fork" })
      .stage((n) => n === 1 && second.then(() => assert.ok(!fails, "right")), {
        name: "right",
        from: "fork",
        concurrency: 2,
      })
      .stage((both) => both, { needs: ["left", "right"] })
      .start({ maxFailures: 1 });
    await Promise.all([run.push(0), run.push(1)]);
    const ended = assert.rejects(run.stop(), /maxFailures/);
    await idle();
    first.open();
    await idle();
    second.open();
    await ended;
    const { received, succeeded, failed, dropped } = run.stats();
    assert.deepEqual([received, succeeded, failed, dropped], [2, 0, ...fails ? [2, 0] : [1, 1]]);
  });
}

for (const fails of [true, false]) {
  test(`an item that is cut off before two joins has one outcome if a branch ${fails ? "fails" : "ends"}`, async () => {
    const [first, second] = [gate(), gate()];
    const run = batch()
      .stage((n) => n, { name: "fork" })
      .stage(() => first.then(() => assert.fail("shared")), { name: "shared", from: "fork" })
      .stage((n) => n, { name: "left", from: "fork" })
      .stage((n) => n === 1 && second.then(() => assert.ok(!fails, "right")), {
        name: "right",
        from: "fork",
        concurrency: 2,
      })
      .stage((both) => both, { needs: ["shared", "left"] })
      .stage((both) => both, { needs: ["shared", "right"] })
      .start({ maxFailures: 1 });
    const errors = Promise.all([0, 1].map((n) => errorOf(run.submit(n))));
    const ended = assert.rejects(run.stop(), /maxFailures/);
    await idle();
    first.open();
    await idle();
    second.open();
    await ended;
    const { failed, dropped } = run.stats();
    assert.deepEqual([failed, dropped], fails ? [2, 0] : [1, 1]);
    const [earlier, later] = await errors;
    assert.equal(earlier.message, "shared");
    assert.match(later.message, fails ? /^right$/ : /maxFailures/);
  });
}
