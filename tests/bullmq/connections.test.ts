import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Queue } from "bullmq";
import { batch } from "../../mod.ts";
import { bullmq } from "../../src/executors/bullmq/mod.ts";
import { checkOptions } from "../../src/executors/bullmq/settings.ts";
import { range, sleep, test, until } from "../support/test.ts";
import * as tasks from "./fixtures/tasks.ts";
import { freePort, redisTest, starters } from "./redis.ts";

const run = (options, items = [1], fn = tasks.double) =>
  batch().stage(fn, { executor: bullmq(options), concurrency: 4 }).values(items);

redisTest("a transfer that outlasts patience fails no run, in any direction", async (world) => {
  const patience = 1200;
  const item = Buffer.alloc(1_000_000, 1);
  const cases = [["run", "up"], ["run", "down"], ["server", "up"]];
  await Promise.all(cases.map(async ([side, direction]) => {
    const link = await world.proxy(direction);
    const queue = `${side}-${direction}`;
    const optionsOf = (who) => ({ queue, connection: who === side ? link.url : world.url });
    await world.serve({ ...optionsOf("server"), workers: 1 });
    link.crowded.then(() => sleep(1.4 * patience)).then(link.speedUp);
    const [back] = await run({ ...optionsOf("run"), patience }, [item], tasks.echo);
    assert.ok(item.equals(back));
    await link.crowded;
  }));
});

redisTest(
  "the manual's ACL is enough, also for jobs that stall, are cancelled or are foreign",
  async (world) => {
    const connection = await world.addUser("least");
    const link = await world.proxy();
    const through = connection.replace(`:${world.port}`, `:${new URL(link.url).port}`);
    await world.serveAs("a", { connection: through, stallTimeout: 400, onError() {} });
    const gate = join(world.folder, "gate");
    const live = batch().stage(tasks.held, { executor: bullmq({ connection }), concurrency: 4 })
      .start();
    const first = live.submit({ n: 1, gate });
    await until(() => starters(gate).length === 1);
    const controller = new AbortController();
    const second = live.submit({ n: 2 }, { signal: controller.signal });
    await until(async () => await world.command("LLEN", "bull:millrace:wait") > 0);
    controller.abort();
    await assert.rejects(second, { name: "AbortError" });
    link.cut();
    const closing = await world.serveAs("b", { connection, stallTimeout: 1000 });
    await until(() => starters(gate).includes("b"));
    await world.close(closing, { timeout: 0 });
    writeFileSync(gate, "");
    const heard = [];
    await world.serveAs("c", { connection, onError: (error) => heard.push(error.message) });
    assert.deepEqual(await first, { n: 1, by: "c" });
    await live.stop();
    assert.deepEqual(await world.leftovers(), []);

    const queue = new Queue("millrace", { connection: { host: "127.0.0.1", port: world.port } });
    await queue.add("foreign", {}).finally(() => queue.close());
    await until(async () =>
      heard.length > 1 || await world.command("ZCARD", "bull:millrace:failed")
    );
    assert.deepEqual(await world.refusals(), []);
    assert.match(heard.join(), /^Job "foreign" was not made by this version of millrace$/);
  },
);

redisTest("a server that may not take jobs is refused at its start", async (world) => {
  const lacks = [["-@scripting"], ["resetkeys", "~millrace:*"], ["resetkeys", "~bull:*"], [
    "resetchannels",
  ]];
  // Only Redis 7 lets a script ask what its user may do.
  if (!/redis_version:6\./.test(await world.command("INFO", "server"))) {
    lacks.push(["-bzpopmin"], ["-rpoplpush"], ["-xadd"]);
  }
  for (const rules of lacks) {
    await assert.rejects(world.serve({ connection: await world.addUser("weak", ...rules) }), {
      name: "WorkerError",
      message: /^Cannot serve on Redis at .*NOPERM/,
    }, rules.join(" "));
  }
});

redisTest("a server that loses a permission keeps no run waiting, and recovers", async (world) => {
  await Promise.all(["-@scripting", "-bzpopmin"].map(async (rule) => {
    const [user, heard] = [rule.replace(/\W/g, ""), []];
    const connection = await world.addUser(user);
    await world.serve({ connection, workers: 1, onError: (error) => heard.push(error.message) });
    await world.command("ACL", "SETUSER", user, rule);
    await until(() => heard.some((message) => message.includes("NOPERM")));
  }));
  await assert.rejects(run({ connection: world.url, patience: 600 }), {
    name: "WorkerError",
    message: /no server has been able to take jobs on queue "millrace" .*NOPERM/,
  });
  await world.command("ACL", "SETUSER", "bzpopmin", "+bzpopmin");
  assert.deepEqual(await run({ connection: world.url }), [2]);
});

redisTest("a run works through a Sentinel, and its errors name the Sentinel", async (world) => {
  const connection = await world.startSentinel();
  const label = (port) => `Redis at master "main" of the Sentinels 127.0.0.1:${port}`;
  const naming = (port) => ({ message }) => message.includes(label(port));
  await world.serve({ connection, workers: 1 });
  assert.deepEqual(await run({ connection }), [2]);
  await assert.rejects(
    run({ connection, queue: "empty", patience: 300 }),
    naming(connection.sentinels[0].port),
  );
  const port = await freePort();
  const closed = { name: "main", sentinels: [{ host: "127.0.0.1", port }] };
  await assert.rejects(run({ connection: closed }), naming(port));
});

test("a label names what ioredis would connect to", () => {
  const labelOf = (connection) => checkOptions("", { connection }, {}).label;
  assert.equal(labelOf("redis://[::1]:7000"), "[::1]:7000");
  assert.equal(labelOf({ path: "/run/redis.sock", port: 7000 }), "/run/redis.sock");
  assert.equal(
    labelOf({ port: 7000, name: "main", sentinels: [{ host: "a" }, { host: "b", port: 1 }] }),
    'master "main" of the Sentinels a:26379, b:1',
  );
  assert.match(labelOf({ Connector: class {}, port: 7000 }), /its Connector/);
});

redisTest("options that reshape Redis's replies change nothing", async (world) => {
  const shapes = { protocol: 3, replyMapping: "resp3", stringNumbers: true };
  const connection = { host: "127.0.0.1", port: world.port, ...shapes };
  await world.serve({ connection, workers: 1, onError: assert.ifError });
  assert.deepEqual(await run({ connection }, range(100)), range(100).map((n) => n * 2));
  assert.deepEqual(await world.leftovers(), []);
});
