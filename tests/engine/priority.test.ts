import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief, collect } from "../support/places.ts";
import { gate, idle, range, test, turns } from "../support/test.ts";

/** A live run whose only slot is taken until `release()`. */
async function occupied(stageOptions, runOptions) {
  const [entered, hold] = [gate(), gate()];
  const calls = [];
  const run = batch().stage(async (item) => {
    if (item === "first") await (entered.open(), hold);
    else calls.push(item);
    return item;
  }, stageOptions).start(runOptions);
  run.push("first");
  await entered;
  return { run, calls, release: hold.open };
}

for (
  const [kind, options] of Object.entries({
    plain: {},
    keyed: { key: (item) => item },
    retrying: { retry: 2 },
  })
) {
  test(`a higher priority goes first in a ${kind} stage, and equal ones keep their order`, async () => {
    const { run, calls, release } = await occupied(options);
    for (const [item, priority] of [["c", 0], ["e", -1], ["a", 5], ["d", undefined], ["b", 5]]) {
      run.push(item, { priority });
      await idle();
    }
    release();
    await run.stop();
    assert.deepEqual(calls, ["a", "b", "c", "d", "e"]);
  });
}

test("streamed order is the order of admission, and results() is by index", async () => {
  for (const read of [collect, (run) => run.results()]) {
    const { run, release } = await occupied();
    run.push("low");
    run.push("high", { priority: 1 });
    run.close();
    release();
    const expected = read === collect ? ["first", "high", "low"] : ["first", "low", "high"];
    assert.deepEqual(brief(await read(run)), expected);
  }
});

test("a high priority passes a full queue and a feed", async () => {
  const { run, calls, release } = await occupied({ queueSize: 3 }, { ordered: false });
  run.feed(range(50));
  await idle();
  const urgent = run.submit("urgent", { priority: 1 });
  release();
  await Promise.all([urgent, run.results()]);
  assert.deepEqual(calls, ["urgent", ...range(50)]);
});

test("ageing lets a low priority through an endless stream of high ones", async () => {
  let highs = 0;
  let served = false;
  const run = batch().stage(async (item) => {
    await turns(1);
    if (item === "low") served = true;
    else if (!served && ++highs < 5000) run.push("high", { priority: 10 });
  }).start({ ordered: false, keep: false });
  for (const _ of range(3)) run.push("high", { priority: 10 });
  await run.submit("low");
  await run.stop();
  assert.ok(highs > 10 && highs < 1000, `served after ${highs}`);
});
