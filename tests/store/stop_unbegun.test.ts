import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief } from "../support/places.ts";
import { spy, storeTest } from "../support/store.ts";
import { gate, range, until } from "../support/test.ts";

const shapes = {
  plain: (start, work) => start.stage(work),
  limited: (start, work) => start.stage(work, { rateLimit: { count: 99, per: 1 }, retry: 2 }),
  chunked: (start, work) => start.chunk(2).stage(work),
};

for (const [shape, build] of Object.entries(shapes)) {
  for (const again of [[], range(20)]) {
    const title =
      `what a stop without draining drops runs next time, ${shape}, ${again.length} pushed`;
    storeTest(title, async (store) => {
      const held = gate();
      const work = spy((item) => held.then(() => item));
      const pipeline = build(batch({ store }), work);
      const first = pipeline.start();
      await Promise.all(range(20).map((n) => first.push(n)));
      await until(() => work.calls.length === 1);
      const stopped = first.stop({ drain: false });
      held.open();
      await stopped;
      const begun = work.calls.flat().length;
      assert.deepEqual([work.calls.length, first.stats().dropped], [1, 20 - begun]);

      const second = pipeline.start();
      for (const n of again) second.push(n);
      const values = brief(await second.results()).flat();
      assert.deepEqual(work.calls.flat(), range(20));
      assert.deepEqual(values, range(20).slice(again.length > 0 ? 0 : begun));
    });
  }
}

storeTest(
  "branches with chunks of different sizes repeat no item after such a stop",
  async (store) => {
    const held = gate();
    const [small, large] = [spy(() => held), spy(() => held)];
    const pipeline = batch({ store })
      .chunk(7).stage(small, { concurrency: 2 })
      .chunk({ size: 10, from: "input" }).stage(large);
    const first = pipeline.start();
    await Promise.all(range(40).map((n) => first.push(n)));
    await until(() => small.calls.length === 2 && large.calls.length === 1);
    const stopped = first.stop({ drain: false });
    held.open();
    await stopped;
    assert.ok(large.calls.flat().length < 40);

    const second = pipeline.start();
    for (const n of range(40)) second.push(n);
    await second.results();
    assert.deepEqual([small.calls.flat(), large.calls.flat()], [range(40), range(40)]);
  },
);
