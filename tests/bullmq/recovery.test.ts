import assert from "node:assert/strict";
import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { batch } from "../../mod.ts";
import { range, startFile, until } from "../support/test.ts";
import * as tasks from "./fixtures/tasks.ts";
import { inCheckout, redisTest, starters } from "./redis.ts";

/** Runs 3000 items over two servers, and calls `upset` while each is in the middle of a job. */
async function disturbed(world, upset) {
  const gate = join(world.folder, "gate");
  const items = range(3000).map((n) => ({ n, gate: n >= 1000 && n < 2000 ? gate : undefined }));
  const running = batch({ queueSize: 3000 })
    .stage(tasks.held, { executor: world.executor, concurrency: 32 }).run(items);
  await Promise.race([running, until(() => new Set(starters(gate)).size === 2)]);
  await upset(() => writeFileSync(gate, ""));
  const results = await running;
  assert.deepEqual(
    results.map(({ index, value }) => [index, value?.n]),
    items.map(({ n }) => [n, n]),
  );
  await until(async () => (await world.leftovers()).length === 0);
  return results;
}

redisTest("when a server is killed, the other takes over its jobs", async (world) => {
  const [endA] = await Promise.all([world.spawnServer("a", 600), world.spawnServer("b")]);
  const results = await disturbed(world, async (open) => {
    await endA();
    open();
  });
  assert.ok(results.slice(1000, 2000).every(({ value }) => value.by === "b"));
});

async function restart(world) {
  await Promise.all(
    ["a", "b"].map((name) => world.serveAs(name, { stallTimeout: 1500, onError() {} })),
  );
  await disturbed(world, async (open) => {
    await world.killRedis();
    open();
    await world.startRedis();
  });
}

redisTest("every item has one result after Redis restarts from its log", restart, {
  flags: ["--appendonly", "yes"],
});

redisTest("every item has one result after Redis restarts empty", restart);

redisTest("a generator that moves to another server repeats no value", async (world) => {
  const link = await world.proxy();
  await world.serveAs("a", { connection: link.url, stallTimeout: 400, onError() {} });
  const gate = join(world.folder, "gate");
  const values = [];
  const pipeline = batch().stage(tasks.count, { executor: world.executor });
  for await (const { value } of pipeline.stream([{ to: 2000, gate }])) {
    if (values.push(value) !== 1000) continue;
    link.cut();
    writeFileSync(gate, "");
    await world.serve({ workers: 1, stallTimeout: 1000 });
  }
  assert.deepEqual(values, range(2000));
});

redisTest(
  "a closing server finishes its job, or hands it back after the timeout",
  async (world) => {
    for (const timeout of [30_000, 0]) {
      const gate = join(world.folder, `gate${timeout}`);
      const server = await world.serve({ workers: 1, stallTimeout: 600_000 });
      const running = batch().stage(tasks.held, { executor: world.executor }).values([{
        n: 1,
        gate,
      }]);
      await until(() => starters(gate).length === 1);
      const closed = world.close(server, { timeout });
      if (timeout === 0) await closed.then(() => world.serve({ workers: 1 }));
      writeFileSync(gate, "");
      assert.equal((await running)[0].n, 1);
      await closed;
      assert.equal(starters(gate).length, timeout === 0 ? 2 : 1);
    }
  },
);

redisTest("a closed server's program exits by itself, with Redis up or down", async (world) => {
  const ends = await Promise.all(["a", "a"].map((name) => world.spawnServer(name)));
  await batch().stage(tasks.double, { executor: world.executor }).values(range(10));
  assert.deepEqual(await ends[0]("gently"), [0, null]);
  await world.killRedis();
  assert.deepEqual(await ends[1]("gently"), [0, null]);
});

/** The queue has one server, of one worker. */
async function stallTooOften(world) {
  const gate = join(world.folder, "gate");
  const running = batch().stage(tasks.held, { executor: world.executor, concurrency: 4 })
    .run(range(4).map((n) => ({ n, gate })));
  const third = async () => (await world.leftovers()).find((key) => /^bull:.*-2$/.test(key));
  await until(third);
  // This is how BullMQ marks such a job. The server has room for only the first.
  await world.command("HSET", await third(), "defa", "job stalled more than allowable limit");
  writeFileSync(gate, "");
  const results = await running;
  assert.deepEqual(results.map(({ ok }) => ok), [true, true, false, true]);
  assert.match(results[2].error.message, /lost 4 servers in a row/);
  assert.deepEqual(await world.leftovers(), []);
}

redisTest(
  "a job that has stalled too often fails its item, and the others go on",
  async (world) => {
    await world.serve({ workers: 1 });
    await stallTooOften(world);
  },
);

const older = inCheckout("scripts/test/node_modules/bullmq5");

redisTest("a project with BullMQ 5 can run and serve, stalled jobs included", async (world) => {
  const { folder } = world;
  for (const part of ["mod.ts", "src", "package.json", "tests/bullmq/fixtures"]) {
    cpSync(inCheckout(part), join(folder, part), { recursive: true });
  }
  mkdirSync(join(folder, "node_modules"));
  const link = (target, name) =>
    symlinkSync(target, join(folder, "node_modules", name), "junction");
  link(older, "bullmq");
  link(join(older, "../ioredis"), "ioredis");
  for (const name of ["acorn", "comlink", "msgpackr"]) {
    link(inCheckout(`node_modules/${name}`), name);
  }
  const { child, output, done } = startFile(join(folder, "tests/bullmq/fixtures/round_trip.ts"), {
    args: [await world.addUser("least"), "a", "10000"],
    cwd: folder,
  });
  try {
    await until(() => output.stdout.includes("sum") || child.exitCode !== null);
    assert.deepEqual(output, { stdout: "ready\nsum 999000\n", stderr: "" });
    assert.match(await world.command("HGET", "bull:millrace:meta", "version"), /^bullmq:5\./);
    await stallTooOften(world);
  } finally {
    child.stdin.end();
  }
  assert.equal((await done).code, 0);
  assert.deepEqual(await world.refusals(), []);
}, {
  skip: !existsSync(older) && !process.env.CI && "BullMQ 5 is not installed: run npm test once",
});
