/**
 * Cheap items through Redis: millrace beside plain BullMQ with one job per item. Then slow items on
 * four servers, beside the ideal. It starts its own redis-server, and each server and each contender's
 * client in a fresh process.
 *
 *     npm run build && node scripts/bench/bullmq.ts [items] [rounds]
 */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";

const CONCURRENCY = 64;
/** These keep the benchmark under 45 s. No round of cheap items begins that would end later. */
const COMPARE_MS = 30_000;
const SPREAD_ROUNDS = 2;

function double(n: number): number {
  return n * 2;
}

/** Blocks its worker as computing would, but needs no core, so four servers fit on any machine. */
function block(ms: number): number {
  if (ms > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  return ms;
}

const SERVERS = 4;
const SLOW_MS = 500;
/** Cheap items, and the slow ones that follow them. */
const SPREADS = [[0, 4], [0, 12], [1000, 12]] as const;

interface Contender {
  server(port: number, queue: string): Promise<unknown>;
  /** Loads its code, and gives the function that is timed. */
  client(
    port: number,
    queue: string,
  ): Promise<(items: number[]) => Promise<number[]>>;
}

const contenders: Record<string, Contender> = {
  millrace: {
    async server(port, queue) {
      const { serve } = await import("../../dist/src/executors/bullmq/mod.js");
      return serve({ double }, { connection: { port }, queue });
    },
    async client(port, queue) {
      const { batch } = await import("../../dist/mod.js");
      const { bullmq } = await import("../../dist/src/executors/bullmq/mod.js");
      await Promise.all([import("bullmq"), import("ioredis")]);
      const executor = bullmq({ connection: { port }, queue });
      return (items) =>
        batch().stage(double, { executor, concurrency: CONCURRENCY }).values(
          items,
        );
    },
  },
  // As BullMQ's guide advises for throughput: bulk adds, a high concurrency, no finished jobs kept.
  bullmq: {
    async server(port, queue) {
      const { Worker } = await import("bullmq");
      return new Worker(queue, (job) => Promise.resolve(double(job.data)), {
        connection: { port },
        concurrency: CONCURRENCY,
      }).waitUntilReady();
    },
    async client(port, name) {
      const [{ Queue, QueueEvents }] = await Promise.all([
        import("bullmq"),
        import("ioredis"),
      ]);
      return async (items) => {
        const connection = { port };
        // A trimmed event would be a lost result.
        const queue = new Queue(name, {
          connection,
          streams: { events: { maxLen: 1e7 } },
        });
        const events = new QueueEvents(name, { connection, lastEventId: "0" });
        const values = new Array<number>(items.length);
        let left = items.length;
        const finished = new Promise<void>((resolve) => {
          events.on("completed", ({ jobId, returnvalue }) => {
            values[Number(jobId.slice(1))] = Number(returnvalue);
            if (--left === 0) resolve();
          });
        });
        for (let at = 0; at < items.length; at += 1000) {
          await queue.addBulk(
            items.slice(at, at + 1000).map((data, i) => {
              return {
                name: "double",
                data,
                opts: { jobId: `n${at + i}`, removeOnComplete: true },
              };
            }),
          );
        }
        await finished;
        await Promise.all([queue.close(), events.close()]);
        return values;
      };
    },
  },
};

const children = new Set<ChildProcess>();

/** Starts a program, and gives it with the first match of `pattern` in its output. */
function start(
  command: string,
  args: string[],
  pattern: RegExp,
): Promise<[ChildProcess, string]> {
  const child = spawn(command, args, { stdio: ["ignore", "pipe", "inherit"] });
  children.add(child);
  return new Promise((resolve, reject) => {
    let output = "";
    child.stdout.on("data", (text) => {
      const match = pattern.exec(output += text);
      if (match) resolve([child, match[0]]);
    });
    child.on("error", reject).on(
      "close",
      () => reject(new Error(`${command} ended: ${output}`)),
    );
  });
}

const self = [..."Deno" in globalThis ? ["run", "-A"] : [], fileURLToPath(import.meta.url)];

const medianOf = (all: number[]): number => all.sort((a, b) => a - b)[all.length >> 1]!;

/** Gives its port. */
async function startRedis(): Promise<string> {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const port = String((probe.address() as AddressInfo).port);
  await new Promise((resolve) => probe.close(resolve));
  const flags = [
    "--port",
    port,
    "--bind",
    "127.0.0.1",
    "--save",
    "",
    "--dir",
    tmpdir(),
  ];
  await start("redis-server", flags, /Ready to accept/);
  return port;
}

async function compare(port: string, items: number, rounds: number): Promise<void> {
  const rates: Record<string, number[]> = { millrace: [], bullmq: [] };
  const fits = (round: number) =>
    round === 0 || performance.now() * (round + 1) / round < COMPARE_MS;
  let round = 0;
  for (; round < rounds && fits(round); round++) {
    for (const name of Object.keys(contenders)) {
      const args = [name, port, `${name}${round}`, String(items)];
      const [server] = await start(process.execPath, [
        ...self,
        "server",
        ...args,
      ], /ready/);
      const [, ms] = await start(
        process.execPath,
        [...self, "client", ...args],
        /[\d.]+(?= ms)/,
      );
      server.kill("SIGKILL");
      rates[name]!.push(Math.round(items / Number(ms) * 1000));
      console.error(
        `round ${round + 1}: ${name} took ${Math.round(Number(ms))} ms`,
      );
    }
  }
  const [ours, theirs] = Object.entries(rates).map(([name, all]) => {
    const median = medianOf(all);
    console.log(
      `${name.padEnd(9)} ${median} items/s (${all[0]} to ${all.at(-1)})`,
    );
    return median;
  });
  console.log(
    `${(ours! / theirs!).toFixed(1)}× plain BullMQ on ${items} items (target: 5×)`,
  );
  if (round < rounds) {
    console.log(`${round} of ${rounds} rounds, to stay within ${COMPARE_MS / 1000} s`);
  }
}

/** The whole run is timed, cheap items included. The ideal counts only the slow ones. */
async function spread(port: string, rounds: number): Promise<void> {
  const { batch } = await import("../../dist/mod.js");
  const { bullmq } = await import("../../dist/src/executors/bullmq/mod.js");
  const args = [...self, "small-server", "millrace", port, "spread"];
  await Promise.all(Array.from({ length: SERVERS }, () => start(process.execPath, args, /ready/)));
  const executor = bullmq({ connection: { port: Number(port) }, queue: "spread" });
  const pipeline = batch().stage(block, { executor, concurrency: 4 * SERVERS });
  // This starts every server's worker.
  await pipeline.values(Array(2 * SERVERS).fill(SLOW_MS));
  for (const [cheap, slow] of SPREADS) {
    const items: number[] = [...Array(cheap).fill(0), ...Array(slow).fill(SLOW_MS)];
    const ratios: number[] = [];
    for (let round = 0; round < rounds; round++) {
      const began = performance.now();
      const values = await pipeline.values(items);
      ratios.push((performance.now() - began) / (Math.ceil(slow / SERVERS) * SLOW_MS));
      if (String(values) !== String(items)) throw new Error("millrace gave a wrong result");
    }
    const [median, least, most] = [medianOf(ratios), ratios[0]!, ratios.at(-1)!]
      .map((ratio) => ratio.toFixed(2));
    console.log(
      `${median}× the ideal time (${least} to ${most}) for ${slow} items of ${SLOW_MS} ms after ` +
        `${cheap} cheap ones, on ${SERVERS} servers of one worker (target: at most 1.3×)`,
    );
  }
}

const [role = "50000", name = "5", port, queue, count] = process.argv.slice(2);
if (role === "server") {
  await contenders[name]!.server(Number(port), queue!);
  console.log("ready");
} else if (role === "small-server") {
  const { serve } = await import("../../dist/src/executors/bullmq/mod.js");
  await serve({ block }, { connection: { port: Number(port) }, queue: queue!, workers: 1 });
  console.log("ready");
} else if (role === "client") {
  const items = Array.from({ length: Number(count) }, (_, i) => i);
  const run = await contenders[name]!.client(Number(port), queue!);
  const began = performance.now();
  const values = await run(items);
  const ms = performance.now() - began;
  if (items.some((n) => values[n] !== double(n))) {
    throw new Error(`${name} gave a wrong result`);
  }
  console.log(`${ms} ms`);
} else {
  if (![role, name].every((word) => /^[1-9]\d*$/.test(word))) {
    throw new Error(
      "Usage: bullmq.ts [items] [rounds], both positive integers",
    );
  }
  try {
    const port = await startRedis();
    await compare(port, Number(role), Number(name));
    await spread(port, Math.min(Number(name), SPREAD_ROUNDS));
    if (Number(name) > SPREAD_ROUNDS) {
      console.log(`${SPREAD_ROUNDS} of ${name} rounds of slow items`);
    }
  } finally {
    for (const child of children) child.kill("SIGKILL");
  }
}
