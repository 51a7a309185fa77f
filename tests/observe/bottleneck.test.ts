import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { batch, pool } from "../../mod.ts";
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

test("of neighbouring stages in one pool, the one that uses the workers most is the bottleneck", async () => {
  const compute = ([ms, ...later]) => {
    for (const end = performance.now() + ms; performance.now() < end;);
    return later;
  };
  const workers = pool(1);
  try {
    const pipeline = batch({ workers }).stage(compute, { name: "quick" })
      .stage(compute, { name: "slow" });
    // A warm pool keeps an item in its worker from the first item on.
    await pipeline.drain(range(20).map(() => [0, 0]));
    const { bottleneck, advice, stages } = await pipeline.drain(range(30).map(() => [2, 30]));
    assert.equal(bottleneck, "slow", advice);
    assert.match(advice, /raise the size of its pool above 1|on every core/);
    assert.ok(stages[1].utilisation > 0.4, `${stages[1].utilisation}`);
  } finally {
    await workers.close();
  }
});
