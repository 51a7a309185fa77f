// Real jobs on public data, with two workers each. Every clock includes the start of the workers.
// Piscina's stops at its last result, and millrace's runs until its workers are gone.
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { enrich, parse, rateFilm, stringify, wholeLine } from "./jobs.js";
import { render } from "./markdown.js";
import { check, range } from "./work.js";

const fns = { enrich, parse, rateFilm, render, stringify, wholeLine };

const modules = new URL("../node_modules/", import.meta.url);
const read = (path) => readFileSync(new URL(path, modules), "utf8");
const dataset = (name) => JSON.parse(read(`vega-datasets/data/${name}.json`));

const quakes = () => dataset("earthquakes").features.map((quake) => JSON.stringify(quake));

/** Those of the benchmarks' own packages, at the versions in the lock file. */
function readmes() {
  return readdirSync(modules).filter((name) => !/^[.@]|^millrace/.test(name)).flatMap((name) =>
    readdirSync(new URL(name, modules)).filter((file) => /^readme\.md$/i.test(file))
      .map((file) => read(`${name}/${file}`))
  );
}

const RUN_LENGTH = 1000;

const workloads = {
  stages: { data: quakes, name: "wholeLine", stages: ["parse", "enrich", "stringify"] },
  stage: { data: quakes, name: "wholeLine" },
  generator: { data: quakes, name: "wholeLine", streamed: true },
  live: { data: quakes, name: "wholeLine", streamed: true, live: true },
  readmes: { data: readmes, name: "render" },
  films: { data: () => dataset("movies"), name: "rateFilm" },
  runs: { data: quakes, name: "wholeLine", stages: ["parse", "enrich", "stringify"], warm: true },
};

async function* streamOf(items) {
  for (const item of items) yield item;
}

/** `prepare` gives `{ run, close }`, where `run` takes a source to its values. */
const contender = (specifier, prepare) => async ({ work, items, library, timed }) => {
  const module = await import(specifier ?? library);
  const workload = workloads[work];
  const data = workload.data();
  const inputs = range(items).map((i) => data[i % data.length]);
  const length = workload.warm ? RUN_LENGTH : items;
  const parts = range(Math.ceil(items / length)).map((i) =>
    inputs.slice(i * length, (i + 1) * length)
  );
  const output = await timed(async () => {
    const { run, close } = prepare(module, workload);
    const outputs = [];
    for (const part of parts) outputs.push(await run(workload.streamed ? streamOf(part) : part));
    await close?.();
    return outputs;
  });
  const known = new Map(data.map((item) => [item, fns[workload.name](item)]));
  check(output.flat(), inputs, (item) => known.get(item));
};

const piscina = (run) =>
  contender("piscina", ({ Piscina, FixedQueue }, { name }) => {
    const pool = new Piscina({
      filename: fileURLToPath(new URL("./workers/jobs.js", import.meta.url)),
      minThreads: 2,
      maxThreads: 2,
      taskQueue: new FixedQueue(),
    });
    return { run: (source) => run(pool, name, source) };
  });

/** The stages are merged into one function, and the items grouped by hand. */
const tuned = (size) =>
  piscina(async (pool, name, source) => {
    const groups = [];
    const send = (items) => groups.push(pool.run({ name, items }, { name: "group" }));
    if (Array.isArray(source)) {
      for (let at = 0; at < source.length; at += size) send(source.slice(at, at + size));
    } else {
      let items = [];
      for await (const item of source) if (items.push(item) === size) items = (send(items), []);
      send(items);
    }
    return (await Promise.all(groups)).flat();
  });

async function fed(run, source) {
  await run.feed(source);
  return (await run.results()).map(({ value }) => value);
}

export const contenders = {
  "millrace": contender(null, ({ batch, pool }, { name, stages = [name], warm, live }) => {
    const workers = warm ? pool(2) : 2;
    const pipeline = stages.reduce((from, stage) => from.stage(fns[stage], workers), batch());
    const run = (source) => live ? fed(pipeline.start(), source) : pipeline.values(source);
    return { run, close: () => warm && workers.close() };
  }),

  ...Object.fromEntries(
    [4, 16, 64, 250, 1000].map((size) => [`piscina, groups of ${size}`, tuned(size)]),
  ),

  "piscina, a call for each item": piscina(async (pool, name, source) => {
    const calls = [];
    for await (const item of source) calls.push(pool.run({ name, item }, { name: "one" }));
    return await Promise.all(calls);
  }),

  "plain loop": contender("./work.js", (_, { name }) => ({
    async run(source) {
      const fn = fns[name].bind(undefined);
      if (Array.isArray(source)) return source.map((item) => fn(item));
      const output = [];
      for await (const item of source) output.push(fn(item));
      return output;
    },
  })),
};
