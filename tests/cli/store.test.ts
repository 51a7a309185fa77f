import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { batch } from "../../mod.ts";
import { range, test, until } from "../support/test.ts";
import { cli, interrupt, parseLines, start, withFiles } from "./support.ts";

const FILES = {
  "work.mjs": `import { appendFileSync, existsSync } from "node:fs";
    export default async (n) => {
      appendFileSync("calls", n + "\\n");
      while (n === 5 && existsSync("shut")) await new Promise((resolve) => setTimeout(resolve, 5));
      if (n % 2 === 0 && existsSync("broken")) throw new Error("even");
      return n * 10;
    };`,
  "broken": "",
  "in.jsonl": "1\n2\n3\n",
};
const RUN = "run work.mjs in.jsonl --store job.db";

/** The items that were called since the last look. */
function calls(folder) {
  const path = join(folder, "calls");
  const called = existsSync(path) ? parseLines(readFileSync(path, "utf8")) : [];
  rmSync(path, { force: true });
  return called;
}

test("a repaired line runs alone, and the stored results of the others come back in order", () =>
  withFiles({ ...FILES, "in.jsonl": "1\n{oops\n3\n5\n" }, async (folder) => {
    const first = await cli(folder, RUN);
    assert.deepEqual([first.code, first.stdout, calls(folder)], [1, "10\n30\n50\n", [1, 3, 5]]);
    assert.match(first.stderr, /in.jsonl:2: malformed/);
    assert.equal((await cli(folder, "store failures job.db")).stdout, "");
    writeFileSync(join(folder, "in.jsonl"), "1\n7\n3\n5\n");
    const second = await cli(folder, RUN);
    assert.deepEqual([second.code, second.stdout, calls(folder)], [0, "10\n70\n30\n50\n", [7]]);
  }));

test("an interrupted run resumes, and no item runs twice", () =>
  withFiles({ ...FILES, "in.jsonl": range(300).join("\n"), "shut": "" }, async (folder) => {
    rmSync(join(folder, "broken"));
    const { child, output, done } = start(folder, RUN);
    await until(() => output.stdout.includes("40\n"));
    interrupt(child);
    await until(() => output.stderr.includes("Finishing"));
    rmSync(join(folder, "shut"));
    assert.equal((await done).code, 130);
    const { code, stdout } = await cli(folder, RUN);
    assert.deepEqual([code, parseLines(stdout)], [0, range(300).map((n) => n * 10)]);
    assert.deepEqual(calls(folder), range(300));
  }));

test("status, failures and export show what a run left", () =>
  withFiles(FILES, async (folder) => {
    await cli(folder, RUN);
    const show = async (args) => (await cli(folder, `store ${args} job.db`)).stdout;
    assert.match(await show("status"), /^done +2\nfailed +1\nwaiting +0$/m);
    assert.deepEqual(JSON.parse(await show("status --json")), {
      version: 1,
      name: "batch",
      stages: ["work"],
      done: 2,
      failed: 1,
      waiting: 0,
    });
    const [letter, ...more] = parseLines(await show("failures"));
    assert.ok(Math.abs(Date.parse(letter.time) - Date.now()) < 600_000, letter.time);
    assert.deepEqual([letter, more], [{
      state: "failed",
      index: 1,
      stage: "work",
      attempts: 1,
      time: letter.time,
      error: { name: "Error", message: "even" },
      input: 2,
    }, []]);
    assert.deepEqual(parseLines(await show("export")), [
      { state: "done", index: 0, results: [{ stage: "work", value: 10 }] },
      letter,
      { state: "done", index: 2, results: [{ stage: "work", value: 30 }] },
    ]);
  }));

test("retry with FILE runs the dead letters alone, and the next run has their results", () =>
  withFiles(FILES, async (folder) => {
    await cli(folder, RUN);
    calls(folder);
    const again = await cli(folder, "store retry job.db work.mjs --retry 2");
    assert.deepEqual([again.code, again.stdout, calls(folder)], [1, "", [2, 2]]);
    rmSync(join(folder, "broken"));
    const mended = await cli(folder, "store retry job.db work.mjs");
    assert.deepEqual([mended.code, mended.stdout, calls(folder)], [0, "20\n", [2]]);
    assert.deepEqual([(await cli(folder, RUN)).stdout, calls(folder)], ["10\n20\n30\n", []]);
  }));

test("retry without FILE leaves the dead letters to the next run, whatever its input", () =>
  withFiles(FILES, async (folder) => {
    await cli(folder, RUN);
    calls(folder);
    rmSync(join(folder, "broken"));
    assert.match((await cli(folder, "store retry job.db")).stderr, /1 dead letter will run/);
    const { stdout } = await cli(folder, "run work.mjs --store job.db");
    assert.deepEqual([stdout, calls(folder)], ["20\n", [2]]);
  }));

test("after a retry, a changed input gives no failure the line of another item", () =>
  withFiles({ ...FILES, "in.jsonl": "1\n3\n2\n5\n4\n" }, async (folder) => {
    for (const retry of ["store retry job.db work.mjs", "store retry job.db"]) {
      await cli(folder, RUN);
      await cli(folder, retry);
      const items = [retry.length * 2, 3, 2, 5, 4, retry.length * 4, 7, 9];
      writeFileSync(join(folder, "in.jsonl"), items.join("\n"));
      const failures = parseLines((await cli(folder, `${RUN} -o out --failures -`)).stdout);
      assert.ok(failures.some(({ input }) => input === items[0]));
      for (const { line, input } of failures) if (line) assert.equal(input, items[line - 1]);
    }
  }));

test("what is not this pipeline's store is refused, and nothing is written", () =>
  withFiles(
    { ...FILES, "other.mjs": "export default (n) => n;", "out": "kept" },
    async (folder) => {
      await cli(folder, RUN);
      for (
        const [args, message] of [
          ["store retry typo.db work.mjs", /no such file/],
          ["store export work.mjs", /Cannot use the store .*: .*is not a/],
          ["store stats job.db", /Did you mean status\?/],
          ["run other.mjs in.jsonl --store job.db -o out", /belongs to the pipeline/],
        ]
      ) {
        const { code, stderr } = await cli(folder, args);
        assert.match(stderr, message);
        assert.equal(code, 2);
      }
      assert.equal(existsSync(join(folder, "typo.db")), false);
      assert.equal(readFileSync(join(folder, "out"), "utf8"), "kept");
    },
  ));

test("status and failures read a store that a run is using, and retry is refused", () =>
  withFiles({}, async (folder) => {
    const run = batch({ store: join(folder, "live.db") })
      .stage((n) => n === 2 ? Promise.reject(new Error("no")) : n).start();
    try {
      for (const n of [1, 2]) await run.push(n);
      await until(() => run.stats().completed === 2);
      await run.push(3);
      const [status, failures, retry] = await Promise.all(
        [["status", "--json"], ["failures"], ["retry"]].map((
          [action, ...flags],
        ) => cli(folder, ["store", action, "live.db", ...flags])),
      );
      const { done, failed, waiting } = JSON.parse(status.stdout);
      assert.deepEqual([done + waiting, failed], [2, 1]);
      assert.deepEqual(parseLines(failures.stdout).map(({ input }) => input), [2]);
      assert.match(retry.stderr, /another run is using it/);
    } finally {
      await run.stop();
    }
  }));
