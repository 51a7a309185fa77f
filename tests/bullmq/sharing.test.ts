import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { batch, RunError } from "../../mod.ts";
import { Link } from "../../src/executors/bullmq/link.ts";
import { RESOLVE, toBytes, VERSION } from "../../src/executors/bullmq/protocol.ts";
import { checkOptions } from "../../src/executors/bullmq/settings.ts";
import { HOLD_MS } from "../../src/executors/bullmq/task_pool.ts";
import { gate, range, sleep, until } from "../support/test.ts";
import * as tasks from "./fixtures/tasks.ts";
import { redisTest, starters } from "./redis.ts";

const waiting = (world) => world.command("LLEN", "bull:millrace:wait");

redisTest("a run with no server puts a job in the queue, for a fleet to wake on", async (world) => {
  const running = batch().stage(tasks.double, { executor: world.executor }).values([1, 2, 3]);
  await Promise.race([running, until(async () => await waiting(world) > 0)]);
  await world.serve({ workers: 1 });
  assert.deepEqual(await running, [2, 4, 6]);
  assert.deepEqual(await world.leftovers(), []);
});

redisTest("a busy server leaves a slow item to one that joins", async (world) => {
  await world.serveAs("a");
  const gate = join(world.folder, "gate");
  const options = { executor: world.executor, concurrency: 8 };
  // Another task's idle worker makes the server ask for jobs while this task's worker is busy.
  const other = batch().stage(tasks.double, options).start();
  await other.submit(1);
  const running = batch().stage(tasks.blocked, options).values(range(2).map((n) => ({ n, gate })));
  await until(() => starters(gate).length === 1);
  await world.serveAs("b");
  await until(() => starters(gate).length === 2);
  writeFileSync(gate, "");
  assert.deepEqual((await running).map(({ by }) => by).sort(), ["a", "b"]);
  await other.stop();
});

redisTest("slow items among cheap ones spread over the servers, and run once", async (world) => {
  await Promise.all(["a", "b", "c"].map((name) => world.serveAs(name)));
  const gate = join(world.folder, "gate");
  const items = range(1506).map((n) => ({ n, gate: n >= 1500 && gate }));
  const running = batch().stage(tasks.blocked, { executor: world.executor, concurrency: 6 })
    .values(items);
  await until(() => starters(gate).length === 3);
  assert.deepEqual(starters(gate).sort(), ["a", "b", "c"]);
  await until(async () => await waiting(world) > 0);
  writeFileSync(gate, "");
  assert.deepEqual((await running).map(({ n }) => n), range(1506));
  assert.equal(starters(gate).length, 6);
});

redisTest(
  "tasks share a server's workers, and a busy server leaves a job to another",
  async (world) => {
    const double = () => batch().stage(tasks.double, { executor: world.executor }).values([1]);
    await world.serveAs("a");
    assert.deepEqual(await double(), [2]);
    const gate = join(world.folder, "gate");
    const running = batch().stage(tasks.held, { executor: world.executor }).values([{ gate }]);
    await until(() => starters(gate).length === 1);
    const waiting = double();
    assert.equal(await Promise.race([waiting, sleep(3 * HOLD_MS)]), undefined);
    await world.serveAs("b");
    assert.deepEqual(await waiting, [2]);
    writeFileSync(gate, "");
    await running;
  },
);

redisTest("with a concurrency, a task's waiting call holds up no other task", async (world) => {
  await world.serveAs("a", { concurrency: 8 });
  const [gate, options] = [join(world.folder, "gate"), { executor: world.executor }];
  const running = batch().stage(tasks.held, options).values([{ gate }]);
  await until(() => starters(gate).length === 1);
  assert.deepEqual(await batch().stage(tasks.double, options).values([1]), [2]);
  writeFileSync(gate, "");
  await running;
});

redisTest("a server gives no call back to a run of the first release", async (world) => {
  await world.serveAs("a");
  const file = join(world.folder, "gate");
  const [ready, kinds] = [gate(), []];
  const address = checkOptions("", { connection: world.url }, {});
  const request = { version: VERSION, run: "old", stage: "held", names: ["held"] };
  const link = new Link(address, 15_000, { ...request, filter: false, timed: false }, {
    waiting: () => true,
    state: () => ({ cancelled: [], allowed: [] }),
    ready: ready.open,
    events: (events) => kinds.push(...events.map(({ kind }) => kind)),
    gone() {},
    fail: (error) => kinds.push(error),
  });
  try {
    await link.open();
    await ready;
    const [bytes] = toBytes([{ gate: file }, {}, [0, 1, Infinity, 1, 1, Infinity]]);
    link.add({ first: 0, width: 1, items: bytes.toString("base64") });
    await until(() => starters(file).length === 1);
    await sleep(2 * HOLD_MS);
    writeFileSync(file, "");
    await until(() => kinds.length === 2);
    assert.deepEqual(kinds, [RESOLVE, RESOLVE]);
  } finally {
    await link.close();
  }
});

redisTest("after maxFailures a server starts none of the calls that wait for it", async (world) => {
  await world.serve({ workers: 1 });
  const files = range(12).map((n) => join(world.folder, `gate${n}`));
  const started = () => range(12).filter((n) => existsSync(`${files[n]}.started`));
  // Redis sends a notice to all its subscribers at once, the server among them.
  const told = gate();
  const listener = new Redis(world.url, { disconnectTimeout: 0 });
  try {
    await listener.psubscribe("millrace:*:notices:*");
    listener.on(
      "pmessage",
      (_pattern, _channel, text) => JSON.parse(text).recalled?.length && told.open(),
    );
    const running = batch()
      .stage(tasks.held, { executor: world.executor, concurrency: 12 })
      .stage(async () => (await until(() => started().length > 0), null.x))
      .run(range(12).map((n) => ({ n, gate: n > 0 && files[n] })), { maxFailures: 1 });
    const outcome = assert.rejects(running, RunError);
    await told;
    await world.command("PING");
    const before = started();
    for (const file of files) writeFileSync(file, "");
    await outcome;
    assert.deepEqual([started(), before.length], [before, 1]);
  } finally {
    listener.disconnect();
  }
});
