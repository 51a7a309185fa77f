import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { batch } from "../../mod.ts";
import { bullmq } from "../../src/executors/bullmq/mod.ts";
import { range, settled, until } from "../support/test.ts";
import * as tasks from "./fixtures/tasks.ts";
import { redisTest } from "./redis.ts";

redisTest("cheap items come back in order, travel in chunks and leave no keys", async (world) => {
  await world.serve();
  const pipeline = batch().stage(tasks.double, { executor: world.executor, concurrency: 64 });
  assert.deepEqual(await pipeline.values(range(20_000)), range(20_000).map((n) => n * 2));
  assert.deepEqual(await world.leftovers(), []);
  assert.ok(Number(await world.command("GET", "bull:millrace:id")) < 5000);
  assert.deepEqual(await pipeline.values([]), []);
  const [stage] = (await pipeline.drain(range(10))).stages;
  assert.deepEqual([stage.isolation, stage.emitted], ["bullmq", 10]);
  assert.ok(stage.running.p99 >= 0 && stage.slots === 64);
});

redisTest("values, errors, retries and filters behave as in local workers", async (world) => {
  await world.serve({ workers: 1 });
  const values = [-0, undefined, new Map([[1n, Buffer.of(1)]]), { fn() {} }, "\ud800"];
  const outcomes = async (where) => {
    const results = [
      ...await batch().stage(tasks.echo, where).run(values),
      ...await batch().stage(tasks.flaky, { ...where, retry: { attempts: 2, delay: 0 } })
        .run([0, 1, 2]),
      ...await batch().filter(tasks.even, where).run(range(4)),
      ...await batch().stage(tasks.mishap, where).run(["function", "fine"]),
    ];
    return results.map(({ error, ...rest }) => ({
      ...rest,
      error: error && [error.constructor, error.message, error.cause, { ...error }],
    }));
  };
  const remote = await outcomes({ executor: world.executor, concurrency: 4 });
  assert.deepEqual(remote, await outcomes({ workers: 1 }));
  assert.equal(remote.filter(({ ok }) => !ok).length, 3);
});

redisTest("large items cross, among small ones", async (world) => {
  await world.serve({ workers: 1 });
  const items = range(300).map((n) => Buffer.alloc(n < 295 ? 1 : 2_000_000, n));
  const back = await batch().stage(tasks.echo, { executor: world.executor }).values(items);
  assert.ok(back.length === 300 && back.every((bytes, i) => bytes.equals(items[i])));
  const [huge, next] = await batch().stage(tasks.mishap, { executor: world.executor })
    .run(["huge", "fine"]);
  assert.deepEqual([huge.error.name, next.value], ["CloneError", "fine"]);
});

redisTest("a timeout is hard, and counts no time in a queue", async (world) => {
  await world.serve({ workers: 1 });
  const options = { name: "slow", executor: world.executor, concurrency: 16, timeout: 500 };
  const results = await batch().stage(tasks.mishap, options).run(["spin", "exit", 0, 0, 0]);
  assert.deepEqual(results.map(({ error }) => error?.name), [
    "TimeoutError",
    "WorkerError",
    ...Array(3),
  ]);
  assert.equal(results[0].error.message, 'Stage "slow" did not finish the item within 500 ms');
});

redisTest("concurrency bounds the calls in flight, in chunks too", async (world) => {
  const counts = new Int32Array(new SharedArrayBuffer(8));
  await world.serve({ concurrency: 4, capture: { counts }, setup: () => counts });
  for (const [concurrency, ms, items] of [[1, 0, 300], [5, 0, 2000], [3, 100, 9]]) {
    counts.fill(0);
    await batch().stage(tasks.overlap, { executor: world.executor, concurrency })
      .values(Array(items).fill(ms));
    assert.ok(counts[1] <= concurrency, `${counts[1]} at once, not ${concurrency}`);
  }
  assert.ok(counts[1] > 1);
});

redisTest("ctx.to and ctx.push reach the run", async (world) => {
  await world.serve({ workers: 1 });
  const values = await batch()
    .stage(tasks.crawl, { name: "crawl", executor: world.executor, concurrency: 4 })
    .stage((n) => n, { from: "crawl", queues: "even" })
    .stage((n) => -n, { from: "crawl", queues: "odd" })
    .values([1]);
  assert.deepEqual(
    values.sort((a, b) => Math.abs(a) - Math.abs(b)),
    range(15).map((i) => i % 2 ? i + 1 : -(i + 1)),
  );
});

redisTest("a stalled reader holds a generator back, but not another run", async (world) => {
  await world.serve({ workers: 1 });
  const log = join(world.folder, "log");
  const pipeline = batch({ queueSize: 10 })
    .stage(tasks.count, { executor: world.executor, concurrency: 3 });
  for await (const _ of pipeline.stream(Array(3).fill({ to: 1e9, log }))) {
    assert.deepEqual(await pipeline.values([{ to: 2000 }, { to: 0 }, { to: 1 }]), [
      ...range(2000),
      0,
    ]);
    assert.ok(await settled(() => statSync(log).size, 300) < 10_000);
    break;
  }
  await until(async () => (await world.leftovers()).length === 0);
});

redisTest("a retry gets past the paused generators that wait for it", async (world) => {
  await world.serve({ workers: 1 });
  const options = { executor: world.executor, concurrency: 2, retry: { delay: 200 } };
  const values = await batch({ queueSize: 10 }).stage(tasks.count, options)
    .values([{ to: 1, failOnce: true }, { to: 1000 }, { to: 1000 }]);
  assert.deepEqual(values, [0, ...range(1000), ...range(1000)]);
});

redisTest("two runs share a queue", async (world) => {
  await world.serve({ workers: 1 });
  const options = { executor: world.executor, concurrency: 8 };
  const [doubled, negated] = await Promise.all([
    batch().stage(tasks.double, options).values(range(2000)),
    batch().stage(tasks.default, options).values(range(2000)),
  ]);
  assert.deepEqual([doubled, negated], [2, -1].map((k) => range(2000).map((n) => n * k)));
});

redisTest("an abort reaches the running call and withdraws the waiting jobs", async (world) => {
  await world.serve({ workers: 1 });
  const gate = join(world.folder, "gate");
  const controller = new AbortController();
  const running = batch().stage(tasks.held, { executor: world.executor, concurrency: 20 })
    .run(range(100).map((n) => ({ n, gate })), { signal: controller.signal });
  await until(() => existsSync(`${gate}.started`));
  assert.ok((await world.leftovers()).length > 10);
  controller.abort(new Error("enough"));
  await assert.rejects(running, /enough/);
  await until(async () => existsSync(`${gate}.aborted`) && (await world.leftovers()).length === 0);
});

redisTest("one item of a live run can be cancelled", async (world) => {
  await world.serve({ workers: 1 });
  const gate = join(world.folder, "gate");
  const run = batch().stage(tasks.held, { executor: world.executor }).start();
  const controller = new AbortController();
  const first = run.submit({ n: 1, gate }, { signal: controller.signal });
  const second = run.submit({ n: 2 });
  await until(() => existsSync(`${gate}.started`));
  controller.abort(new Error("not this one"));
  await assert.rejects(first, /not this one/);
  assert.equal((await second).n, 2);
  await until(() => existsSync(`${gate}.aborted`));
  await run.stop();
});

redisTest("a task is found by name, and no source goes through Redis", async (world) => {
  const server = await world.serve({ workers: 1, setup: () => "set up" }, {
    ...tasks,
    triple: (n) => n * 3,
  });
  assert.ok(server.tasks.includes("tasks") && !server.tasks.includes("notATask"));
  const run = (fn, task) =>
    batch().stage(fn, { executor: bullmq({ connection: world.url, task }) }).values([2]);
  const triple = () => "this is not what runs";
  assert.deepEqual(await run(triple), [6]);
  assert.deepEqual(await run(() => {}, "double"), [4]);
  assert.deepEqual(await run(new URL("file:///another/machine/tasks.js")), [-2]);
  assert.deepEqual(await run(tasks.state), ["set up"]);
  for (const name of ["absent", "constructor", "notATask"]) {
    await assert.rejects(run(triple, name), {
      name: "ConfigError",
      message: new RegExp(`has no task "${name}", only .*"double"`),
    });
  }
  const gate = join(world.folder, "gate");
  const running = batch().stage(tasks.held, { executor: world.executor }).values([{ gate }]);
  await until(() => existsSync(`${gate}.started`));
  const job = (await world.leftovers()).find((key) => key.endsWith("-0"));
  const data = await world.command("HGET", job, "data");
  assert.match(data, /"names":\["held"\]/);
  assert.doesNotMatch(data + atob(JSON.parse(data).items), /existsSync|tasks\.ts/);
  writeFileSync(gate, "");
  await running;
});

redisTest("a setup that throws on the server rejects the run with its cause", async (world) => {
  const heard = [];
  await world.serve({
    onError: (error) => heard.push(error.message),
    setup() {
      throw new Error("no database");
    },
  });
  const running = batch().stage(tasks.double, { executor: world.executor }).run([1]);
  await assert.rejects(running, /no database/);
  assert.match(heard[0], /no database/);
});
