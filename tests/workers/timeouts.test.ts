import assert from "node:assert/strict";
import { batch, proxy, TimeoutError } from "../../mod.ts";
import { gate, range, runScript, runtime, test, until, warningsOf } from "../support/test.ts";
import { failures, isAlive, testBoth, workerLog } from "../support/workers.ts";

// Long enough that a loaded machine does not make an innocent item late.
const timeout = 700;

testBoth("a spinning item times out alone, though it shared a message", async (isolation) => {
  const results = await batch().stage((n) => {
    while (n === 900);
    return n === 1800 ? /^(a+)+\1$/.test("a".repeat(50) + "b") || n : n;
  }, { workers: 2, isolation, timeout }).run(range(2500));
  // Bun gives up on a runaway regular expression by itself.
  assert.deepEqual(failures(results).filter((n) => n !== 1800), [900]);
  assert.ok(runtime === "bun" || results[1800].error instanceof TimeoutError);
  assert.ok(results[900].error instanceof TimeoutError);
});

testBoth("a timeout aborts ctx.signal, and the retry gets a new worker", async (isolation) => {
  const { events, on } = workerLog();
  const tell = proxy((what) => void events.push(what));
  const values = await batch().stage(async (n, { signal, attempt }) => {
    if (attempt === 2) return n;
    signal.addEventListener("abort", () => tell(signal.reason.name));
    await new Promise(() => {});
  }, { workers: 1, isolation, timeout, capture: { tell }, retry: { attempts: 2, delay: 0 } })
    .values([5], { on: { ...on, retry: () => events.push("retry") } });
  assert.deepEqual(values, [5]);
  assert.deepEqual(events, ["start 1", "TimeoutError", "exit 1", "retry", "start 2", "exit 2"]);
});

test("a loop after an await is stopped, and its processor goes idle", async () => {
  const { stdout, stderr, code } = await runScript(
    `import { batch } from "millrace";
    const spin = async () => { await 0; for (;;); };
    const [first] = await batch().stage(spin, { workers: 1, timeout: 100 }).run([0]);
    const run = batch().stage(spin, 1).start();
    const second = await run.submit(0, { timeout: 100 }).catch((error) => error);
    await run.stop();
    const before = process.cpuUsage();
    await new Promise((resolve) => setTimeout(resolve, 500));
    console.log(first.error.name, second.name, process.cpuUsage(before).user < 100_000);`,
  );
  assert.deepEqual([stdout, code], ["TimeoutError TimeoutError true\n", 0], stderr);
});

for (const how of ["waits", "spins", "spins after an await"]) {
  test(`with concurrency, a call that ${how} does not fail its neighbours`, async () => {
    const results = await batch().stage(async (n) => {
      if (n !== 2) return await new Promise((resolve) => setTimeout(resolve, 50, n));
      if (how === "waits") await new Promise(() => {});
      if (how !== "spins") await 0;
      for (;;);
    }, { workers: 1, concurrency: 4, timeout, capture: { how } }).run(range(8));
    assert.deepEqual(failures(results), [2]);
    assert.ok(results[2].error instanceof TimeoutError);
  });
}

testBoth("a neighbour of a call that timed out runs once, to its end", async (isolation) => {
  const release = gate();
  let runs = 0;
  const wait = proxy((n) => n === "slow" ? (runs++, release) : n === "hangs" ? gate() : n);
  const run = batch().stage((n) => wait(n), {
    workers: 1,
    concurrency: 2,
    isolation,
    capture: { wait },
  })
    .start({ ordered: false });
  const slow = run.submit("slow");
  await assert.rejects(run.submit("hangs", { timeout: 100 }), TimeoutError);
  assert.equal(await run.submit("next"), "next");
  release.open("done");
  assert.deepEqual([await slow, runs], ["done", 1]);
  await run.stop();
});

testBoth("an item's signal aborts ctx.signal and leaves the worker alone", async (isolation) => {
  const seen = [];
  const tell = proxy((what) => void seen.push(what));
  const run = batch().stage(async (n, { signal }) => {
    if (n > 0) return n;
    tell("started");
    await new Promise((resolve) => signal.addEventListener("abort", resolve));
    tell(signal.reason.message);
  }, { workers: 1, isolation, capture: { tell } }).start({ ordered: false });
  const controller = new AbortController();
  const cancelled = run.submit(0, { signal: controller.signal });
  await until(() => seen.length === 1);
  controller.abort(new Error("enough"));
  await assert.rejects(cancelled, /enough/);
  assert.equal(await run.submit(1), 1);
  assert.deepEqual(seen, ["started", "enough"]);
  await run.stop();
});

test("a cancelled item that spins loses its worker", async () => {
  const { pids, on } = workerLog();
  const started = gate();
  const tell = proxy(() => started.open());
  const run = batch().stage((n) => {
    if (n === 0) { for (tell();;); }
    return n;
  }, { workers: 1, isolation: "process", capture: { tell } }).start({ ordered: false, on });
  const controller = new AbortController();
  const cancelled = run.submit(0, { signal: controller.signal });
  await started;
  controller.abort(new Error("enough"));
  await assert.rejects(cancelled, /enough/);
  assert.equal(await run.submit(1), 1);
  assert.deepEqual(pids.map(isAlive), [false, true]);
  await run.stop();
});

test("auto picks a subprocess only where a thread cannot keep the options", async () => {
  const place = async (options) =>
    (await batch().stage((n) => n, { workers: 1, ...options }).drain([0])).stages[0].isolation;
  assert.equal(await place({}), "thread");
  assert.equal(await place({ timeout: 9000 }), runtime === "deno" ? "process" : "thread");
  assert.equal(await place({ timeout: 9000, capture: { s: new SharedArrayBuffer(1) } }), "thread");
  assert.equal(await place({ maxMemory: 64 }), "process");
});

test("a teardown that hangs or throws after a timeout does not stop the run", async () => {
  const saving = batch().stage((n, { state }) => {
    state.last = n;
    return n < 2 ? new Promise(() => {}) : n;
  }, {
    name: "save",
    workers: 1,
    timeout,
    setup: () => ({}),
    teardown: ({ last }) =>
      last === 0 ? new Promise(() => {}) : last === 1 && Promise.reject("stuck"),
  });
  let results;
  const stopped = await warningsOf(/teardown of stage "save"/, async () => {
    results = await saving.run(range(3));
  });
  assert.deepEqual(results.map(({ error }) => error?.name), [
    "TimeoutError",
    "TimeoutError",
    undefined,
  ]);
  assert.equal(results[1].error.cause.message, "stuck");
  assert.equal(stopped.length, 1);
  assert.match(stopped[0], /had not finished 2 s after/);
});
