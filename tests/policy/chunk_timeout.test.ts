import assert from "node:assert/strict";
import { batch, TimeoutError } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { gate, test, until } from "../support/test.ts";

test("a chunk has the shortest timeout of its items", async () => {
  const clock = fakeClock();
  const run = batch().chunk(2).stage(() => gate(), { timeout: 500, concurrency: 3 }).start({
    ordered: false,
    ...clock.options,
  });
  const errors = [100, 300, 900, undefined, 900, 800].map((timeout) =>
    run.submit(0, { timeout }).catch((error) => error)
  );
  await until(() => clock.pending === 3);
  await clock.advance(1000);
  assert.ok(await errors[0] instanceof TimeoutError);
  assert.deepEqual((await Promise.all(errors)).map(({ message }) => +/\d+(?= ms)/.exec(message)), [
    100,
    100,
    500,
    500,
    800,
    800,
  ]);
  await run.stop();
});
