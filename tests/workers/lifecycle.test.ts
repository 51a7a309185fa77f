import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { batch, CloneError, proxy, WorkerError } from "../../mod.ts";
import { gate, range, test, withFolder } from "../support/test.ts";
import { isAlive, testBoth, workerLog } from "../support/workers.ts";

const withModule = (source, body) =>
  withFolder((folder) => {
    writeFileSync(join(folder, "stage.mjs"), source);
    return body(pathToFileURL(join(folder, "stage.mjs")));
  });

testBoth("recycle replaces a worker, with a teardown for each setup", async (isolation) => {
  const log = [];
  const note = proxy((what) => log.push(what));
  const { pids, on } = workerLog();
  const values = await batch().stage((_, { state }) => state, {
    workers: 1,
    isolation,
    recycle: 3,
    capture: { note },
    setup: () => note("up"),
    teardown: (state) => note(`down ${state}`),
  }).values(range(7), { on });
  assert.deepEqual(values, [1, 1, 1, 3, 3, 3, 5]);
  assert.deepEqual(log, ["up", "down 1", "up", "down 3", "up", "down 5"]);
  assert.deepEqual(pids.filter(isAlive), []);
});

test("recycle: 1 is a fresh process for each item", async () => {
  const pids = await batch()
    .stage(() => process.pid, { workers: 2, isolation: "process", recycle: 1 })
    .values(range(5));
  assert.equal(new Set(pids).size, 5);
});

testBoth("teardown follows an abort, and its error is not lost", async (isolation) => {
  const started = gate();
  let down = 0;
  const tell = proxy({ started: () => started.open(), down: () => void down++ });
  const run = batch().stage(() => tell.started().then(() => new Promise(() => {})), {
    workers: 2,
    isolation,
    capture: { tell },
    teardown: () => tell.down(),
  }).start();
  run.push(0);
  await started;
  await run.abort();
  assert.equal(down, 2);

  const teardown = () => Promise.reject(new RangeError("cannot close"));
  await assert.rejects(
    batch().stage((n) => n, { workers: 1, isolation, teardown }).run([0]),
    RangeError,
  );
});

testBoth("a setup that throws or exits rejects the run, with no second try", async (isolation) => {
  let tries = 0;
  const count = proxy(() => void tries++);
  const run = (setup) =>
    batch().stage((n) => n, { workers: 1, isolation, capture: { count }, setup }).run(range(5));
  await assert.rejects(
    run(async () => {
      await count();
      throw Object.assign(new TypeError("no database"), { code: "EDB" });
    }),
    { name: "TypeError", message: "no database", code: "EDB" },
  );
  await assert.rejects(
    run(() => count().then(() => process.exit(7))),
    (error) => error instanceof WorkerError && error.exitCode === 7,
  );
  assert.equal(tries, 2);
});

test("a replacement whose setup throws fails the run", async () => {
  let tries = 0;
  const count = proxy(() => ++tries);
  const run = batch().stage((n) => n === 0 ? process.exit(1) : n, {
    workers: 1,
    capture: { count },
    async setup() {
      if (await count() > 1) throw new Error("gone for good");
    },
  }).run(range(5));
  await assert.rejects(run, /gone for good/);
  assert.equal(tries, 2);
});

testBoth(
  "a module that cannot load rejects the run with the real cause",
  (isolation) =>
    withModule(
      'throw new SyntaxError("broken module");',
      (url) =>
        assert.rejects(batch().stage(url, { workers: 2, isolation }).run(range(5)), {
          name: "SyntaxError",
          message: "broken module",
        }),
    ),
);

testBoth("top-level await in a module loses no message", (isolation) =>
  withModule(
    "const k = await new Promise((r) => setTimeout(r, 50, 3)); export default (n) => n * k;",
    async (url) =>
      assert.deepEqual(await batch().stage(url, { workers: 2, isolation }).values(range(3)), [
        0,
        3,
        6,
      ]),
  ));

test("a replacement sees the captured data as it was at the start", async () => {
  const settings = { k: 1 };
  const values = await batch()
    .stage(() => settings.k, { workers: 1, recycle: 1, capture: { settings } })
    .values(range(3), { on: { workerStart: () => settings.k++ } });
  assert.deepEqual(values, [1, 1, 1]);
});

test("captured data that cannot cross rejects the run and names its path", async () => {
  const options = { workers: 1, capture: { table: { seen: new WeakSet() } } };
  await assert.rejects(
    batch().stage((n) => n, options).run([0]),
    (error) => error instanceof CloneError && error.path === "capture.table.seen",
  );
});

testBoth("a proxy's arguments, results and errors cross like items", async (isolation) => {
  const store = proxy({
    size: 2,
    inner: {
      factor: 3n,
      scale(map) {
        return new Map([...map].map(([key, n]) => [key, n * this.factor]));
      },
    },
    fail() {
      throw Object.assign(new RangeError("full", { cause: "disk" }), { code: "ENOSPC" });
    },
    leak: () => ({ f() {} }),
  });
  const [seen] = await batch().stage(async () => [
    await store.size,
    await store.inner.scale(new Map([["a", 2n]])),
    await store.fail().catch((e) => [e instanceof RangeError, e.cause, e.code]),
    await store.leak().catch((e) => [e.name, e.path]),
    await store.fail({ g() {} }).catch((e) => [e.name, e.path]),
    await store.missing().catch((e) => e.message),
  ], { workers: 1, isolation, capture: { store } }).values([0]);
  assert.deepEqual(seen, [
    2,
    new Map([["a", 6n]]),
    [true, "disk", "ENOSPC"],
    ["CloneError", "value.f"],
    ["CloneError", "value.g"],
    "store.missing is not a function",
  ]);
});

test("a worker that dies in its teardown rejects the run", async () => {
  const run = batch().stage((n) => n, { workers: 1, teardown: () => process.exit(5) }).run([0]);
  await assert.rejects(run, { name: "WorkerError", exitCode: 5, message: /teardown/ });
});

test("a teardown's outcome is heard even if the worker has exited by the time it is read", async () => {
  const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40);
  const timer = setInterval(block, 1);
  try {
    for (const _ of range(3)) {
      await batch().stage((n) => n, { workers: 1, teardown() {} }).run([0]);
      await assert.rejects(
        batch().stage((n) => n, { workers: 1, teardown: () => Promise.reject(new Error("own")) })
          .run([0]),
        /^Error: own/,
      );
    }
  } finally {
    clearInterval(timer);
  }
});

test("in a live run, one failed start of a replacement is tried again, and a second ends it", async () => {
  let starts = 0;
  const count = proxy(() => ++starts);
  const run = batch().stage((n) => n < 0 ? process.exit(1) : n, {
    workers: 1,
    capture: { count },
    async setup() {
      if ([2, 4, 5].includes(await count())) throw new Error("away");
    },
  }).start();
  await assert.rejects(run.submit(-1), { name: "WorkerError" });
  assert.deepEqual([await run.submit(1), starts], [1, 3]);
  await assert.rejects(run.submit(-1), { name: "WorkerError" });
  await assert.rejects(run.submit(2), /away/);
  assert.equal(starts, 5);
  await run.abort();
});

testBoth("what a proxy throws or returns and cannot cross keeps its cause", async (isolation) => {
  const db = proxy({
    insert() {
      throw { code: "E_DUP", message: "duplicate key", retry() {} };
    },
    chain() {
      return this;
    },
  });
  const [thrown, returned] = await batch()
    .stage((method) => db[method](), { workers: 1, isolation, capture: { db } })
    .run(["insert", "chain"]);
  assert.deepEqual([thrown.error.code, thrown.error.message], ["E_DUP", "duplicate key"]);
  assert.equal(returned.error.name, "CloneError");
  assert.match(
    returned.error.message,
    /proxy `db` returned.*value\.insert: it is a function\. Give/,
  );
});
