import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { endless } from "../support/places.ts";
import { gate, idle, range, test, until } from "../support/test.ts";

const same = (x) => x;

test("setup runs once per run before any item, and teardown gets its state after the last", async () => {
  const log = [];
  const logged = batch().stage((n, { state }) => log.push(`${state} ${n}`), {
    concurrency: 3,
    setup: () => idle().then(() => (log.push("setup"), "db")),
    teardown: (state) => idle().then(() => log.push(`teardown ${state}`)),
  });
  await logged.run([1, 2]);
  await logged.run([]);
  assert.deepEqual(log, ["setup", "db 1", "db 2", "teardown db", "setup", "teardown db"]);
});

const ENDINGS = {
  "a failure in values()": (pipeline) => pipeline.stage(() => assert.fail("no")).values([1]),
  "maxFailures": (pipeline) => pipeline.stage(() => assert.fail("no")).run([1], { maxFailures: 1 }),
  "a source that throws": (pipeline) =>
    pipeline.run({ [Symbol.iterator]: () => ({ next: () => assert.fail("no") }) }),
  async "break"(pipeline) {
    for await (const _ of pipeline.stream(endless())) break;
  },
  async "abort()"(pipeline) {
    const run = pipeline.start();
    await run.submit(1);
    await run.abort();
  },
};

for (const [ending, end] of Object.entries(ENDINGS)) {
  test(`teardown is through, once, when a run ends by ${ending}`, async () => {
    const states = [];
    const teardown = (state) => idle().then(() => states.push(state));
    await end(batch().stage(same, { setup: () => "db", teardown })).catch(() => {});
    assert.deepEqual(states, ["db"]);
  });
}

test("a setup that throws rejects the run with its error, takes no item, and others are torn down", async () => {
  const error = new Error("no database");
  const source = endless();
  const log = [];
  const running = batch()
    .stage(same, { setup: () => idle(), teardown: () => log.push("good") })
    .stage(same, { setup: () => Promise.reject(error), teardown: () => log.push("bad") })
    .run(source);
  await assert.rejects(running, (thrown) => thrown === error);
  assert.deepEqual([log, source.pulled], [["good"], 0]);
});

test("a live run whose setup throws tells whoever waits, and whoever comes later", async () => {
  const run = batch().stage(same, { setup: () => Promise.reject(new Error("no database")) })
    .start();
  await assert.rejects(run.submit(1), /no database/);
  assert.throws(() => run.push(1), /no database/);
  await assert.rejects(run.results(), /no database/);
  await assert.rejects(run.stop(), /no database/);
});

test("an abort does not wait for a setup, which is still torn down once it ends", async () => {
  const [entered, ready] = [gate(), gate()];
  const states = [];
  const run = batch().stage(same, {
    setup: () => (entered.open(), ready),
    teardown: (state) => states.push(state),
  }).start();
  await entered;
  await run.abort();
  ready.open("db");
  await until(() => states.length > 0);
  assert.deepEqual(states, ["db"]);
});

test("a teardown that throws rejects the run, but hides no earlier error and skips no other", async () => {
  let others = 0;
  const leaky = batch()
    .stage((n) => n ? assert.fail("item") : n, { teardown: () => assert.fail("teardown") })
    .stage(same, { teardown: () => others++ });
  await assert.rejects(leaky.run([0]), /teardown/);
  await assert.rejects(leaky.values(range(2)), /item/);
  assert.equal(others, 2);
});
