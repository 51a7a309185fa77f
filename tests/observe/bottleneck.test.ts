import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { batch } from "../../mod.ts";
import { range, startFile, test } from "../support/test.ts";

const same = (x) => x;

const program = fileURLToPath(new URL("./fixtures/bottlenecks.ts", import.meta.url));
let simulation;

/** The verdict on one of the program's runs, whose times no load on the host can change. */
const simulated = (name) => async () => {
  const { code, stdout, stderr } = await (simulation ??= startFile(program).done);
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout)[name];
};

function verdict(name, run, bottleneck, advice) {
  test(name, async () => {
    const stats = await run();
    assert.equal(stats.bottleneck, bottleneck, `${stats.bottleneck}: ${stats.advice}`);
    assert.match(stats.advice, advice);
  });
}

verdict(
  "a stage that waits on I/O wants concurrency",
  simulated("waitsOnIo"),
  "io",
  /raise its concurrency/,
);

verdict(
  "slower calls with many slots lose to faster calls with one",
  simulated("narrowStage"),
  "narrow",
  /raise its concurrency/,
);

verdict(
  "a stage that blocks the event loop wants workers, even with concurrency",
  simulated("blocksTheLoop"),
  "cpu",
  /blocks the event loop.*workers/,
);

verdict(
  "a stage blocked by a slow one is not the bottleneck",
  simulated("slowLastStage"),
  "last",
  /raise its concurrency/,
);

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

verdict("a slow source is the bottleneck", simulated("slowSource"), "source", /source/);

verdict("a slow reader is the bottleneck", simulated("slowReader"), "reader", /reader/);

verdict(
  "a stage held by its rate limit is found, though its slots are idle",
  simulated("rateLimited"),
  "limited",
  /rateLimit/,
);

verdict(
  "a stage held by one key is found, though its slots are idle",
  simulated("oneKey"),
  "keyed",
  /key/,
);

verdict(
  "the low throughput after a chunk does not make a bottleneck",
  simulated("slowBeforeChunk"),
  "each",
  /raise its concurrency/,
);

verdict(
  "the low throughput after a filter does not make a bottleneck",
  simulated("slowBeforeFilter"),
  "each",
  /raise its concurrency/,
);

verdict(
  "a slow stage after a filter and a chunk is found",
  simulated("slowAfterChunk"),
  "load",
  /raise its concurrency/,
);
