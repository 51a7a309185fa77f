import assert from "node:assert/strict";
import { batch, ConfigError, pool, proxy, RunError } from "../../mod.ts";
import { brief } from "../support/places.ts";
import { gate, range, runScript, test, until } from "../support/test.ts";
import { isAlive, testBoth, withPool, workerLog } from "../support/workers.ts";

/** A stage that tells which `setup` served each item, and logs every `setup` and `teardown`. */
function stateful(cores, log, salt = 0) {
  return batch().stage((n, { state }) => [n + salt, state], {
    workers: cores,
    capture: { salt, log: proxy(log) },
    setup: () => log.push(`setup ${salt}`),
    teardown: () => log.push(`teardown ${salt}`),
  });
}

testBoth("workers and their state last from run to run, until close", async (isolation) => {
  const log = [];
  const { events, pids, on } = workerLog();
  await withPool({ size: 4, isolation }, async (cores) => {
    assert.deepEqual(cores.stats(), { size: 4, workers: 0, busy: 0 });
    for (const n of range(5)) {
      assert.deepEqual(await stateful(cores, log).values([n], { on }), [[n, 1]]);
    }
    assert.deepEqual(cores.stats(), { size: 4, workers: 1, busy: 0 });
    // Captured data that has changed is another stage.
    assert.deepEqual(await stateful(cores, log, 10).values([1]), [[11, 2]]);
    assert.deepEqual(await stateful(cores, log).values([1]), [[1, 1]]);
  });
  assert.deepEqual(log.sort(), ["setup 0", "setup 10", "teardown 0", "teardown 10"]);
  assert.deepEqual(events, ["start 1"]);
  assert.deepEqual(pids.filter(isAlive), []);
});

test("captured data that is changed in place is never served stale", () =>
  withPool(1, async (cores) => {
    const table = { factor: 2, bytes: new Uint8Array(1000) };
    const scale = batch().stage((n) => n * table.factor + table.bytes[999], {
      workers: cores,
      capture: { table },
    });
    assert.deepEqual(await scale.values([1]), [2]);
    table.factor = 3;
    assert.deepEqual(await scale.values([1]), [3]);
    table.bytes[999] = 1;
    assert.deepEqual(await scale.values([1]), [4]);
  }));

test("captured data whose keys come in another order is not served stale", () =>
  withPool(1, async (cores) => {
    for (const columns of [{ a: 1, b: 2 }, { b: 2, a: 1 }]) {
      const header = batch().stage(() => Object.keys(columns), {
        workers: cores,
        capture: { columns },
      });
      assert.deepEqual(await header.values([0]), [Object.keys(columns)]);
    }
  }));

testBoth(
  "an uncaught error that one run has left in a worker fails no item of the next",
  (isolation) =>
    withPool({ size: 1, isolation }, async (cores) => {
      await batch().stage(() => {
        new Promise((resolve) => globalThis.leftBehind = resolve).then(() => {
          throw new Error("left behind");
        });
      }, cores).values([0]);
      const next = batch().stage((n) => {
        if (n === 2) setTimeout(() => Promise.reject(new Error("its own")));
        else if (globalThis.leftBehind) globalThis.leftBehind();
        else return n;
        return new Promise(() => setInterval(() => {}, 1000));
      }, cores);
      assert.deepEqual(await next.values([1]), [1]);
      const [own] = await next.run([2]);
      assert.match(own.error.message, /its own/);
    }),
);

testBoth(
  "many runs and stages share a small pool, with generators and keys",
  (isolation) =>
    withPool({ size: 2, isolation }, async (cores) => {
      let most = 0;
      const pipeline = batch({ workers: cores, queueSize: 20 })
        .stage(function* (n) {
          for (let i = 0; i < 30; i++) yield 30 * n + i;
        })
        .filter((n) => n % 3 !== 0)
        .stage(async (n) => n * 2, { concurrency: 4, key: (n) => n % 5 })
        .stage((n) => (most = Math.max(most, cores.stats().workers), n), 0);
      const expected = (inputs) => range(30 * inputs).filter((n) => n % 3 !== 0).map((n) => n * 2);
      const runs = range(8).map((inputs) => pipeline.values(range(inputs)));
      assert.deepEqual(await Promise.all(runs), range(8).map(expected));
      assert.equal(most, 2);
    }),
);

test("one run's stream can feed another on a pool of one worker", () =>
  withPool(1, async (cores) => {
    const first = batch({ queueSize: 2 }).stage(function* (n) {
      for (let i = 0; i < 100; i++) yield n + i;
    }, cores).stream([0, 100]);
    assert.deepEqual(await batch().stage(({ value }) => value, cores).values(first), range(200));
  }));

test("a short run has its turn while an endless one keeps the pool busy", () =>
  withPool(1, async (cores) => {
    const stop = new AbortController();
    const started = gate();
    const endless = batch().stage((n) => n, cores).drain(
      function* () {
        for (;;) yield 0;
      }(),
      { signal: stop.signal, on: { result: started.open } },
    );
    await started;
    assert.deepEqual(await batch().stage((n) => n + 1, cores).values([1, 2]), [2, 3]);
    stop.abort();
    await assert.rejects(endless, { name: "AbortError" });
    assert.equal(cores.stats().workers, 1, "an abort that is obeyed keeps the worker warm");
  }));

testBoth(
  "a run's crash, timeout or abort fails no item of another",
  (isolation) =>
    withPool({ size: 1, isolation }, async (cores) => {
      let troubled = true;
      const bystander = batch()
        .stage(async (n) => (await new Promise((resolve) => setTimeout(resolve, 1)), n), {
          workers: cores,
          concurrency: 4,
        })
        .run(function* () {
          for (let n = 0; troubled; n++) yield n;
        }());
      const crashed = await batch().stage((n) => n === 1 ? self.close() : n, cores).run(range(3));
      assert.deepEqual(crashed.map(({ error }) => error?.name), [
        undefined,
        "WorkerError",
        undefined,
      ]);
      const hung = await batch()
        .stage((n) => n === 0 ? new Promise(() => {}) : n, { workers: cores, timeout: 200 })
        .run([0]);
      assert.equal(hung[0].error.name, "TimeoutError");

      const running = gate();
      const run = batch().stage(() => (running.open(), new Promise(() => {})), {
        workers: cores,
        capture: { running: proxy(running) },
      }).start();
      run.push(0);
      await running;
      await run.abort();
      troubled = false;
      const results = await bystander;
      assert.deepEqual(brief(results), range(results.length));
    }),
);

test("recycle counts the items of all runs, and env reaches the workers", () =>
  withPool({ size: 1, recycle: 5, env: { FLAVOUR: "mint" } }, async (cores) => {
    const count = batch().stage(
      () => [globalThis.process.env.FLAVOUR, globalThis.calls = (globalThis.calls ?? 0) + 1],
      cores,
    );
    const values = [];
    for (const _ of range(4)) values.push(...await count.values(range(3)));
    assert.deepEqual(values, range(12).map((n) => ["mint", n % 5 + 1]));
  }));

test("idle state and idle workers are torn down, and start again for the next run", async () => {
  const log = [];
  await withPool({ size: 1, idleTimeout: 300 }, async (cores) => {
    await stateful(cores, log, 1).values([0]);
    await until(
      async () => (await stateful(cores, log, 2).values([0]), log.includes("teardown 1")),
    );
    await until(() => cores.stats().workers === 0);
    assert.equal(log.at(-1), "teardown 2");
    assert.equal((await stateful(cores, log, 1).values([0]))[0][0], 1);
  });
});

test("runs that wait their turn finish although a setup takes longer than idleTimeout", () =>
  withPool({ size: 1, idleTimeout: 5 }, async (cores) => {
    const setup = () => new Promise((resolve) => setTimeout(resolve, 30));
    const signal = AbortSignal.timeout(20_000);
    const runs = range(3).map((salt) =>
      batch({ workers: cores }).stage((n) => n + salt, { capture: { salt }, setup }).start({
        signal,
      })
    );
    const submit = (run) => run.submit(1);
    try {
      for (const run of runs) await submit(run);
      await until(() => cores.stats().workers === 0);
      assert.deepEqual(await Promise.all(runs.map(submit)), [1, 2, 3]);
    } finally {
      await Promise.allSettled(runs.map((run) => run.stop()));
    }
  }));

test("a crash in one stage does not fail the run while another loads in that worker", () =>
  withPool(1, async (cores) => {
    let setups = 0;
    const load = proxy(() => [2, 3].includes(++setups) ? new Promise(() => {}) : undefined);
    const run = batch({ workers: cores })
      .stage((n) => n < 0 ? globalThis.process.exit(3) : n)
      .stage((n) => n, { capture: { load }, setup: () => load() })
      .start({ ordered: false });
    const crash = () => assert.rejects(run.submit(-1), { name: "WorkerError" });
    try {
      await crash();
      const waiting = run.submit(1);
      // A live run tries a failed start once more, so it would take two of these to fail it.
      for (const count of [2, 3]) {
        await until(() => setups === count);
        await crash();
      }
      assert.equal(await waiting, 1);
    } finally {
      await run.stop();
    }
  }));

test("close waits for the runs, reports a teardown's error, and refuses later runs", async () => {
  const cores = pool(1);
  const pipeline = batch().stage((n) => n, {
    workers: cores,
    teardown: () => Promise.reject(new Error("not flushed")),
  });
  const values = pipeline.values(range(100));
  const closed = assert.rejects(cores.close(), /not flushed/);
  await assert.rejects(
    pipeline.values([1]),
    (error) => error instanceof RunError && /closed/.test(error),
  );
  assert.deepEqual(await values, range(100));
  await closed;
  assert.equal(cores.stats().workers, 0);
});

test("a setup that throws fails its run, and leaves the pool to the others", () =>
  withPool(1, async (cores) => {
    const broken = batch().stage((n) => n, {
      workers: cores,
      setup: () => Promise.reject(new Error("no db")),
    });
    for (const _ of range(2)) await assert.rejects(broken.run([1]), /no db/);
    assert.deepEqual(await batch().stage((n) => -n, cores).values([1]), [-1]);
  }));

test("options that a pool cannot keep are refused with the reason", async () => {
  const same = (n) => n;
  const threads = pool({ isolation: "thread" });
  for (const options of [{ isolation: "process" }, { recycle: 5 }, { maxMemory: 100 }]) {
    const [name] = Object.keys(options);
    assert.throws(
      () => batch().stage(same, { workers: threads, ...options }),
      (error) => error instanceof ConfigError && error.message.includes(`Use pool({ ${name}: `),
    );
  }
  for (const options of [0, 1.5, { workers: 2 }, { env: { A: 1 } }, { idleTimeout: -1 }]) {
    assert.throws(() => pool(options), ConfigError);
  }
  await withPool(1, async (cores) => {
    const mixed = batch({ workers: cores }).stage(same, { isolation: "thread" })
      .stage(same, { isolation: "process" });
    await assert.rejects(mixed.run([1]), /needs subprocesses.*needs threads/);
    const { stages } = await batch({ workers: cores }).stage(same)
      .stage(same, { isolation: "process" }).drain([1]);
    assert.deepEqual(stages.map(({ isolation }) => isolation), ["process", "process"]);
  });
});

test("batch({ workers }) is the default of nested stages too, and 0 is the calling thread", () =>
  withPool(1, async (cores) => {
    const same = (n) => n;
    const { stages } = await batch({ workers: cores }).filter(same).pipe(batch().stage(same))
      .stage(same, { workers: 0 }).drain([1]);
    assert.deepEqual(stages.map(({ isolation }) => isolation), ["thread", "thread", "main"]);
  }));

test("an idle pool lets the program end, after each teardown, and leaves no subprocess", async () => {
  const { code, stdout, stderr } = await runScript(
    `
    import { batch, pool } from "millrace";
    const on = { workerStart: ({ pid }) => pid && console.log(pid) };
    for (const isolation of ["thread", "process"]) {
      await batch().stage((n) => n, pool({ isolation })).run([1], { on });
    }
    await batch().stage((n) => n, { workers: pool(), teardown: () => console.log("flushed") }).run([1]);
  `,
    { deadline: 25_000 },
  );
  const [pid, last] = stdout.trim().split("\n");
  assert.deepEqual([code, last], [0, "flushed"], stderr);
  await until(() => !isAlive(Number(pid)));
});

test("the advice names pool() after a run that was mostly the start of its workers", async () => {
  const setup = () => new Promise((resolve) => setTimeout(resolve, 500));
  const slowly = (n) => new Promise((resolve) => setTimeout(resolve, 25, n));
  const { advice } = await batch().stage(slowly, { workers: 1, setup }).drain([1]);
  assert.match(advice, /^Starting the workers of stage "slowly".*pool\(\)/);
});

test("a stage with over four threads for each core gets one warning that names concurrency", async () => {
  const workers = 4 * navigator.hardwareConcurrency + 1;
  const { stderr } = await runScript(`
    import { batch } from "millrace";
    for (const workers of [${workers - 1}, ${workers}, ${workers}]) {
      const refused = batch().stage((n) => n, { workers, name: "fetchPage", capture: { cannot: new WeakSet() } });
      await refused.run([1]).catch(() => {});
    }
  `);
  assert.equal(stderr.split("fetchPage").length, 2, stderr);
  assert.ok(stderr.includes(`{ concurrency: ${workers} }`), stderr);
});
