import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { batch } from "../../mod.ts";
import { pipelines } from "./fixtures/pipelines.ts";
import { range, startFile, test } from "../support/test.ts";

const same = (x) => x;

const program = fileURLToPath(new URL("./fixtures/bottlenecks.ts", import.meta.url));
let simulation;

// The program runs the table on simulated time, which no load on the host can change.
for (const [name, { bottleneck, advice, remedies }] of Object.entries(pipelines({}))) {
  test(`${name}: the verdict is right, and its advice shortens the run`, async () => {
    const { code, stdout, stderr } = await (simulation ??= startFile(program).done);
    assert.equal(code, 0, stderr);
    const found = JSON.parse(stdout)[name];
    assert.equal(found.bottleneck, bottleneck, `${found.bottleneck}: ${found.advice}`);
    assert.match(found.advice, advice);
    assert.deepEqual(
      found.shares.map((share) => share < 0.85),
      remedies.map(() => true),
      `${found.shares}`,
    );
  });
}

function verdict(name, run, bottleneck, advice) {
  test(name, async () => {
    const stats = await run();
    assert.equal(stats.bottleneck, bottleneck, `${stats.bottleneck}: ${stats.advice}`);
    assert.match(stats.advice, advice);
  });
}

verdict(
  "a worker stage that mostly copies is told so",
  () => {
    const rows = range(8000).map((id) => ({ id, name: `row ${id}` }));
    return batch().stage((rows) => rows, { name: "copy", workers: 1 })
      .drain(range(20).map(() => rows));
  },
  "copy",
  /copying/,
);

verdict(
  "a worker stage that computes wants more workers, not less copying",
  () =>
    batch().stage(same).stage(() => {
      for (const end = performance.now() + 15; performance.now() < end;);
    }, { name: "cpu", workers: 1 }).drain(range(20)),
  "cpu",
  /raise its workers|on every core/,
);
