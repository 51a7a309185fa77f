import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { DatabaseSync } from "node:sqlite";
import { batch, ConfigError, StoreError } from "../../mod.ts";
import { brief } from "../support/places.ts";
import { contents, storeTest } from "../support/store.ts";
import { millrace, range, runScript, runtime, test } from "../support/test.ts";

const same = (item) => item;
const pipeline = batch().stage(same);

/** The run is refused for this reason, and the file is as it was, with nothing beside it. */
async function refused(store, reason, used = pipeline) {
  const before = readFileSync(store);
  await assert.rejects(used.run([1], { store }), (error) => {
    assert.ok(error instanceof StoreError);
    assert.match(error.message, reason);
    assert.ok(error.message.includes(store));
    return true;
  });
  assert.deepEqual(readFileSync(store), before);
  assert.deepEqual(readdirSync(join(store, "..")), ["job.db"]);
}

function execute(store, sql) {
  const db = new DatabaseSync(store);
  db.exec(sql);
  db.close();
}

storeTest("a file that is no database is refused", async (store) => {
  for (const text of ["id,name\n1,a\n".repeat(100), "x"]) {
    writeFileSync(store, text);
    await refused(store, /not a millrace store/);
  }
});

storeTest("another program's database is refused", async (store) => {
  execute(store, "CREATE TABLE users (name); INSERT INTO users VALUES ('a')");
  await refused(store, /not a millrace store/);
});

storeTest("a newer format is refused", async (store) => {
  await pipeline.run([1], { store });
  execute(store, "PRAGMA user_version = 2");
  await refused(store, /version 2, newer.*Upgrade/);
});

storeTest("the store of another pipeline is refused, with the way out", async (store) => {
  await pipeline.run([1], { store });
  await refused(store, /"batch".*"other".*delete the file/, batch({ name: "other" }).stage(same));
  await refused(store, /"same2".*delete the file/, pipeline.stage(same));
  await refused(store, /filter "same"/, batch().filter(same));
  assert.equal((await batch().stage(same, { retry: 2 }).drain([1], { store })).restored, 1);
});

storeTest("a missing folder is named as the cause", async (store) => {
  await assert.rejects(
    pipeline.run([1], { store: join(store, "x.db") }),
    /StoreError.*folder exists/,
  );
  const run = pipeline.start({ store: join(store, "x.db") });
  await assert.rejects(run.push(1), StoreError);
});

storeTest(
  "a second run is refused, in this process or another, and the first goes on",
  async (store) => {
    const run = pipeline.start({ store });
    await run.push(1);
    await assert.rejects(pipeline.run([2], { store }), /another run is using it/);
    const { stdout } = await runScript(`
    import { batch } from "millrace";
    await batch().stage(function same() {}).run([2], { store: ${JSON.stringify(store)} })
      .catch((error) => console.log(error.name, error.message));
  `);
    assert.match(stdout, /^StoreError .*another run is using it/);
    await run.push(3);
    assert.deepEqual(brief(await run.results()), [1, 3]);
    assert.equal((await contents(store)).done, 2);
  },
);

storeTest("a value that cannot be stored fails its own item", async (store) => {
  const wrap = batch({ store }).stage((n) => n === 2 ? { n, format: same } : n);
  for (const ordered of [true, false]) {
    const results = (await wrap.run([1, { same }, 2, 3], { ordered })).sort((a, b) =>
      a.index - b.index
    );
    assert.deepEqual(results.map((r) => r.ok ? r.value : r.error.name), [
      1,
      "StoreError",
      "StoreError",
      3,
    ]);
    assert.match(results[1].error.message, /the input.*value\.same/);
    assert.match(results[2].error.message, /result of stage "stage1".*value\.format/);
  }
});

storeTest("an id that is no string fails its own item", async (store) => {
  const results = await pipeline.run([{ id: "a" }, {}], { store, id: (row) => row.id });
  assert.equal(results[0].ok, true);
  assert.match(results[1].error.message, /id must give a non-empty string, got undefined/);
});

storeTest("the error for a numeric id says how to mend it", async (store) => {
  const [result] = await pipeline.run([{ id: 7 }], { store, id: (row) => row.id });
  assert.match(result.error.message, /got 7\. Wrap it in String\(\)/);
});

storeTest("a custom stage is refused", async (store) => {
  await assert.rejects(pipeline.pipe(same).run([1], { store }), ConfigError);
});

storeTest(
  "a full disk ends the run with its cause, and what was committed is resumed",
  async (store, folder) => {
    const file = join(folder, "fill.mjs");
    writeFileSync(
      file,
      `import { batch } from "${millrace}";
    await batch().stage(async function pad(n) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      return String(n).padEnd(10_000);
    }).run(Array(400).keys(), { store: ${JSON.stringify(store)} })
      .catch((error) => console.log(error.name, error.message));`,
    );
    // A limit on the size of files makes writes fail as they do on a full disk.
    const config = new URL("../../deno.json", import.meta.url).pathname;
    const flags = runtime === "deno" ? ["run", "-A", "--config", config] : [];
    const child = spawn("bash", [
      "-c",
      'trap "" XFSZ; ulimit -f 2000; exec "$@"',
      "-",
      process.execPath,
      ...flags,
      file,
    ]);
    let stdout = "";
    child.stdout.on("data", (text) => stdout += text);
    await new Promise((resolve) => child.on("close", resolve));
    assert.match(stdout, /^StoreError .*full.*intact/);

    const pad = (n) => String(n).padEnd(10_000);
    let restored;
    const on = { end: ({ stats }) => restored = stats.restored };
    assert.deepEqual(
      await batch().stage(pad).values(range(400), { store, on }),
      range(400).map(pad),
    );
    assert.ok(restored > 0 && restored < 400, `${restored}`);
  },
);

test("a store's URL must name a file", () =>
  assert.rejects(batch().stage((n) => n).run([1], { store: new URL("data:,") }), {
    name: "ConfigError",
    message: /store must be the path of a file/,
  }));
