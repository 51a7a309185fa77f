/** The store beside plain batched inserts into SQLite, and resuming. Usage: store.ts [ITEMS [ROUNDS]] */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { DatabaseSync } from "node:sqlite";
import { batch } from "../../dist/mod.js";

const count = Number(process.argv[2] ?? 200_000);
const rounds = Number(process.argv[3] ?? 5);
const folder = mkdtempSync(join(tmpdir(), "millrace-bench-"));
/** No round begins that would end later than this. */
const BUDGET_MS = 40_000;
const double = (n: number) => n * 2;

function* numbers() {
  for (let n = 0; n < count; n++) yield n;
}

function inserts(file: string) {
  const db = new DatabaseSync(file);
  db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
  db.exec("CREATE TABLE results (id INTEGER PRIMARY KEY, value TEXT); BEGIN");
  const insert = db.prepare("INSERT INTO results VALUES (?, ?)");
  for (const n of numbers()) {
    insert.run(n, JSON.stringify(double(n)));
    if (n % 1000 === 999) db.exec("COMMIT; BEGIN");
  }
  db.exec("COMMIT");
  db.close();
}

function* records() {
  for (const n of numbers()) {
    yield { id: `item-${n}`, n, text: "some text of a record" };
  }
}

const sum = (values: number[]) => values.reduce((a, b) => a + b, 0);

/** Each gives results that add up to twice the sum of the numbers. */
const jobs = {
  "numbers": (options: object) => batch().stage(double).stream(numbers(), options),
  "records with ids": (options: object) =>
    batch().stage(({ n }) => double(n)).stream(records(), { ...options, id: ({ id }) => id }),
  "chunks of 100": (options: object) =>
    batch().stage(double).chunk(100).stage(sum).stream(numbers(), options),
};

async function stored(job: keyof typeof jobs, round: number, restored: number) {
  let total = 0;
  let stats;
  const store = join(folder, `${job} ${round}.db`);
  for await (const result of jobs[job]({ store, on: { end: (end) => stats = end.stats } })) {
    if (result.ok) total += result.value;
  }
  assert.deepEqual([total, stats!.restored], [count * (count - 1), restored]);
}

const contenders: Record<string, (round: number) => unknown> = {
  "plain batched inserts": (round) => inserts(join(folder, `plain${round}.db`)),
};
for (const job of Object.keys(jobs) as (keyof typeof jobs)[]) {
  const name = job === "numbers" ? "millrace" : `millrace, ${job}`;
  contenders[`${name}, first run`] = (round) => stored(job, round, 0);
  contenders[`${name}, resumed`] = (round) => stored(job, round, count);
}
const rates = Object.keys(contenders).map(() => [] as number[]);
let round = 0;
try {
  for (
    ;
    round < rounds && (round === 0 || performance.now() * (round + 1) / round < BUDGET_MS);
    round++
  ) {
    for (const [i, contender] of Object.values(contenders).entries()) {
      const began = performance.now();
      await contender(round);
      rates[i]!.push(count * 1000 / (performance.now() - began));
    }
  }
} finally {
  rmSync(folder, { recursive: true });
}

const rounded = (rate: number) => Math.round(rate).toLocaleString("en");
const median = (values: number[]) => values.toSorted((a, b) => a - b)[round >> 1]!;
const medians = rates.map(median);
if (round < rounds) {
  console.log(`${round} of ${rounds} rounds, to stay within ${BUDGET_MS / 1000} s`);
}
Object.keys(contenders).forEach((name, i) => {
  const spread = `${rounded(Math.min(...rates[i]!))} to ${rounded(Math.max(...rates[i]!))}`;
  const ratio = (medians[i]! / medians[0]!).toFixed(2);
  // The machine's speed drifts, so each resumed run is compared with the first run just before it.
  const share = median(rates[i]!.map((rate, at) => (rates[i - 1]?.[at] ?? NaN) / rate));
  const resuming = name.endsWith("resumed")
    ? `, ${share.toFixed(2)} of the first run's time (target 0.50${share > 0.5 ? ", MISSED" : ""})`
    : "";
  console.log(`${name}: ${rounded(medians[i]!)} items/s (${spread}), ${ratio}× plain${resuming}`);
});
console.log(
  `peak memory: ${Math.round(process.resourceUsage().maxRSS / 1024)} MB`,
);
