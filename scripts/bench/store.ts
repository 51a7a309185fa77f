/** The store beside plain batched inserts into the same SQLite. Usage: store.ts [ITEMS [ROUNDS]] */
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

async function stored(store: string, restored: number) {
  let sum = 0;
  let stats;
  const stream = batch().stage(double).stream(numbers(), {
    store,
    on: { end: (end) => stats = end.stats },
  });
  for await (const result of stream) if (result.ok) sum += result.value;
  assert.deepEqual([sum, stats!.restored], [count * (count - 1), restored]);
}

const contenders = {
  "plain batched inserts": (round: number) => inserts(join(folder, `plain${round}.db`)),
  "millrace, first run": (round: number) => stored(join(folder, `store${round}.db`), 0),
  "millrace, resumed": (round: number) => stored(join(folder, `store${round}.db`), count),
};
const rates = Object.keys(contenders).map(() => [] as number[]);
try {
  for (let round = 0; round < rounds; round++) {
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
const medians = rates.map((each) => each.sort((a, b) => a - b)[rounds >> 1]!);
Object.keys(contenders).forEach((name, i) => {
  const spread = `${rounded(rates[i]![0]!)} to ${rounded(rates[i]!.at(-1)!)}`;
  const ratio = (medians[i]! / medians[0]!).toFixed(2);
  console.log(
    `${name}: ${rounded(medians[i]!)} items/s (${spread}), ${ratio}× plain`,
  );
});
console.log(
  `peak memory: ${Math.round(process.resourceUsage().maxRSS / 1024)} MB`,
);
