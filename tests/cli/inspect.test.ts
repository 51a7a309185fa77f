import assert from "node:assert/strict";
import { test } from "../support/test.ts";
import { cli, withFiles } from "./support.ts";

const FILES = {
  "good.mjs": `import { batch } from "millrace";
    export default batch()
      .stage(() => console.log("ran"), { name: "parse", setup: () => console.log("set up") })
      .stage((n) => n, { name: "square", workers: 2 });`,
  "leaky.mjs": `import { batch } from "millrace";
    const rates = new Map();
    export default batch().stage((n) => rates.get(n), { name: "convert", workers: 2 });`,
  "heavy.mjs": `import { batch } from "millrace";
    const base = new URL("file:///");
    export default batch().stage((n) => base + n, { workers: 1, capture: { base } });`,
  "lost.mjs": `import { batch } from "millrace";
    export default batch().stage((n) => n, { from: "nowhere" });`,
};

test("check passes a sound batch and runs nothing", () =>
  withFiles(FILES, async (folder) => {
    const { code, stdout, stderr } = await cli(folder, "check good.mjs");
    assert.deepEqual([code, stderr], [0, ""]);
    assert.match(stdout, /^good.mjs: ok\.[^\n]*\n$/);
  }));

test("check names a function or a capture that cannot travel, and a broken graph, with no stack", () =>
  withFiles(FILES, async (folder) => {
    for (
      const [file, cause] of [["leaky.mjs", /"convert".*`rates`/], ["heavy.mjs", /capture\.base/], [
        "lost.mjs",
        /"nowhere"/,
      ]]
    ) {
      const { code, stdout, stderr } = await cli(folder, ["check", file]);
      assert.deepEqual([code, stdout], [2, ""]);
      assert.match(stderr, cause);
      assert.doesNotMatch(stderr, /^\s+at /m);
    }
  }));

test("graph draws each format", () =>
  withFiles(FILES, async (folder) => {
    const draw = async (flags) => (await cli(folder, `graph good.mjs${flags}`)).stdout;
    assert.match(await draw(""), /^(?!flowchart|digraph).*parse.*square/s);
    assert.match(await draw(" --format mermaid"), /^flowchart.*parse.*square/s);
    assert.match(await draw(" --format dot"), /^digraph.*parse.*square/s);
  }));
