import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { OVERRIDES } from "../../src/plan/overrides.ts";
import { gate, range, test } from "../support/test.ts";

test("an asynchronous source goes to workers in ranges, and nothing waits with it or fails with it", async () => {
  const taken = new Set();
  const overrides = { fastPaths: { bulkDispatch: true }, onFastPath: (path) => taken.add(path) };
  const caughtUp = gate();
  async function* source() {
    yield* range(20_005);
    await caughtUp;
    yield* range(30_003).slice(20_005);
    throw new Error("cut off");
  }
  const seen = [];
  const on = {
    result: ({ index, value }) => seen.push([index, value]) === 20_005 && caughtUp.open(),
  };
  await assert.rejects(
    batch().stage((n) => -n, 2).drain(source(), { on, [OVERRIDES]: overrides }),
    /cut off/,
  );
  assert.deepEqual(seen, range(30_003).map((n) => [n, -n]));
  assert.ok(taken.has("bulkDispatch"));
});
