/**
 * The processor time of `millrace run` beside plain loops that write the same output, each in a fresh
 * process. Usage: cli.js [ITEMS [ROUNDS]], where 1,000,000 items are about 200 MB in each format.
 */
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  appendFileSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const count = Number(process.argv[2] ?? 1_000_000);
const rounds = Number(process.argv[3] ?? 3);
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const folder = mkdtempSync(join(tmpdir(), "millrace-bench-"));
const [stage, output] = [here("cases/cli/stage.js"), join(folder, "out")];

const CITIES = ["Lisbon", "São Paulo", "Oslo", "Nairobi", "Osaka"];
const record = (n) => ({
  id: n,
  name: `Customer ${n * 7919 % 100_003}`,
  email: `customer${n}@example.com`,
  city: CITIES[n % CITIES.length],
  amount: n * 31 % 100_000 / 100,
  date: `2024-0${n % 9 + 1}-1${n % 10}`,
  // In CSV, every other row needs quotes.
  note: `Order ${n} left the warehouse${n % 2 ? "," : ""} and arrived on time in one piece`,
});
const quote = (cell) => String(cell).includes(",") ? `"${cell}"` : cell;

const formats = {
  csv: {
    plain: "csv-parse loop",
    // A row is shorter than a line of JSON, and takes far longer to read.
    scale: 1.43,
    mostRounds: 2,
    header: `${Object.keys(record(0))}\n`,
    line: (n) => Object.values(record(n)).map(quote).join(),
  },
  jsonl: { plain: "readline loop", scale: 1, header: "", line: (n) => JSON.stringify(record(n)) },
};

/** Writes the input, and gives its size in bytes. */
function generate(path, { header, line, scale }) {
  const rows = Math.round(count * scale);
  writeFileSync(path, header);
  for (let from = 0; from < rows; from += 10_000) {
    const lines = Array.from({ length: Math.min(10_000, rows - from) }, (_, i) => line(from + i));
    appendFileSync(path, `${lines.join("\n")}\n`);
  }
  return statSync(path).size;
}

/** Runs a program that imports the stage, which reports what the process has used. */
function measure(args) {
  const before = "Deno" in globalThis ? ["run", "-A"] : [];
  const { status, stderr } = spawnSync(process.execPath, [...before, ...args], {
    encoding: "utf8",
  });
  assert.equal(status, 0, stderr);
  const digest = createHash("sha1").update(readFileSync(output)).digest("hex");
  rmSync(output);
  return { seconds: Number(stderr), digest };
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(values.length - 1) >> 1] + sorted[values.length >> 1]) / 2;
}

function figures(samples) {
  const seconds = samples.map(({ seconds }) => seconds);
  const spread = `${Math.min(...seconds).toFixed(2)} to ${Math.max(...seconds).toFixed(2)}`;
  return `${median(seconds).toFixed(2)} s of processor time (${spread})`;
}

try {
  for (const [name, format] of Object.entries(formats)) {
    const input = join(folder, `in.${name}`);
    const size = generate(input, format);
    const [plain, millrace] = [[], []];
    for (let round = 0; round < Math.min(rounds, format.mostRounds ?? rounds); round++) {
      plain.push(measure([here("cases/cli/plain.js"), input, output]));
      millrace.push(
        measure([here("../../dist/src/cli/main.js"), "run", stage, input, "-o", output]),
      );
      assert.equal(millrace[round].digest, plain[round].digest, "the outputs differ");
    }
    rmSync(input);
    // The machine's speed drifts, so each round has a ratio of its own.
    const ratio = median(millrace.map(({ seconds }, round) => seconds / plain[round].seconds));
    const label = `${name}, ${Math.round(size / 1e6)} MB` +
      (plain.length < rounds ? `, only ${plain.length} rounds` : "");
    console.log(`${label}, ${format.plain}: ${figures(plain)}`);
    console.log(`${label}, millrace: ${figures(millrace)}, ${ratio.toFixed(2)}× plain`);
  }
} finally {
  rmSync(folder, { recursive: true });
}
