import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { batch, rateLimit } from "../../mod.ts";
import { brief } from "../support/places.ts";
import { range, settled, until } from "../support/test.ts";
import * as service from "./fixtures/service.ts";
import * as tasks from "./fixtures/tasks.ts";
import { redisTest, starters } from "./redis.ts";

redisTest("limits for services hold on a server", async (world) => {
  await world.serve({ workers: 1 }, { ...tasks, ...service });
  const { executor } = world;
  const retry = { attempts: 2, delay: 0 };
  for (const concurrency of [1, "auto"]) {
    const began = Date.now();
    const [time] = await batch().stage(service.refusing, { executor, retry, concurrency })
      .values([0]);
    assert.ok(time - began >= 149, "the retry waits for its Retry-After");
  }

  const limit = rateLimit({ count: 8, per: 60, weight: () => 2 });
  const limited = batch().stage(service.refusing, { executor, rateLimit: limit, concurrency: 8 });
  const runs = await Promise.all([1, 2].map(() => limited.values(range(8).map((n) => n + 1))));
  const times = runs.flat().sort();
  assert.ok(times.slice(4).every((time, i) => time - times[i] >= 59), `${times}`);

  const adaptive = batch().stage(tasks.double, { executor, concurrency: "auto" });
  assert.deepEqual(await adaptive.values(range(300)), range(300).map((n) => 2 * n));

  const timeout = (ms) => ms > 100 ? 20 : 20_000;
  const [quick, slow] = await batch().stage(tasks.mishap, { executor, timeout }).run([40, 500]);
  assert.deepEqual([quick.value, slow.error.name], [40, "TimeoutError"]);
});

redisTest("a pause and a stop without draining hold back calls to a server", async (world) => {
  await world.serveAs("a");
  const gates = range(2).map((n) => join(world.folder, `gate${n}`));
  const run = batch().stage(tasks.held, { executor: world.executor, concurrency: 1 }).start();
  for (const n of range(50)) run.push({ n, gate: gates[Math.min(n, 1)] });
  await until(() => starters(gates[0]).length === 1);
  run.pause();
  writeFileSync(gates[0], "");
  await until(() => run.stats().succeeded === 1);
  assert.equal(await settled(() => starters(gates[1]).length, 40), 0);
  run.resume();
  await until(() => starters(gates[1]).length === 1);
  const stopped = run.stop({ drain: false });
  // A call that was sent ahead may still start until the server has heard of the stop.
  await settled(() => run.stats().dropped, 500);
  writeFileSync(gates[1], "");
  await stopped;
  assert.deepEqual(brief(await run.results()).map(({ n }) => n), [0, 1]);
  assert.deepEqual([run.stats().dropped, await world.leftovers()], [48, []]);
});

redisTest("a server starts no more of its job inside a Retry-After", async (world) => {
  await world.serve({ workers: 1 }, service);
  const inside = await batch().stage(service.closing, { executor: world.executor, retry: 2 })
    .values(range(1000));
  assert.equal(inside.filter(Boolean).length, 0);
});
