// What scripts/check_older_runtimes.js runs on each runtime, beside the installed tarball.
import assert from "node:assert/strict";
import process from "node:process";
import { batch, pool, proxy } from "millrace";

const numbers = Array.from({ length: 2000 }, (_, n) => n);

for (const isolation of ["thread", "process"]) {
  const workers = pool({ size: 1, isolation });
  const twice = batch().stage((item) => item + item, workers);
  assert.deepEqual(await twice.values(numbers), numbers.map((n) => n + n));
  assert.deepEqual(await twice.values(["é".repeat(500_000)]), ["é".repeat(1_000_000)]);

  const add = proxy((a, b) => a + b);
  const talking = batch().stage(async (n) => {
    console.log("out");
    console.error("err");
    return [await add(n, 1), ...process.argv.slice(2)];
  }, { workers, capture: { add } });
  // The pool stays open, and must not keep the program alive.
  assert.deepEqual(await talking.values([1]), [[2, "--flag"]]);
}

// Neighbouring stages borrow each worker twice.
const shared = pool({ size: 2 });
assert.deepEqual(
  await batch().stage((n) => n, shared).stage((n) => n, shared).values(numbers),
  numbers,
);

const deaths = await batch().stage((n) => {
  if (n === 500) process.exit(3);
  if (n === 1000) return new Promise(() => setTimeout(() => null.boom));
}, { workers: 1, isolation: "thread" }).run(numbers);
const failed = deaths.filter(({ ok }) => !ok);
assert.deepEqual(failed.map(({ index, error }) => [index, error.exitCode]), [[500, 3], [1000, 1]]);

const results = await batch().stage((n) => {
  while (n === 1);
  if (n === 3) process.kill(process.pid, "SIGKILL");
}, { workers: 1, isolation: "process", timeout: 1000 }).run([0, 1, 2, 3, 4]);
assert.deepEqual(
  results.map(({ error }) => error?.name),
  [undefined, "TimeoutError", undefined, "WorkerError", undefined],
);
