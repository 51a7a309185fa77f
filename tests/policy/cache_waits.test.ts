import assert from "node:assert/strict";
import { batch, cache, proxy, rateLimit } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { gate, idle, range, test, turns, until } from "../support/test.ts";
import { withPool } from "../support/workers.ts";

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

async function* links(url) {
  yield `${url}#1`;
  yield `${url}#2`;
}

test(
  "an item that waits for an equal one does not keep that one's generator from its slot",
  async () => {
    const clock = fakeClock();
    const rateLimit = { count: 1, per: 200, key: (url) => url[0] };
    const stages = batch().stage(links, { cache: {}, rateLimit });
    assert.deepEqual(
      await clock.finish(stages.values(["ha", "hb", "hb"], clock.options)),
      ["ha#1", "ha#2", "hb#1", "hb#2", "hb#1", "hb#2"],
    );
  },
  { deadline: 10_000 },
);

for (const ordered of [true, false]) {
  test(`nor does it when "auto" has lowered the concurrency (ordered: ${ordered})`, async () => {
    const [refused, begun] = [gate(), gate()];
    const run = batch().stage(async function* (query) {
      if (query === "busy") throw await refused, Object.assign(new Error("busy"), { status: 429 });
      await begun;
      yield* range(3000);
    }, { concurrency: "auto", cache: {} }).stage((n) => Promise.resolve(n)).start({ ordered });
    for (const query of ["busy", "a", "a", "a", "a"]) run.push(query);
    await idle();
    refused.open();
    await idle();
    begun.open();
    assert.equal((await run.results()).length, 1 + 4 * 3000);
  }, { deadline: 10_000 });
}

const waits = {
  "its retry": { retry: { attempts: 2, delay: 100 } },
  "a rate limit": { concurrency: 4, rateLimit: { count: 1, per: 100 } },
};

for (const [what, options] of Object.entries(waits)) {
  for (const pausedFirst of [true, false]) {
    const when = pausedFirst ? "before" : "after";
    test(
      `a run that is paused ${when} another begins does not hold it, with an item that waits for ${what}`,
      async () => {
        const clock = fakeClock();
        let calls = 0;
        const stages = batch().stage((n) => {
          if (++calls === 1 && options.retry) throw new Error("once");
          return n;
        }, { ...options, cache: cache() });
        const paused = stages.start(clock.options);
        for (const n of options.retry ? [1] : [0, 1]) paused.push(n);
        await until(() => calls === 1);
        if (pausedFirst) paused.pause();
        const other = stages.values([1], clock.options);
        await idle();
        paused.pause();
        assert.deepEqual(await clock.finish(other), [1]);
        paused.resume();
        assert.equal((await clock.finish(paused.results())).at(-1).value, 1);
      },
      { deadline: 10_000 },
    );
  }
}

test("a run takes another run's failure only if it would have made no more attempts", async () => {
  const shared = cache();
  const failed = gate();
  let calls = 0;
  const fail = () => (calls++, failed.then(() => Promise.reject(new Error("down"))));
  const runs = [];
  for (const attempts of [1, 1, 3]) {
    runs.push(batch().stage(fail, { cache: shared, retry: { attempts, delay: 0 } }).run([0]));
    await idle();
  }
  failed.open();
  const results = await Promise.all(runs);
  assert.deepEqual([results.map(([{ attempts }]) => attempts), calls], [[1, 1, 3], 4]);
});

test("a run is not refused by the breaker of another run that shares its cache", async () => {
  const clock = fakeClock();
  let calls = 0;
  const stages = batch().stage((n) => calls++ === 0 ? Promise.reject(new Error("down")) : n, {
    cache: cache(),
    breaker: { threshold: 1 },
    retry: { attempts: 2, delay: 100 },
  });
  const first = stages.run([7], clock.options);
  await until(() => calls === 1);
  const [[refused], [served]] = await clock.finish(
    Promise.all([first, stages.run([7], clock.options)]),
  );
  assert.deepEqual([refused.error.name, served.value], ["CircuitOpenError", 7]);
});

for (const begun of [true, false]) {
  test(`equal items share one call beside a paused run's, which has ${begun ? "" : "not "}begun`, async () => {
    const mayEnd = gate();
    let calls = 0;
    const stages = batch().stage(() => ++calls === 1 && !begun ? null.fails : mayEnd, {
      cache: cache(),
      concurrency: 64,
      retry: { attempts: 2, delay: 0 },
    });
    const paused = stages.start({ on: { retry: () => paused.pause() } });
    paused.push("token");
    await until(() => calls === 1);
    paused.pause();
    const other = stages.values(range(500).map(() => "token"));
    await until(() => calls === (begun ? 1 : 2));
    await idle();
    mayEnd.open();
    await other;
    await paused.abort();
    assert.equal(calls, begun ? 1 : 2);
  });
}

const earlyEnds = {
  "its retry.when declines": [{ retry: { attempts: 5, when: () => false } }, {}],
  "it has no retry": [{ retry: 1 }, {}],
  "it reaches maxFailures": [{ concurrency: 2 }, { maxFailures: 1 }],
  "its own breaker opens": [{ breaker: { threshold: 1 } }, {}],
};

for (const [why, [options, runOptions]] of Object.entries(earlyEnds)) {
  for (
    const fallback of [undefined, (item, error) => item === "bad" ? Promise.reject(error) : "?"]
  ) {
    const what = fallback ? "fallback" : "failure";
    test(`a run does not get the ${what} of another that gives up early because ${why}`, async () => {
      const [badFails, mayFail] = [gate(), gate()];
      let calls = 0;
      const fn = async (item) => {
        if (item === "bad") throw await badFails, new Error("bad");
        if (calls++ === 0) throw await mayFail, new Error("once");
        return "real";
      };
      const usual = { cache: cache(), fallback, retry: { attempts: 5, delay: 0 } };
      const items = runOptions.maxFailures ? ["bad", "same"] : ["same"];
      const first = batch().stage(fn, { ...usual, ...options }).start(runOptions);
      for (const item of items) first.push(item);
      await until(() => calls === 1);
      const second = batch().stage(fn, usual).values(["same"]);
      await idle();
      badFails.open();
      await until(() => first.stats().stages[0].failed === items.length - 1);
      mayFail.open();
      assert.deepEqual(await second, ["real"]);
      await first.abort();
    });
  }
}

test("a nested run does not wait for an equal call that needs its caller's slot", async () => {
  const clock = fakeClock();
  // 2 waits for its key, so 1 gets the slot, and then needs 2.
  const stages = batch().stage(async (n) => {
    if (n !== 1) return n;
    await new Promise((resolve) => clock.after(20, resolve));
    return 10 * (await stages.values([2], clock.options))[0];
  }, { cache: cache(), rateLimit: { count: 1, per: 5, key: (n) => n % 2 } });
  assert.deepEqual(await clock.finish(stages.values([0, 2, 1], clock.options)), [0, 2, 20]);
}, { deadline: 10_000 });

test("nor for one that needs its caller's turn in an inline run", async () => {
  const lookUp = batch().stage((n) => turns(1).then(() => n), { cache: cache(), concurrency: 4 });
  const job = lookUp.stage(async (n) => (await lookUp.values([n + 4]))[0]);
  assert.deepEqual(await job.values(range(20), { inline: true }), range(24).slice(4));
}, { deadline: 10_000 });

test("an item does not wait behind an equal one with a lower priority", async () => {
  const clock = fakeClock();
  const called = [];
  const options = { cache: {}, concurrency: 100, rateLimit: { count: 1, per: 10 } };
  const run = batch().stage((n) => called.push(n), options)
    .start({ ordered: false, ...clock.options });
  for (const n of range(50)) run.push(n);
  await until(() => called.length === 1);
  await clock.finish(run.submit(49, { priority: 100 }));
  await run.abort();
  assert.deepEqual(called, [0, 49]);
});

test(
  "a nested run does not wait for an equal call that was sent ahead to its caller's worker",
  async () => {
    const nested = proxy((n) => stages.values([n]));
    const stages = batch().stage((n) => n === 2000 ? nested(2001).then(([value]) => value) : n, {
      workers: 1,
      cache: cache(),
      capture: { nested },
    });
    assert.deepEqual(await stages.values(range(5000)), range(5000).with(2000, 2001));
  },
  { deadline: 15_000 },
);

test("runs share a failure that the retry.when of each rules out", async () => {
  const mayFail = gate();
  const shared = cache();
  let calls = 0;
  const lookUp = () => (calls++, mayFail.then(() => Promise.reject(new Error("404"))));
  const runs = range(20).map(() =>
    batch().stage(lookUp, { cache: shared, retry: { when: () => false } }).run(["gone"])
  );
  await until(() => calls > 0);
  await idle();
  mayFail.open();
  await Promise.all(runs);
  assert.equal(calls, 1);
});

for (const concurrency of [1, "auto"]) {
  test(`runs wait together for a Retry-After (concurrency: ${concurrency})`, async () => {
    const clock = fakeClock();
    const busy = Object.assign(new Error("busy"), { headers: { "retry-after": "1" } });
    let calls = 0;
    const stages = batch().stage(() => ++calls === 1 ? Promise.reject(busy) : "ok", {
      cache: cache(),
      retry: 3,
      concurrency,
    });
    await clock.finish(Promise.all(range(20).map(() => stages.values(["key"], clock.options))));
    assert.equal(calls, 2);
  });
}

test("a pause lets another run go at once, although the call waits for a limit", async () => {
  const clock = fakeClock();
  const options = { cache: cache(), concurrency: 2, rateLimit: { count: 1, per: 60_000 } };
  const stages = batch().stage((n) => n, options);
  const paused = stages.start(clock.options);
  for (const n of [0, 1]) paused.push(n);
  await idle();
  const other = stages.values([1], clock.options);
  await idle();
  paused.pause();
  assert.deepEqual(await other, [1]);
  await paused.abort();
}, { deadline: 10_000 });

test("runs that share a cache, a limit by key and a pool make one call for each item", () =>
  withPool(2, async (workers) => {
    const shared = cache();
    const limit = rateLimit({ count: 1, per: 10, key: (n) => n % 3 });
    const stages = batch().stage((n) => n, { workers, cache: shared, rateLimit: limit });
    await Promise.all(
      range(8).map((run) => stages.values(range(24).map((n) => (n + 5 * run) % 24))),
    );
    assert.equal(shared.stats().misses, 24);
  }));
