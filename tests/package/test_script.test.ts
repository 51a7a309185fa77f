import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { capture, pinned, runtimes } from "../../scripts/tools.js";
import { runtime, test, withFolder } from "../support/test.ts";

const support = new URL("../support/test.ts", import.meta.url).href;

const FILES = {
  crashes: `test("is fine", () => {});
    test("kills its runner", () => process.kill(process.pid, "SIGKILL"));`,
  empty: "",
  fails: `test("passes", () => {});
    test('has "quotes" & <tags>', () => { throw new RangeError("first line\\nsecond line"); });
    test("is skipped", () => {}, { skip: "a reason" });`,
  strays: `test("leaves a rejection", () =>
    new Promise((resolve) => { Promise.reject(new Error("stray")); setTimeout(resolve, 50); }));`,
  unloadable: `throw new TypeError("cannot load");`,
};

const skip = !process.env.CI && !existsSync(runtimes.node[0]) &&
  "the pinned runtimes are missing: run npm test once";

test(
  "the summary of npm test names every failure, whatever became of the runner",
  () =>
    withFolder(async (folder) => {
      writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
      for (const [name, source] of Object.entries(FILES)) {
        writeFileSync(
          join(folder, `${name}.test.ts`),
          `import { test } from "${support}";${source}`,
        );
      }
      // With this variable, Node's runner would take itself for a part of the one around it.
      const { NODE_TEST_CONTEXT: _, ...env } = pinned;
      const command = [...runtimes.node, "scripts/test.js", runtime, folder];
      const { ok, stdout, stderr } = await capture(command, { env: { ...env, TEST_SLOWEST: "9" } });
      const summary = stdout.slice(stdout.lastIndexOf(`On ${runtime}, `));
      for (
        const expected of [
          /^ {2}Skipped 1: a reason$/m,
          /crashes\.test\.ts: kills its runner\n.*the runner (was killed|exited)/,
          /empty\.test\.ts: \(outside any test\)\n/,
          /fails\.test\.ts: has "quotes" & <tags>\n {2}RangeError: first line\nFailed/,
          /strays\.test\.ts: leaves a rejection\n.*stray/,
          /unloadable\.test\.ts: \(outside any test\)\n.*cannot load/,
          /\n2 passed, 5 failed, 1 skipped\n$/,
        ]
      ) assert.match(summary, expected, `No ${expected} in:\n${stdout}${stderr}`);
      assert.equal(summary.split(`Failed on ${runtime}, in `).length, 1 + 5);
      assert.equal(ok, false);
      assert.match(stdout, /^The slowest tests:\n(.+\n)* +\d+\.\d s .*fails\.test\.ts: passes$/m);
    }),
  { skip },
);
