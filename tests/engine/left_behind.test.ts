// What a program keeps after a run does not hold that run's items. Each body returns what is kept.
import assert from "node:assert/strict";
import { shareAlive } from "../support/garbage.ts";
import { test } from "../support/test.ts";

const inWorkers = (options) => `
  const options = ${options};
  for (let i = 0; i < 8; i++) {
    const capture = { service: proxy(watch({})) };
    const run = batch().stage(() => ({}), { ...options, capture }).start();
    await run.push(0);
    watch((await run.results())[0].value);
  }
  return options;`;

const aborted = (stages, options = "", stageOptions = "{}") => `
  const run = ${stages}.stage(() => new Promise(() => {}), ${stageOptions}).start(${options});
  for (let i = 0; i < 300; i++) run.push(watch({ i }));
  await new Promise((resolve) => setTimeout(resolve, 5));
  await run.abort();
  return run;`;

const numbers = "Array.from({ length: 100 }, (_, i) => i)";
const lastFails =
  `batch().stage((i) => { if (i === 99) throw new Error("bad"); return watch({}); })`;

const PROGRAMS = {
  "a thread that has ended": inWorkers("{ workers: 1 }"),
  "a subprocess that has ended": inWorkers(`{ workers: 1, isolation: "process" }`),
  "a pool's recycled worker": inWorkers("{ workers: pool({ size: 1, recycle: 1 }) }"),
  "a failure's error": `return (await ${lastFails}.run(${numbers}))[99].error;`,
  "the rejection of values()": `return ${lastFails}.values(${numbers}).catch((error) => error);`,
  "an aborted run": aborted("batch()"),
  "an aborted run with queues": aborted("batch().stage((item) => item)"),
  "an aborted run with keys": aborted(
    "batch().stage((item) => item)",
    "{ ordered: false }",
    "{ key: ({ i }) => i % 3 }",
  ),
  "an aborted run with an open chunk": aborted("batch().chunk(1000)"),
  "a breaker that has closed": `
    const shared = breaker({ threshold: 1, cooldown: 0 });
    await batch().stage(() => Promise.reject(watch(new Error("down"))), { breaker: shared }).run([0]);
    await batch().stage((n) => n, { breaker: shared }).run([0]);
    return shared;`,
};

for (const [what, body] of Object.entries(PROGRAMS)) {
  test(`${what} keeps no items alive`, async () => {
    const share = await shareAlive(body);
    assert.ok(share <= 0.25, `${share}`);
  });
}

test("a warm pool keeps nothing for each run", async () => {
  const share = await shareAlive(`
    const workers = pool(1);
    const stages = batch().stage((n) => n, workers);
    await stages.values([0]);
    // A race against a promise that outlives the run would keep the promise of the race.
    const { race } = Promise;
    Promise.race = (promises) => watch(race.call(Promise, promises));
    for (let i = 0; i < 40; i++) watch(await stages.values([i]));
    return workers;`);
  assert.ok(share <= 0.25, `${share}`);
});
