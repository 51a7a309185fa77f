// Runs the benchmarks on the built npm package, and prints Markdown tables.
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { availableParallelism, cpus, totalmem } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";

import { parseArgs } from "node:util";
import { build, capture, pinned, readJson, root, runtimes } from "../tools.js";
import { buildBaseline, installBuilt } from "./baseline.js";
import { cases, standalone } from "./cases.js";
import { chart } from "./chart.js";
import { BASELINE, comparison, details, resources, summary } from "./report.js";
import { withOverrides } from "./with_overrides.js";
import { withoutStats } from "./without_stats.js";

const names = [...Object.keys(cases), ...Object.keys(standalone)];
const usage = `Usage: npm run bench [-- CASE... OPTION...]

Cases: ${names.join(", ")}

  --runtime NAME     deno, bun or node; may be repeated (all three)
  --contender NAME   only this one, such as millrace; may be repeated (all)
  --all-peers        measures every peer in full, not only the winner of a short heat
  --repeat N         fresh processes per contender (5)
  --baseline COMMIT  also measures that commit's millrace, and compares the two
  --scale X          multiplies the number of items, for a quick look (1)
  --keep             keeps the last run's figures for what this one does not measure
  --chart FILE       where the chart goes (docs/benchmarks.svg for a full run, else out/bench.svg)

The tables are also saved as out/bench.md, and every sample as out/bench.json.`;

function refuse(message) {
  console.error(`${message}\n\n${usage}`);
  process.exit(2);
}

function readArguments() {
  try {
    return parseArgs({
      allowPositionals: true,
      options: {
        runtime: {
          type: "string",
          multiple: true,
          default: Object.keys(runtimes),
        },
        contender: { type: "string", multiple: true },
        repeat: { type: "string", default: "5" },
        scale: { type: "string", default: "1" },
        baseline: { type: "string" },
        keep: { type: "boolean" },
        "all-peers": { type: "boolean" },
        chart: { type: "string" },
        help: { type: "boolean" },
      },
    });
  } catch (error) {
    refuse(error.message);
  }
}

const { values: options, positionals } = readArguments();
if (options.help) {
  console.log(usage);
  process.exit(0);
}
const chosen = positionals.length > 0 ? positionals : names;
const repeat = Number(options.repeat);
const scale = Number(options.scale);
for (
  const [what, given, known] of [
    ["case", chosen, names],
    ["runtime", options.runtime, Object.keys(runtimes)],
    [
      "contender",
      options.contender ?? [],
      chosen.flatMap((name) => cases[name]?.contenders),
    ],
  ]
) {
  for (const name of given) {
    if (!known.includes(name)) refuse(`There is no ${what} "${name}".`);
  }
}
if (!Number.isInteger(repeat) || repeat < 1) {
  refuse(`--repeat must be a positive integer, got ${options.repeat}`);
}
if (!(scale > 0 && scale < Infinity)) {
  refuse(`--scale must be above 0, got ${options.scale}`);
}

build();
const here = (...path) => join(root, "scripts/bench", ...path);
const out = join(root, "out");
mkdirSync(out, { recursive: true });
// Installed beside the peers, since Deno loads a package in another way than it does loose files.
// In this checkout, "millrace" itself names the source.
const library = "millrace-built";
installBuilt(root, here(), library);
const baseline = options.baseline && buildBaseline(options.baseline, library);

const api = createServer((request, response) => {
  setTimeout(
    () => response.end(String(Number(request.url.slice(1)) + 1)),
    cases.api.latency,
  );
}).listen(0, "127.0.0.1");
await new Promise((resolve) => api.once("listening", resolve));

/** The line of a crash that says why. */
const reason = (stderr) =>
  (/^.*(error|panic).*$/im.exec(
    stderr.replace(/^\s*(\d+ \||throw |at ).*$/gm, ""),
  )?.[0] ??
    "it exited without a result").replaceAll(root, "").trim().slice(0, 160);

/** Runs one contender once, and gives `{ ms, memory }` or `{ error }`. */
async function sample(runtime, { programs, file }, name, settings) {
  const [folder, contender] = name === BASELINE ? [baseline, "millrace"] : [here(), name];
  const args = programs
    ? [join(folder, "cases", programs[contender])]
    : [join(folder, "measure.js"), JSON.stringify({ file, contender, ...settings })];
  const started = performance.now();
  const { ok, stdout, stderr } = await capture(
    [...runtimes[runtime], ...args],
    {
      env: { ...process.env, NO_COLOR: "1" },
      // Some peers hang on some runtimes.
      deadline: settings.heat ? 15_000 : 120_000,
    },
  );
  if (ok && programs) return { ms: performance.now() - started };
  const last = stdout.trim().split("\n").at(-1);
  // Node can deadlock in process.exit (nodejs/node#54918), by when the output has been checked.
  if (last.startsWith('{"ms"')) return JSON.parse(last);
  if (contender.startsWith("millrace")) console.error(stderr);
  return { error: reason(stderr) };
}

const rounds = {};
async function roundsPerMs(runtime) {
  rounds[runtime] ??= Number(
    (await capture([...runtimes[runtime], here("calibrate.js")])).stdout,
  );
  return rounds[runtime];
}

/** Runs each peer once on a tenth of the items, and gives the samples of all but the fastest. */
async function heat(runtime, measured, peers, settings) {
  const times = [];
  for (const peer of peers) {
    const small = {
      ...settings,
      items: Math.ceil(settings.items / 10),
      heat: true,
    };
    times.push({ peer, ...await sample(runtime, measured, peer, small) });
  }
  const best = Math.min(...times.map(({ ms }) => ms ?? Infinity));
  return Object.fromEntries(
    times.filter(({ ms }) => ms !== best)
      .map((
        { peer, ms, error },
      ) => [peer, [error ? { error } : { behind: ms / best }]]),
  );
}

async function measure(name, runtime, earlier) {
  const {
    contenders: all,
    work,
    processes,
    fixed,
    internal,
    real,
    once = [],
    repeatFactor = 1,
    given = {},
  } = cases[name];
  const items = fixed ? cases[name].items : Math.ceil(cases[name].items * scale);
  const settings = {
    items,
    work,
    processes,
    library,
    api: `http://127.0.0.1:${api.address().port}`,
  };
  if (name === "stats") settings.withoutStats = await withoutStats();
  if (internal) settings.withOverrides = await withOverrides();
  if (work === "cpu" || work === "skewed") {
    settings.roundsPerMs = await roundsPerMs(runtime);
  }

  let contenders = all.filter((contender) => options.contender?.includes(contender) ?? true);
  const samples = earlier?.items === items ? earlier.samples : {};
  const peers = cases[name].rows.flatMap(({ against }) => against.length > 1 ? against : []);
  // A tenth of a real job is mostly its start, which says nothing about the size of a group.
  if (!options.contender && !options["all-peers"] && peers.length > 0 && once.length === 0) {
    const beaten = await heat(runtime, cases[name], peers, settings);
    Object.assign(samples, beaten);
    contenders = contenders.filter((contender) => !(contender in beaten));
  }
  if (baseline && !internal && !real) contenders.push(BASELINE);
  for (const contender of contenders) samples[contender] = [];
  for (const contender in given) samples[contender] = [given[contender]];
  for (let round = 0; round < repeat * repeatFactor; round++) {
    // Each round starts one further on, so that no contender always follows the same one.
    for (let i = 0; i < contenders.length; i++) {
      const contender = contenders[(round + i) % contenders.length];
      if (samples[contender].at(-1)?.error || round > 0 && once.includes(contender)) continue;
      const result = await sample(runtime, cases[name], contender, settings);
      samples[contender].push(result);
      if (result.error && contender.startsWith("millrace")) {
        process.exitCode = 1;
      }
    }
  }
  return { items, samples };
}

const saved = join(out, "bench.json");
const results = options.keep && existsSync(saved) ? readJson(saved) : {};
for (const name of chosen) {
  for (const runtime of options.runtime) {
    console.error(`Measuring ${name} on ${runtime}`);
    results[name] ??= {};
    if (name in cases) {
      results[name][runtime] = await measure(
        name,
        runtime,
        results[name][runtime],
      );
    } else {
      const { file, items, rounds = repeat } = standalone[name];
      const args = [
        here(file),
        String(Math.ceil(items * scale)),
        String(rounds),
      ];
      const { ok, stdout, stderr } = await capture([
        ...runtimes[runtime],
        ...args,
      ], {
        env: { ...pinned, NO_COLOR: "1" },
        deadline: 600_000,
      });
      results[name][runtime] = {
        text: ok ? stdout.trim() : `Did not run: ${reason(stderr)}`,
      };
      if (!ok) process.exitCode = 1;
    }
    writeFileSync(saved, JSON.stringify(results));
  }
}
api.close();

const versions = {
  ...readJson(root, "scripts/runtimes/package.json").dependencies,
  node: (await capture([...runtimes.node, "--print", "process.versions.node"])).stdout.trim(),
};
const peers = readJson(here("package.json")).devDependencies;
const list = (packages) => Object.entries(packages).map((entry) => entry.join(" ")).join(", ");
const machine = `${availableParallelism()} cores of ${cpus()[0]?.model.trim()}, ` +
  `${Math.round(totalmem() / 2 ** 30)} GiB, ${process.platform}`;
const markdown = [
  `${machine}; ${list(versions)}. Peers: ${list(peers)}.`,
  summary(results),
  resources(results),
  ...baseline ? [comparison(results, options.baseline)] : [],
  details(results),
  ...Object.keys(standalone).flatMap((name) =>
    Object.entries(results[name] ?? {}).map(([runtime, { text }]) =>
      `${name} on ${runtime}:\n\n\`\`\`text\n${text}\n\`\`\``
    )
  ),
].join("\n\n");
console.log(markdown);
writeFileSync(join(out, "bench.md"), `${markdown}\n`);

const full = process.argv.length === (baseline ? 4 : 2);
const file = options.chart ?? (full ? "docs/benchmarks.svg" : "out/bench.svg");
writeFileSync(resolve(root, file), chart(results, machine));
console.error(`\nThe chart is in ${file}`);
