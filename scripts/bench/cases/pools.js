// Two workers each. A peer's clock stops at its last result; millrace's runs until its workers are gone.
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import * as work from "./work.js";

const worker = (name) => fileURLToPath(new URL(`./workers/${name}.js`, import.meta.url));

const workloads = {
  trivial: (i) => ["trivial", i],
  records: (i) => [
    "enrich",
    {
      id: i,
      name: `user ${i}`,
      email: `user${i}@example.com`,
      score: i / 8,
      active: i % 3 === 0,
    },
  ],
  cpu: (i, { roundsPerMs }) => ["spin", roundsPerMs + i % 7],
  skewed: (i, { items, roundsPerMs }) => [
    "spin",
    (i < items * 200 / 203 ? 0 : 5 * roundsPerMs) + i % 7,
  ],
};

const contender = (specifier, run) => async (settings) => {
  const module = await import(specifier ?? settings.library);
  const make = workloads[settings.work];
  const [name] = make(0, settings);
  const inputs = work.range(settings.items).map((i) => make(i, settings)[1]);
  let close;
  const output = await settings.timed(() =>
    run(module, {
      name,
      inputs,
      processes: settings.processes,
      afterwards: (fn) => close = fn,
    })
  );
  // On some runtimes a peer never finishes closing, which is not what is measured.
  await Promise.race([
    close?.(),
    new Promise((resolve) => setTimeout(resolve, 1000)),
  ]);
  const known = new Map();
  const spinOnce = (n) => known.get(n) ?? known.set(n, work.spin(n)).get(n);
  work.check(output, inputs, name === "spin" ? spinOnce : work[name]);
};

const tinypool = (options) =>
  contender(
    "tinypool",
    ({ Tinypool }, { name, inputs, processes, afterwards }) => {
      const pool = new Tinypool({
        filename: worker("plain"),
        name,
        minThreads: 2,
        maxThreads: 2,
        runtime: processes ? "child_process" : "worker_threads",
        ...options,
      });
      afterwards(() => pool.destroy());
      return Promise.all(inputs.map((item) => pool.run(item)));
    },
  );

export const contenders = {
  "millrace": contender(
    null,
    ({ batch }, { name, inputs, processes }) =>
      batch().stage(
        work[name],
        processes ? { workers: 2, isolation: "process" } : 2,
      ).values(
        inputs,
      ),
  ),

  "serial loop": contender(
    "./work.js",
    (_, { name, inputs }) => {
      // Inlined into the loop, it would stay in V8's middle tier, which flatters the pools.
      const fn = work[name].bind(undefined);
      return inputs.map((item) => fn(item));
    },
  ),

  // What the machine allows: the items are dealt out beforehand, and each thread sends one message.
  "two bare threads": contender("node:worker_threads", async ({ Worker }, { name, inputs }) => {
    const halves = await Promise.all([0, 1].map(async (half) => {
      const workerData = { name, inputs: inputs.filter((_, i) => i % 2 === half) };
      const [outputs] = await once(new Worker(worker("bare"), { workerData }), "message");
      return outputs;
    }));
    return inputs.map((_, i) => halves[i % 2][i >> 1]);
  }),

  "piscina": contender(
    "piscina",
    ({ Piscina, FixedQueue }, { name, inputs, afterwards }) => {
      const pool = new Piscina({
        filename: worker("plain"),
        name,
        minThreads: 2,
        maxThreads: 2,
        taskQueue: new FixedQueue(),
      });
      afterwards(() => pool.destroy());
      return Promise.all(inputs.map((item) => pool.run(item)));
    },
  ),

  "tinypool": tinypool({}),
  // With its default of waiting on Atomics, it can hang on Deno.
  "tinypool, no Atomics": tinypool({ useAtomics: false }),

  "poolifier": contender(
    "poolifier",
    async ({ FixedThreadPool }, { name, inputs }) => {
      const pool = new FixedThreadPool(2, worker("poolifier"));
      if (!pool.info.ready) {
        await new Promise((resolve) => pool.emitter.once("ready", resolve));
      }
      return Promise.all(inputs.map((item) => pool.execute(item, name)));
    },
  ),

  "workerpool": contender(
    "workerpool",
    (module, { name, inputs, processes, afterwards }) => {
      const pool = module.default.pool(worker("workerpool"), {
        minWorkers: 2,
        maxWorkers: 2,
        workerType: processes ? "process" : "thread",
      });
      afterwards(() => pool.terminate());
      return Promise.all(inputs.map((item) => pool.exec(name, [item])));
    },
  ),
};
