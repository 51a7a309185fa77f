// What is measured, and what each case must reach. `file` is the module under cases/ that exports
// each contender by name. The first contender is the subject; each row compares it with the best of
// `against`, and any other contender appears only in the details.
//
// A row's `kind` says what its figure is: "speed" is their time over ours, "time" and "memory" are
// ours over theirs, and "extra" is ours less theirs in milliseconds. The `real` cases lead the report,
// and have no baseline.

const pools = [
  "piscina",
  "tinypool",
  "tinypool, no Atomics",
  "poolifier",
  "workerpool",
];
const processPools = ["tinypool", "workerpool"];
const iterables = ["p-map", "Readable.map", "streaming-iterables"];

/** An `internal` case compares millrace with itself, so it has no bar in the chart and no baseline. */
const fastPath = (work, title, items) => ({
  file: "fast_paths.js",
  items,
  work,
  internal: true,
  contenders: ["millrace", "the path off"],
  rows: [{ title, against: ["the path off"], must: 1.15 }],
});

/**
 * `sizes` are the two groups that served Piscina best of those in cases/real_jobs.js, and both are measured
 * in full. The contenders that run only `once` show the scale of things, and have no row.
 */
function realJob(work, title, items, sizes, must, aim) {
  const tuned = sizes.map((size) => `piscina, groups of ${size}`);
  const once = ["piscina, a call for each item", "plain loop"];
  return {
    file: "real_jobs.js",
    items,
    work,
    real: true,
    once,
    contenders: ["millrace", ...tuned, ...once],
    rows: [{ title, against: tuned, rival: "piscina, tuned", must, aim }],
  };
}

export const cases = {
  stages: realJob("stages", "GeoJSON lines, three worker stages", 60_000, [64, 1000], 0.85, 1.1),
  stage: realJob("stage", "The same as one stage", 60_000, [64, 1000], 1, 1.2),
  generator: realJob("generator", "The same from an async generator", 60_000, [64, 1000], 1, 1.2),
  live: realJob("live", "The same fed to a live run", 60_000, [64, 1000], 1, 1.2),
  readmes: realJob("readmes", "READMEs through marked", 900, [4, 16], 1, 1.1),
  films: realJob("films", "Records of 16 fields", 100_000, [250, 1000], 1, 2),
  runs: realJob("runs", "40 runs of three stages, with pool()", 40_000, [64, 250], 0.95, 1.1),
  warm: {
    file: "submit.js",
    items: 50_000,
    real: true,
    contenders: ["millrace", "piscina"],
    rows: [{
      title: "One awaited submit to a warm thread",
      against: ["piscina"],
      must: { deno: 3, bun: 1.5, node: 3 },
    }],
  },
  large: {
    file: "large_items.js",
    items: 1_500,
    real: true,
    contenders: ["millrace"],
    given: { "700 MB": { ms: 1, memory: 700e6 } },
    rows: [{
      title: "Items of 2 MB before a slower stage: peak memory",
      kind: "memory",
      against: ["700 MB"],
      must: 1,
    }],
  },
  async: {
    file: "async_stages.js",
    items: 300_000,
    contenders: ["millrace", "millrace, streamed", ...iterables],
    rows: [{
      title: "3 trivial async stages",
      against: iterables,
      must: 2.5,
      aim: 4,
    }],
  },
  sync: {
    file: "sync_stages.js",
    items: 1_000_000,
    contenders: ["millrace", "millrace, streamed", "for await"],
    rows: [{
      title: "3 trivial synchronous stages",
      against: ["for await"],
      must: 1,
      aim: 2,
    }],
  },
  stats: {
    file: "async_stages.js",
    items: 1_000_000,
    repeatFactor: 2,
    contenders: ["millrace", "millrace, no statistics"],
    rows: [{
      title: "The cost of statistics, 3 async stages",
      kind: "time",
      against: ["millrace, no statistics"],
      must: 1.1,
    }],
  },
  trivial: {
    file: "pools.js",
    items: 200_000,
    work: "trivial",
    contenders: ["millrace", ...pools],
    rows: [{
      title: "Trivial items, 2 threads",
      against: pools,
      must: 10,
      aim: 25,
    }],
  },
  records: {
    file: "pools.js",
    items: 100_000,
    work: "records",
    contenders: ["millrace", ...pools],
    rows: [{
      title: "Five-field records, 2 threads",
      against: pools,
      must: 4,
      aim: 8,
    }],
  },
  processes: {
    file: "pools.js",
    items: 100_000,
    work: "records",
    processes: true,
    contenders: ["millrace", ...processPools],
    rows: [{
      title: "Five-field records, 2 subprocesses",
      against: processPools,
      must: 4,
      aim: 8,
    }],
  },
  cpu: {
    file: "pools.js",
    items: 3_000,
    work: "cpu",
    contenders: ["millrace", "serial loop", "two bare threads", ...pools],
    rows: [
      {
        title: "1 ms of CPU, 2 threads, against a loop",
        against: ["serial loop"],
        must: 1.8,
        aim: 1.95,
      },
      {
        title: "1 ms of CPU, 2 threads, against pools",
        against: pools,
        must: 1,
      },
    ],
  },
  skewed: {
    file: "pools.js",
    items: 20_300,
    work: "skewed",
    contenders: ["millrace", "serial loop", "two bare threads"],
    rows: [{
      title: "Trivial items, then 300 of 5 ms",
      against: ["serial loop"],
      must: 1.7,
      aim: 1.9,
    }],
  },
  transfer: {
    file: "transfer.js",
    items: 2_000,
    contenders: ["millrace", "piscina"],
    rows: [{
      title: "1 MB buffers, transferred",
      against: ["piscina"],
      must: 1,
      aim: 1.5,
    }],
  },
  submit: {
    file: "submit.js",
    items: 10_000,
    contenders: ["millrace", "comlink"],
    rows: [{
      title: "One submit at a time, warm worker",
      against: ["comlink"],
      must: 0.85,
      aim: 1,
    }],
  },
  flush: {
    file: "flush.js",
    items: 5_000,
    contenders: ["millrace", "flush per item"],
    rows: [{
      title: "A flush per chunk, maxWait: 0",
      against: ["flush per item"],
      must: 4,
    }],
  },
  api: {
    file: "api.js",
    items: 40,
    fixed: true,
    latency: 150,
    contenders: ["millrace", "p-map"],
    // The last 8 users wait one latency for a slot in the first stage, then take four of their own.
    given: { "the latencies": { ms: 5 * 150 } },
    rows: [
      {
        title: "4 API calls of 150 ms, concurrency 32",
        kind: "time",
        against: ["the latencies"],
        must: 1.1,
        aim: 1.03,
      },
    ],
  },
  scale: {
    file: "scale.js",
    items: 10_000_000,
    contenders: ["millrace", "a tenth of the items"],
    rows: [
      {
        title: "Streamed through workers: peak memory",
        kind: "memory",
        against: ["a tenth of the items"],
        must: 1.2,
      },
      {
        title: "Streamed through workers: time",
        kind: "time",
        against: ["a tenth of the items"],
        must: 11,
      },
    ],
  },
  keys: {
    file: "growth.js",
    items: 250_000,
    work: "keys",
    contenders: ["millrace", "a tenth of the items"],
    rows: [{
      title: "Chunks with a key for each item: time",
      kind: "time",
      against: ["a tenth of the items"],
      must: 20,
    }],
  },
  build: {
    file: "growth.js",
    items: 800,
    work: "build",
    contenders: ["millrace", "a tenth of the items"],
    rows: [{
      title: "Describing stages: time",
      kind: "time",
      against: ["a tenth of the items"],
      must: 20,
    }],
  },
  fusedStages: fastPath("fusedStages", "`fusedStages`, 3 synchronous stages", 1_000_000),
  bulkDispatch: fastPath("bulkDispatch", "`bulkDispatch`, trivial items, 2 threads", 1_000_000),
  plainCalls: fastPath("plainCalls", "`plainCalls`, trivial items, 2 threads", 1_000_000),
  import: {
    // These contenders are whole programs, timed from outside.
    programs: {
      millrace: "startup/first_result.js",
      "empty script": "startup/empty.js",
    },
    items: 1,
    fixed: true,
    repeatFactor: 5,
    contenders: ["millrace", "empty script"],
    rows: [{
      title: "Import and a first result",
      kind: "extra",
      against: ["empty script"],
      must: 15,
    }],
  },
};

/** Programs of their own, which take the items and the rounds and print their own figures. */
export const standalone = {
  store: { file: "store.ts", items: 200_000 },
  bullmq: { file: "bullmq.ts", items: 50_000 },
  services: { file: "services.js", items: 800, rounds: 1 },
  cli: { file: "cli.js", items: 1_000_000 },
};
