// Calls that run again because their worker was killed for another call.
import assert from "node:assert/strict";
import { batch, proxy } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { gate, range, test, until } from "../support/test.ts";

/** Items 0 to 2 start and wait. Then item 3 calls `onBlock`, and blocks their worker until it is killed. */
async function blocked(options, runOptions, onBlock) {
  const starts = [];
  const begin = proxy((n) => starts.push(n) < 4 ? gate() : n === 3 && void onBlock?.(run));
  const run = batch().stage(async (n) => {
    const begun = begin(n);
    while (n === 3);
    return await begun, n;
  }, { workers: 1, concurrency: 4, isolation: "process", capture: { begin }, ...options })
    .start(runOptions);
  for (const n of range(3)) run.push(n);
  await until(() => starts.length === 3);
  run.push(3, { timeout: 50 });
  return { run, starts };
}

const outcomes = async (run) => (await run.results()).map(({ ok, error }) => ok || error.name);

for (const options of [{}, { cache: {} }, { rateLimit: { count: 99, per: 1 } }]) {
  test(`a stop without draining counts them as begun (${Object.keys(options)})`, async () => {
    const { run } = await blocked(options, {}, (run) => run.stop({ drain: false }));
    assert.deepEqual(await outcomes(run), [true, true, true, "TimeoutError"]);
  });
}

test("they wait for the rate limit again", async () => {
  const clock = fakeClock();
  const rateLimit = { count: 4, per: 1000 };
  const { run, starts } = await blocked({ rateLimit }, clock.options);
  await until(() => run.stats().stages[0].limited === 3 || starts.length > 4);
  assert.equal(starts.length, 4);
  await clock.advance(1001);
  assert.deepEqual(await outcomes(run), [true, true, true, "TimeoutError"]);
});
