// Runs the suite on Deno, Bun and Node, several files at a time, and sums their results.
//
//   npm test [-- RUNTIME... PATH...]      for example: npm test -- bun tests/engine
//
// TEST_JOBS sets how many files run at once. TEST_STALLS=150 freezes each file again and again for up to
// 150 ms, which shows the tests that depend on timing. TEST_SLOWEST=20 lists that many of the slowest.
import { mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { groupsOf, testsIn } from "./test/files.js";
import { fillNodeCache, runFiles } from "./test/run_file.js";
import { failed, progress, slowest, summary } from "./test/summary.js";
import { runtimes } from "./tools.js";

function refuse(message) {
  console.error(message);
  process.exit(2);
}

const args = process.argv.slice(2);
const named = Object.keys(runtimes).filter((runtime) => args.includes(runtime));
const chosen = named.length > 0 ? named : Object.keys(runtimes);
const paths = args.filter((arg) => !named.includes(arg));

const files = (paths.length > 0 ? paths : ["tests"]).flatMap((path) => {
  const tests = testsIn(path);
  if (tests.length > 0) return tests;
  refuse(`Cannot test "${path}": it is not deno, bun, node or a path with *.test.ts files`);
});

// Many tests wait for a timeout or a child, so one file for each core would leave cores idle.
const jobs = Number(process.env.TEST_JOBS ?? availableParallelism() + 2);
if (!Number.isInteger(jobs) || jobs < 1) {
  refuse(`Cannot test: TEST_JOBS must be a positive integer, got "${process.env.TEST_JOBS}"`);
}

const stalls = Number(process.env.TEST_STALLS ?? 0);
if (!(stalls >= 0)) {
  refuse(`Cannot test: TEST_STALLS must be milliseconds, got "${process.env.TEST_STALLS}"`);
}

const listed = Number(process.env.TEST_SLOWEST ?? 0);
if (!Number.isInteger(listed) || listed < 0) {
  refuse(`Cannot test: TEST_SLOWEST must be a number of tests, got "${process.env.TEST_SLOWEST}"`);
}

const folder = mkdtempSync(join(tmpdir(), "millrace-test-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(130));

if (chosen.includes("node")) await fillNodeCache(folder);

const waiting = groupsOf([...new Set(files)])
  .flatMap((files) => chosen.map((runtime) => ({ runtime, files, stalls })));
const total = waiting.length;
const outcomes = [];

async function work() {
  while (waiting.length > 0) {
    const outcome = await runFiles(waiting.shift(), folder);
    outcomes.push(outcome);
    console.log(progress(outcome, outcomes.length, total));
  }
}

await Promise.all(Array.from({ length: Math.min(jobs, total) }, work));
if (listed > 0) console.log(`\nThe slowest tests:\n${slowest(outcomes, listed)}`);
console.log(`\n${summary(outcomes, chosen)}`);
process.exitCode = outcomes.some(failed) ? 1 : 0;
