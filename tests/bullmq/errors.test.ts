import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { batch } from "../../mod.ts";
import * as entry from "../../src/executors/bullmq/mod.ts";
import { runScript, runtime, startFile, test, until, withFolder } from "../support/test.ts";
import * as tasks from "./fixtures/tasks.ts";
import { freePort, redisTest } from "./redis.ts";

const { bullmq, serve } = entry;
const entryUrl = new URL("../../src/executors/bullmq/mod.ts", import.meta.url);
const run = (options, items = [1], fn = tasks.double) =>
  batch().stage(fn, { executor: bullmq(options) }).values(items);

/** Matches an error in no corner of which the password shows. */
const discreet = (name, pattern) => (error) => {
  assert.equal(error.name, name);
  assert.match(error.message, pattern);
  assert.doesNotMatch(inspect(error, { depth: 9, showHidden: true }), /s3cret/);
  return true;
};

test("the entry exports two functions", () => {
  assert.deepEqual(Object.keys(entry), ["bullmq", "serve"]);
});

test("bad options are refused without showing a password", async () => {
  const connection = `redis://:s3cret@127.0.0.1:${await freePort()}`;
  const cases = [
    [connection, /needs options/],
    [{}, /connection must be a redis:\/\/ URL/],
    [{ connection: "http://:s3cret@127.0.0.1" }, /must be a URL like/],
    [{ connection: "redis://s3cret:1/x@127.0.0.1" }, /percent-encoded/],
    [{ connection: { host: connection } }, /must be a host name/],
    [{ connection: { duplicate() {} } }, /not a client/],
    [{ connection: { sentinels: [], name: "main" } }, /sentinels must be a list/],
    [{ connection: { sentinels: [connection], name: "main" } }, /sentinels must be a list/],
    [
      { connection: { sentinels: [{ host: connection }], name: "main" } },
      /sentinels must be a list/,
    ],
    [{ connection: { sentinels: [{ port: await freePort() }] } }, /must name the master/],
    [{ connection, queue: connection }, /queue must be a name without ":"/],
    [{ connection, password: "s3cret" }, /"password" is not an option/],
  ];
  for (const [options, pattern] of cases) {
    assert.throws(() => bullmq(options), discreet("ConfigError", pattern));
    await assert.rejects(serve(tasks, options), discreet("ConfigError", pattern));
  }
  assert.throws(() => bullmq({ connection, patience: -1 }), /patience must be .*, got -1/);
  assert.doesNotMatch(inspect(bullmq({ connection })), /s3cret/);
  await assert.rejects(serve(tasks, { connection, workers: 1.5 }), /workers must be .*, got 1.5/);
  for (const none of [{ a: 1 }, tasks.double, [tasks.double], null]) {
    await assert.rejects(serve(none, { connection }), /at least one task by name/);
  }
});

test("options that cannot hold remotely, and a nameless function, are refused", async () => {
  const executor = bullmq({ connection: { port: await freePort() } });
  const fn = () => {};
  const options = { capture: {}, setup: fn, teardown: fn, key: fn, recycle: 1, maxMemory: 64 };
  for (const [option, value] of Object.entries({ ...options, compress: true, workers: 1 })) {
    await assert.rejects(
      async () => await batch().stage(tasks.double, { executor, [option]: value }).run([1]),
      { name: "ConfigError", message: new RegExp(option) },
    );
  }
  await assert.rejects(async () => await batch().stage((n) => n, { executor }).run([1]), {
    name: "ConfigError",
    message: /its function has none/,
  });
});

test("a Redis that refuses the connection, or never answers, is reported", async () => {
  const port = await freePort();
  const connection = `redis://user:s3cret@127.0.0.1:${port}`;
  const refused = discreet("WorkerError", new RegExp(`Cannot reach Redis at 127.0.0.1:${port}`));
  await assert.rejects(run({ connection }), refused);
  await assert.rejects(serve(tasks, { connection }), refused);
  const mute = createServer((socket) => socket.on("error", () => {}).resume());
  await once(mute.listen(port, "127.0.0.1"), "listening");
  await assert.rejects(run({ connection, patience: 200 }), /no answer within 200 ms/)
    .finally(() => mute.close());
});

redisTest("a password works by URL and by options, and a wrong one stays secret", async (world) => {
  await world.serve({ workers: 1, connection: `${world.url}/2` });
  const connection = { port: world.port, password: "p@ss/word", db: 2 };
  assert.deepEqual(await run({ connection }), [2]);
  const wrong = { connection: { ...connection, password: "s3cret" } };
  await assert.rejects(run(wrong), discreet("WorkerError", /WRONGPASS/));
  await assert.rejects(serve(tasks, wrong), discreet("WorkerError", /WRONGPASS/));
  await assert.rejects(run({ connection: world.url, patience: 300 }), /no server has answered/);
}, { password: "p@ss/word" });

redisTest("no server listening is reported, and leaves no keys", async (world) => {
  await assert.rejects(run({ connection: world.url, queue: "empty", patience: 300 }), {
    name: "WorkerError",
    message: /no server has answered on queue "empty" .* Start one with serve.*patience/,
  });
  assert.deepEqual(await world.leftovers(), []);
});

for (const lost of ["the last server", "Redis"]) {
  redisTest(`losing ${lost} for good fails the run`, async (world) => {
    const link = await world.proxy();
    await world.serveAs("a", { connection: link.url, stallTimeout: 500, onError() {} });
    const gate = join(world.folder, "gate");
    const failed = assert.rejects(
      run({ connection: world.url, patience: 600 }, [{ gate }], tasks.held),
      lost === "Redis" ? /Redis at .* has not answered for 600 ms/ : /no server has answered/,
    );
    await until(() => existsSync(`${gate}.started`));
    await (lost === "Redis" ? world.killRedis() : link.cut());
    await failed;
  });
}

redisTest("a full Redis is reported", async (world) => {
  await world.command("CONFIG", "SET", "maxmemory", "1");
  await assert.rejects(run({ connection: world.url }), /Redis at .* failed: OOM/);
});

redisTest("a program exits by itself after success and after failure", async (world) => {
  await world.serve({ workers: 1 });
  const { code, stdout, stderr } = await runScript(`
    import { batch } from "millrace";
    import { bullmq } from "${entryUrl}";
    function double() {}
    const run = (options) => batch().stage(double, { executor: bullmq(options) }).values([4]);
    console.log(String(await run({ connection: "${world.url}" })));
    for (const options of [{ task: "absent" }, { connection: { port: ${await freePort()} } }]) {
      await run({ connection: "${world.url}", ...options }).catch(({ name }) => console.log(name));
    }
  `);
  assert.deepEqual([code, stdout, stderr], [0, "8\nConfigError\nWorkerError\n", ""]);
});

test("without the optional packages, the error says what to install", () =>
  withFolder(async (folder) => {
    for (const part of ["src", "node_modules/msgpackr", "package.json"]) {
      cpSync(new URL(`../../${part}`, import.meta.url), join(folder, part), { recursive: true });
    }
    writeFileSync(
      join(folder, "main.mjs"),
      `import { loadPackages } from "./src/executors/bullmq/redis.ts";
       await loadPackages().catch((error) => console.log(error.name, error.message));`,
    );
    const flags = runtime === "bun" ? ["--no-install"] : undefined;
    const { stdout } = await startFile(join(folder, "main.mjs"), { cwd: folder, flags }).done;
    assert.match(stdout, /^ConfigError .*Install them with: npm install bullmq ioredis/s);
  }));
