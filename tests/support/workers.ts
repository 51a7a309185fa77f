/** Helpers for tests of threads and subprocesses. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { batch, pool, proxy } from "../../mod.ts";
import { gate, test } from "./test.ts";

/** One test for threads and one for subprocesses. */
export function testBoth(name, body, options) {
  for (const isolation of ["thread", "process"]) {
    test(`${name} (${isolation})`, () => body(isolation), options);
  }
}

/** Calls `body` with a new pool, which must have no worker left once it is closed. */
export async function withPool(options, body) {
  const cores = pool(options);
  try {
    await body(cores);
  } finally {
    await cores.close();
  }
  assert.equal(cores.stats().workers, 0);
}

/** Aborts a run in the pool once its function, or its `setup`, has called `begin`. */
export async function abortOnceBegun(cores, fn, options) {
  const begun = gate();
  const run = batch()
    .stage(fn, { workers: cores, capture: { begin: proxy(begun.open) }, ...options }).start();
  await run.push(0);
  await begun;
  await run.abort();
}

/** Leaves a call in the pool's worker that waits for ever. */
export const abortWhileWaiting = (cores, options) =>
  abortOnceBegun(cores, () => (begin(), new Promise(() => {})), options);

/** A process that has ended but that nobody has reaped counts as gone. */
export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** The indexes of the failed results. */
export const failures = (results) => results.filter(({ ok }) => !ok).map(({ index }) => index);

/** Listeners for the `on` option that record worker events as `"start 1"` and `"exit 1"`. */
export function workerLog() {
  const events = [];
  const pids = [];
  const on = {
    workerStart({ worker, pid }) {
      events.push(`start ${worker}`);
      if (pid !== undefined) pids.push(pid);
    },
    workerExit: ({ worker }) => void events.push(`exit ${worker}`),
  };
  return { events, pids, on };
}

/** Keeps a pool's worker busy with another run, until the function that this gives is called. */
export async function occupy(workers) {
  const [begun, mayEnd] = [gate(), gate()];
  const capture = { wait: proxy(() => (begun.open(), mayEnd)) };
  const busy = batch().stage(() => wait(), { workers, capture }).run([0]);
  await begun;
  return () => (mayEnd.open(), busy);
}
