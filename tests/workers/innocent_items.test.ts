// When a worker has to go, the items that did nothing to it succeed.
import assert from "node:assert/strict";
import { batch, proxy } from "../../mod.ts";
import { gate, range, runScript, test, warningsOf } from "../support/test.ts";
import { failures, testBoth } from "../support/workers.ts";

for (const concurrency of [1, 4]) {
  test(`an input that is too large for maxMemory fails alone (concurrency ${concurrency})`, async () => {
    const items = range(300).map((n) => new Uint8Array(n === 200 ? 60e6 : 10));
    const results = await batch()
      .stage(({ length }) => new Promise((resolve) => setTimeout(resolve, 1, length)), {
        workers: 1,
        concurrency,
        maxMemory: 20,
      }).run(items);
    assert.deepEqual(failures(results), [200]);
  });
}

test("of calls side by side, the one that exceeds maxMemory fails", async () => {
  const results = await batch().stage(async (n) => {
    if (n === 3) globalThis.kept = new Uint8Array(45e6).fill(1);
    await new Promise((resolve) => setTimeout(resolve, n === 3 ? 100 : 20));
  }, { workers: 1, concurrency: 4, maxMemory: 30 }).run(range(4));
  assert.deepEqual(failures(results), [3]);
});

test("calls side by side that each exceed maxMemory all fail", async () => {
  const results = await batch().stage(async () => {
    globalThis.kept ??= new Uint8Array(45e6).fill(1);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }, { workers: 1, concurrency: 2, maxMemory: 30 }).run(range(2));
  assert.deepEqual(failures(results), [0, 1]);
  assert.match(results[0].error.message, /ran out of memory/);
});

test("a call whose result is too large to send runs once", async () => {
  const calls = [];
  const note = proxy((n) => void calls.push(n));
  const results = await batch().stage(async (n) => {
    await note(n);
    return n === 1 ? "é€".repeat(20e6) : n;
  }, { workers: 1, recycle: 1, maxMemory: 20, capture: { note } }).run(range(3));
  assert.deepEqual([calls, failures(results)], [[0, 1, 2], [1]]);
});

// The next three are programs of their own, since `bun test` takes a thread's uncaught errors for itself.
testBoth("an uncaught error between calls fails no moved item", async (isolation) => {
  const { stdout, stderr } = await runScript(`
    import { batch, transfer } from "millrace";
    const items = Array.from({ length: 300 }, (_, n) => {
      const bytes = new Uint16Array([n]);
      return transfer(bytes, [bytes.buffer]);
    });
    const values = await batch().stage(([n]) => {
      if (n % 150 === 70) Promise.reject(new Error("not awaited"));
      return n;
    }, { workers: 1, isolation: "${isolation}" }).values(items);
    console.log(values.join());
  `);
  assert.equal(stdout.trim(), range(300).join(), stderr);
  assert.match(stderr, /between two calls: not awaited/);
});

testBoth(
  "a worker that waits after such an error begins no teardown, and one that fails in its teardown does not wait",
  async (isolation) => {
    const { stdout, stderr } = await runScript(`
    import { batch, transfer } from "millrace";
    const stray = () => void Promise.reject(new Error("not awaited"));
    const pause = () => new Promise((resolve) => setTimeout(resolve, 20));
    const outcome = (fn, teardown) => {
      const bytes = new Uint8Array(1);
      return batch().stage(fn, { workers: 1, isolation: "${isolation}", teardown, capture: { stray, pause } })
        .run([transfer(bytes, [bytes.buffer])]).then(() => "done", ({ message }) => message);
    };
    console.log(await outcome(() => 0, () => (stray(), pause())));
    // The pool tells the worker to stop while it is still on its way to the error.
    const slowly = () => queueMicrotask(() => {
      for (const ends = Date.now() + 100; Date.now() < ends;);
      throw new Error("late");
    });
    console.log(await outcome(slowly, () => pause()));
  `);
    const [inTeardown, inCall] = stdout.trim().split("\n");
    assert.match(inTeardown, /During teardown.*not awaited/, stderr);
    assert.equal(inCall, "done");
  },
);

testBoth("an uncaught value that cannot be copied is still the cause", async (isolation) => {
  const { stdout } = await runScript(`
    import { batch } from "millrace";
    const [{ error }] = await batch().stage(() => {
      Promise.reject({ message: "quota", retry() {} });
      return new Promise(() => {});
    }, { workers: 1, isolation: "${isolation}" }).run([0]);
    console.log(error.message);
  `);
  assert.match(stdout, /died of an uncaught error: quota/);
});

test("with a timeout, a worker that loops between two calls is replaced", async () => {
  const warnings = await warningsOf(/blocked between two calls/, async () => {
    const begun = gate();
    const looping = proxy(begun.open);
    const run = batch().stage((n) => {
      if (n === 0) {
        setTimeout(() => {
          for (looping();;);
        });
      }
      return n;
    }, { workers: 1, isolation: "process", timeout: 50_000, capture: { looping } }).start();
    await Promise.all([run.submit(0), begun]);
    assert.equal(await run.submit(1), 1);
    await run.stop();
  });
  assert.equal(warnings.length, 1);
});
