import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import { batch, proxy, transfer, WorkerError } from "../../mod.ts";
import {
  gate,
  idle,
  range,
  runScript,
  runtime,
  test,
  until,
  warningsOf,
  withFolder,
} from "../support/test.ts";
import { failures, testBoth, withPool, workerLog } from "../support/workers.ts";

testBoth("a death fails the item that was running and no other", async (isolation) => {
  const results = await batch().stage((n) => {
    if (n === 700) process.exit(3);
    if (n === 1400) self.close();
    if (n === 2100) (globalThis.Deno ?? process).exit(4);
    if (n !== 2800) return n;
    return new Promise(() =>
      setTimeout(() => {
        throw new RangeError("from a timer");
      })
    );
  }, { workers: 2, isolation }).run(range(3500));
  assert.deepEqual(failures(results), [700, 1400, 2100, 2800]);
  assert.ok(
    results.every((result, n) =>
      result.ok ? result.value === n : result.error instanceof WorkerError
    ),
  );
  assert.deepEqual([700, 1400, 2100].map((n) => results[n].error.exitCode), [3, 0, 4]);
  assert.match(results[2800].error.message, /uncaught error.*from a timer/s);
});

test("a SIGKILL that happens only once is pinned on its item", () =>
  withFolder(async (folder) => {
    const marker = join(folder, "struck");
    const results = await batch().stage((n, { state: fs }) => {
      if (n === 1234 && !fs.existsSync(marker)) {
        fs.writeFileSync(marker, "");
        process.kill(process.pid, "SIGKILL");
      }
      return n;
    }, { workers: 1, isolation: "process", capture: { marker }, setup: () => import("node:fs") })
      .run(range(3000));
    assert.deepEqual(failures(results), [1234]);
    assert.equal(results[1234].error.signal, "SIGKILL");
  }));

test("a death is pinned on its item where no temporary file can be made", async () => {
  const { stdout, stderr } = await runScript(
    `import { batch } from "millrace";
    process.env.TMPDIR = "/nowhere/at/all";
    const results = await batch()
      .stage((n) => n === 1234 ? process.kill(process.pid, "SIGKILL") : n, { workers: 1, isolation: "process" })
      .run(Array.from({ length: 3000 }, (_, n) => n));
    console.log(results.filter(({ ok }) => !ok).map(({ index }) => index).join());`,
  );
  assert.equal(stdout, "1234\n", stderr);
});

testBoth("with concurrency, a death fails all the calls in flight", async (isolation) => {
  const results = await batch().stage((n) => {
    if (n === 2) process.exit(1);
    return n < 2 ? new Promise(() => {}) : n;
  }, { workers: 1, concurrency: 3, isolation }).run(range(10));
  assert.deepEqual(failures(results), [0, 1, 2]);
});

testBoth("a worker that dies idle fails nothing and is replaced", async (isolation) => {
  const { events, on } = workerLog();
  const idle = gate();
  const wait = proxy(() => idle);
  const run = batch().stage((n) => {
    if (n === 0) wait().then(() => process.exit(1));
    return n;
  }, { workers: 1, isolation, capture: { wait } }).start({ on });
  assert.equal(await run.submit(0), 0);
  idle.open();
  await until(() => events.includes("start 2"));
  assert.equal(await run.submit(1), 1);
  assert.equal(run.stats().stages[0].restarts, 1);
  await run.stop();
});

test("items that run again after a death do not push twice", async () => {
  const results = await batch().stage((n, { push }) => {
    if (n >= 0) push(-1 - n);
    return n === 900 ? process.kill(process.pid, "SIGKILL") : n;
  }, { workers: 1, isolation: "process" }).run(range(1000));
  const pushed = results.filter(({ value }) => value < 0).map(({ value }) => -1 - value);
  assert.deepEqual(pushed.sort((a, b) => a - b), range(1000).filter((n) => n !== 900));
});

testBoth("a moved buffer is not lost to another item's death", async (isolation) => {
  const items = range(300).map((n) => new Uint32Array([n])).map((item) =>
    transfer(item, [item.buffer])
  );
  const results = await batch().stage(([n]) => {
    if (n === 200) process.exit(1);
    return n;
  }, { workers: 2, isolation }).run(items);
  assert.deepEqual(failures(results), [200]);
  assert.ok(results.every(({ ok, value }, n) => !ok || value === n));
  assert.ok(items.every(({ byteLength }) => byteLength === 0));
});

testBoth("with retry, a transferred input is copied, so each attempt has it", async (isolation) => {
  const bytes = new Uint8Array([7]);
  const values = await batch()
    .stage(([n], { attempt }) => attempt === 1 ? process.exit(1) : n, {
      workers: 1,
      isolation,
      retry: { attempts: 2, delay: 0 },
    }).values([transfer(bytes, [bytes.buffer])]);
  assert.deepEqual([values, bytes.length], [[7], 1]);
});

test("the item that exceeds maxMemory fails, by objects or by buffers, but not by garbage", async () => {
  const results = await batch().stage((kind, { state: kept }) => {
    while (kind === "objects") kept.push({ list: [kept.length, 1, 2] });
    while (kind === "buffers") kept.push(new Uint8Array(2 ** 20).fill(1));
    if (kind === "kept") kept.push(new Uint8Array(80 * 2 ** 20).fill(1));
    if (kind === "garbage") kept[0] = new Uint8Array(16 * 2 ** 20).fill(1);
    return kind;
  }, { workers: 1, maxMemory: 64, setup: () => [] })
    .run(["fine", "objects", "buffers", "kept", ...range(30).map(() => "garbage")]);
  assert.deepEqual(failures(results), [1, 2, 3]);
  for (const n of [1, 2, 3]) assert.match(results[n].error.message, /out of memory.*64 MB/);
});

test("maxMemory limits a thread's heap, or is refused where it cannot", async () => {
  const run = batch().stage((n) => {
    for (const kept = []; n === 1;) kept.push({ list: [kept.length, 1, 2] });
  }, { workers: 1, isolation: "thread", maxMemory: 48 }).run(range(3));
  if (runtime !== "node") return await assert.rejects(run, /maxMemory: 48.*isolation: "process"/);
  const results = await run;
  assert.deepEqual(failures(results), [1]);
  assert.match(results[1].error.message, /out of memory.*48 MB/);
});

test("a thread with maxMemory has a young generation too small to abort the program", async () => {
  const [limits] = await batch().stage(
    () => process.getBuiltinModule("node:worker_threads").resourceLimits,
    { workers: 1, isolation: "thread", maxMemory: 128 },
  ).values([0]);
  assert.deepEqual([limits.maxOldGenerationSizeMb, limits.maxYoungGenerationSizeMb], [128, 12]);
}, { skip: runtime !== "node" && "Only Node limits a thread's heap" });

test(
  "a subprocess that gets stuck after its last code is killed, and fails its item with its code",
  () => {
    const stuck =
      "process.reallyExit=()=>Atomics.wait(new(Int32Array)(new(SharedArrayBuffer)(4)),0,0)";
    const NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(stuck)}`;
    return withPool({ size: 1, isolation: "process", env: { NODE_OPTIONS } }, async (workers) => {
      const [{ error }] = await batch().stage(() => process.exit(7), { workers }).run([0]);
      assert.deepEqual([error.exitCode, error.signal], [7, null]);
    });
  },
  { skip: runtime !== "node" && "Only Node can get stuck as it exits" },
);

test("a crash that fails a paused generator gives no warning", async () => {
  const mayThrow = gate();
  const warnings = await warningsOf(/between two calls/, async () => {
    const { on, events } = workerLog();
    const reader = batch().stage(function* () {
      released().then(() => null.paused);
      for (;;) yield 0;
    }, {
      workers: 1,
      isolation: "process",
      queueSize: 1,
      capture: { released: proxy(() => mayThrow) },
    })
      .stream([0], { on })[Symbol.asyncIterator]();
    await reader.next();
    await idle();
    mayThrow.open();
    await until(() => events.includes("exit 1"));
    await reader.return();
  });
  assert.deepEqual(warnings, []);
});

testBoth(
  "an uncaught error between calls gives one warning, and one in a call none",
  async (isolation) => {
    const name = `careless ${isolation}`;
    const warnings = await warningsOf(/careless/, async () => {
      const { on, events } = workerLog();
      const run = batch().stage((inCall) => {
        released().then(() => Promise.reject(new Error(inCall ? "in a call" : "lost")));
        return inCall ? new Promise(() => {}) : "ok";
      }, { name, workers: 1, isolation, capture: { released: proxy(() => mayThrow) } }).start({
        on,
      });
      let mayThrow;
      await assert.rejects(run.submit(true), /in a call/);
      for (const worker of [2, 3]) {
        mayThrow = gate();
        assert.equal(await run.submit(false), "ok");
        mayThrow.open();
        await until(() => events.includes(`exit ${worker}`));
      }
      await run.stop();
    });
    assert.equal(warnings.length, 1);
    // Under `bun test`, a thread's error comes as text, after an excerpt of the source.
    assert.match(warnings[0], /between two calls: ([^]*error: )?lost\b[^]*not awaited/);
  },
);

test("so does one in a pool's worker after its run has ended", () =>
  withPool(1, async (workers) => {
    const mayThrow = gate();
    const capture = { released: proxy(() => mayThrow) };
    await batch().stage(() => void released().then(() => null.lost), {
      name: "left",
      workers,
      capture,
    })
      .run([0]);
    const warnings = await warningsOf(/"left"/, async () => {
      mayThrow.open();
      await until(() => workers.stats().workers === 0);
    });
    assert.equal(warnings.length, 1);
  }));
