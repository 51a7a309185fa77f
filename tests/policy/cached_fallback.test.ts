import assert from "node:assert/strict";
import { batch, cache } from "../../mod.ts";
import { idle, test } from "../support/test.ts";

test("a fallback's value is shared with equal calls in flight, and is not kept", async () => {
  let calls = 0;
  const prices = batch().stage(async () => {
    if (++calls > 1) return 42;
    await idle();
    throw new Error("down");
  }, {
    concurrency: 2,
    cache: cache(),
    fallback: () => null,
  });
  assert.deepEqual(await prices.values(["a", "a"]), [null, null]);
  assert.deepEqual([await prices.values(["a"]), await prices.values(["a"]), calls], [
    [42],
    [42],
    2,
  ]);
});
