/** A real Redis on loopback, and servers in this process or in their own. */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { Redis } from "ioredis";
import { bullmq, serve } from "../../src/executors/bullmq/mod.ts";
import { runtime, test, until, withFolder } from "../support/test.ts";
import * as tasks from "./fixtures/tasks.ts";
import { startProxy } from "./proxy.ts";

export const inCheckout = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

const absent = spawnSync("redis-server", ["--version"]).status !== 0;
const ADVICE = "redis-server is not installed: apt install redis-server, or brew install redis";
if (absent && process.env.CI) throw new Error(ADVICE);

/** The servers that have started a call with this gate, once for each call. */
export const starters = (gate) =>
  existsSync(`${gate}.started`) ? readFileSync(`${gate}.started`, "utf8").match(/.+/g) ?? [] : [];

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** A test that passes its deadline never reaches its `finally`. */
const running = new Set();
process.on("exit", () => running.forEach((child) => child.kill("SIGKILL")));

/** Starts a program, and waits until it prints `ready`. */
async function launch(children, command, args, ready) {
  const child = spawn(command, args);
  running.add(child.on("exit", () => running.delete(child)));
  const ended = once(child, "exit");
  const end = (how) => (how === "gently" ? child.stdin.end() : child.kill("SIGKILL"), ended);
  children.push(end);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => output += text);
  await until(() => {
    if (child.exitCode !== null) throw new Error(`${command} ended early: ${output}`);
    return output.includes(ready);
  });
  return end;
}

/** The runtime under test for server "a", and another for "b". */
function commandFor(name) {
  const wanted = name === "a" ? runtime : { node: "bun", bun: "deno", deno: "node" }[runtime];
  const pinned = inCheckout(`scripts/runtimes/node_modules/.bin/${wanted}`);
  const [kind, command] = name !== "a" && existsSync(pinned)
    ? [wanted, pinned]
    : [runtime, process.execPath];
  return [command, kind === "deno" ? ["run", "-A", "--config", inCheckout("deno.json")] : []];
}

/** A closing server waits out its request for a job, unless Redis ends that early. */
async function unblock(world) {
  const clients = await world.command("CLIENT", "LIST");
  for (const [, id] of clients.matchAll(/^id=(\d+) .* cmd=bzpopmin/gm)) {
    await world.command("CLIENT", "UNBLOCK", id);
  }
}

/** A test with a Redis of its own, which starts in milliseconds. All that it starts is ended. */
export function redisTest(name, body, { flags = [], password, skip = false } = {}) {
  test(name, () =>
    withFolder(async (folder) => {
      const port = await freePort();
      const url = `redis://${password ? `:${encodeURIComponent(password)}@` : ""}127.0.0.1:${port}`;
      const children = [];
      const servers = [];
      const proxies = [];
      let client;
      const args = ["--port", `${port}`, "--bind", "127.0.0.1", "--dir", folder, "--save", ""];
      args.push(...flags, ...password ? ["--requirepass", password] : []);
      const world = {
        folder,
        port,
        url,
        executor: bullmq({ connection: url }),
        async startRedis() {
          const end = await launch(children, "redis-server", args, "Ready to accept");
          client = new Redis(url, { disconnectTimeout: 0 }).on("error", () => {});
          world.killRedis = () => {
            client = void client?.disconnect();
            return end();
          };
        },
        /** Gives the `connection` that finds this Redis through a Sentinel. */
        async startSentinel() {
          const place = { host: "127.0.0.1", port: await freePort() };
          const file = join(folder, "sentinel.conf");
          const lines = [`port ${place.port}`, "bind 127.0.0.1", `dir "${folder}"`];
          writeFileSync(file, [...lines, `sentinel monitor main 127.0.0.1 ${port} 1\n`].join("\n"));
          await launch(children, "redis-server", [file, "--sentinel"], "+monitor");
          return { sentinels: [place], name: "main" };
        },
        async proxy(slow) {
          const proxy = await startProxy(port, slow);
          proxies.push(proxy);
          return proxy;
        },
        async serve(options = {}, served = tasks) {
          const server = await serve(served, { connection: url, workers: 2, ...options });
          servers.push(server);
          return server;
        },
        /** A server of one worker, whose `held` task gives this name. */
        serveAs(name, options) {
          return world.serve({ workers: 1, capture: { name }, setup: () => name, ...options });
        },
        async close(server, options) {
          await Promise.all([server.close(options), client && unblock(world)]);
        },
        spawnServer(name, stallTimeout = 1500) {
          const [command, before] = commandFor(name);
          const args = [
            ...before,
            inCheckout("tests/bullmq/fixtures/server.ts"),
            url,
            name,
            `${stallTimeout}`,
          ];
          return launch(children, command, args, "ready");
        },
        command: (...words) => client.call(...words),
        /** Makes the user of the manual, with more rules after its own, and gives its URL. */
        async addUser(name, ...more) {
          const manual = readFileSync(inCheckout("docs/machines.md"), "utf8");
          const rules = /^ACL SETUSER millrace ([^`]+)/m.exec(manual)[1].trim().split(/\s+/);
          await world.command("ACL", "SETUSER", name, "reset", ...rules, ...more);
          return `redis://${name}:PASSWORD@127.0.0.1:${port}`;
        },
        /** ioredis introduces itself with commands of newer Redis versions, and does without them. */
        async refusals() {
          const log = await world.command("ACL", "LOG");
          return log.map((entry) => entry[entry.indexOf("object") + 1])
            .filter((command) => !/^client\|(setinfo|maint)/.test(command));
        },
        /** Every key but the few that BullMQ keeps for a queue, however many jobs it has seen. */
        async leftovers() {
          const own = /^bull:[^:]+:(meta|id|events|marker|stalled|stalled-check)$/;
          return (await world.command("KEYS", "*")).filter((key) => !own.test(key));
        },
      };
      try {
        await world.startRedis();
        await body(world);
      } finally {
        await Promise.allSettled(servers.map((server) => world.close(server, { timeout: 0 })));
        for (const proxy of proxies) proxy.close();
        client?.disconnect();
        await Promise.all(children.map((end) => end()));
      }
    }), { skip: absent ? ADVICE : skip });
}
