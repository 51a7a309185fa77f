/** Helpers for tests of threads and subprocesses. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { pool } from "../../mod.ts";
import { test } from "./test.ts";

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
