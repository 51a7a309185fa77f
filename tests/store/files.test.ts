/** The cases of SQLite's "How To Corrupt An SQLite Database File" that a program can bring about. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { DatabaseSync } from "node:sqlite";
import { batch } from "../../mod.ts";
import { readStore } from "../../src/store/inspect.ts";
import { contents, storeTest } from "../support/store.ts";
import { range, runScript, runtime, startFile, until } from "../support/test.ts";

const pipeline = batch().stage((n) => n, { name: "work" });
const stuck = batch().stage(() => new Promise(() => {}), { name: "work" });
const checkout = new URL("../..", import.meta.url).pathname;
const owner = new URL("./fixtures/owner.ts", import.meta.url).pathname;

async function status(store) {
  const view = await readStore(store);
  try {
    return view.status();
  } finally {
    view.close();
  }
}

/** Starts the program that owns a store. `tell` has it do something, and waits until it has. */
function startOwner(store, options) {
  const { child, output, done } = startFile(owner, { args: [store], ...options });
  let told = 0;
  return {
    async tell(command) {
      child.stdin.write(`${command}\n`);
      told++;
      await until(() => output.stderr || output.stdout.split("\n").length > told);
      assert.equal(output.stderr, "");
    },
    kill: () => (child.kill("SIGKILL"), done),
  };
}

/** Makes `to` what a crash would leave of the store now, with a lock of this owner. */
function crashed(store, to, identity) {
  for (const part of ["", "-wal", "-lock"]) fs.copyFileSync(store + part, to + part);
  const [main, lock] = [to, `${to}-lock`].map((file) => fs.statSync(file).ino);
  const written = JSON.parse(fs.readFileSync(`${to}-lock`, "utf8"));
  fs.writeFileSync(`${to}-lock`, JSON.stringify({ ...written, main, lock, ...identity }));
  return to;
}

/** Calls `body` while a run has these pushes committed and unfinished. */
async function during(store, pushes, body) {
  const run = stuck.start({ store });
  try {
    for (const n of range(pushes)) await run.push(n);
    await body(run);
  } finally {
    await run.abort();
  }
}

storeTest(
  "a program that reads its store's files keeps others out, and loses no push",
  async (store, folder) => {
    const { tell, kill } = startOwner(store);
    try {
      await tell("push");
      await tell("read");
      const link = join(folder, "link.db");
      fs.symlinkSync(store, link);
      for (const name of [store, link]) {
        await assert.rejects(pipeline.run([], { store: name }), /another run is using it/);
        await assert.rejects(contents(name), /another run is using it/);
        assert.equal((await status(name)).waiting, 10);
      }
      await tell("push");
      // Another SQLite program does get in, and takes the log away when it leaves.
      const other = new DatabaseSync(store);
      assert.equal(other.prepare("SELECT count(*) AS count FROM items").get().count, 20);
      other.close();
      await tell("push");
    } finally {
      await kill();
    }
    const results = await pipeline.start({ store }).results();
    assert.deepEqual(results.map(({ value }) => value), range(30));
    assert.deepEqual(fs.readdirSync(folder).sort(), ["job.db", "link.db"]);
  },
);

storeTest(
  "a store that is being written is read as of one commit",
  async (store) => {
    const { tell, kill } = startOwner(store);
    try {
      await tell("flood");
      for (let last = 0, grown = 0; grown < 8;) {
        const view = await readStore(store);
        const indexes = [...view.records()].map(({ index }) => index);
        view.close();
        assert.deepEqual(indexes, range(Math.max(last, indexes.length)));
        if (indexes.length > last) grown++;
        last = indexes.length;
        await tell("push");
      }
    } finally {
      await kill();
    }
  },
);

storeTest(
  "a run makes no checkpoint while a reader asks it not to",
  async (store) => {
    fs.writeFileSync(`${store}-hold`, "");
    await during(store, 0, async (run) => {
      await run.push(0);
      const { size } = fs.statSync(store);
      await run.push(new Uint8Array(5_000_000));
      assert.equal(fs.statSync(store).size, size);
      fs.rmSync(`${store}-hold`);
      await until(() => run.push(0).then(() => fs.statSync(store).size > size));
    });
  },
);

storeTest(
  "a log or a lock that is deleted during a run is made again",
  async (store, folder) => {
    await during(store, 3, async (run) => {
      for (const [i, parts] of [["-wal"], ["-lock"], ["-wal", "-lock"]].entries()) {
        for (const part of parts) fs.rmSync(store + part);
        await run.push(parts);
        await run.push(parts);
        assert.equal((await status(store)).waiting, 5 + 2 * i);
      }
      assert.deepEqual(fs.readdirSync(folder).sort(), ["job.db", "job.db-lock", "job.db-wal"]);
    });
  },
);

storeTest(
  "a store that is moved during a run fails it, and keeps its commits",
  async (store) => {
    await during(store, 3, async (run) => {
      fs.renameSync(store, `${store}.moved`);
      await assert.rejects(pipeline.run([], { store }), /another run is using it/);
      await assert.rejects(run.push(3), /StoreError.*deleted, moved or replaced/);
    });
    assert.ok((await contents(`${store}.moved`)).waiting >= 3);
    assert.equal((await pipeline.start({ store }).results()).length, 0);
  },
);

storeTest(
  "a store that is replaced during a run leaves the new file alone",
  async (store) => {
    await pipeline.run([1, 2], { store: `${store}.backup` });
    await during(store, 5, async (run) => {
      fs.renameSync(`${store}.backup`, store);
      await assert.rejects(run.push(5), /deleted, moved or replaced/);
    });
    const { done, waiting } = await contents(store);
    assert.deepEqual([done, waiting], [2, 0]);
  },
);

storeTest(
  "a run whose lock another has taken commits nothing more",
  async (store) => {
    await during(store, 2, async (run) => {
      fs.rmSync(`${store}-lock`);
      fs.writeFileSync(`${store}-lock`, "another");
      await assert.rejects(run.push(2), /another run has taken it over/);
    });
    assert.equal((await status(store)).waiting, 2);
    assert.equal(fs.readFileSync(`${store}-lock`, "utf8"), "another");
  },
);

storeTest("a store that a backup has hard-linked resumes, one run at a time", async (store) => {
  await pipeline.run([1], { store });
  fs.linkSync(store, `${store}.link`);
  assert.equal((await pipeline.drain([1, 2], { store })).restored, 1);
  await during(store, 1, async () => {
    await assert.rejects(pipeline.run([], { store: `${store}.link` }), /another run is using it/);
  });
});

storeTest(
  "a program that may use only the store's own file resumes from it",
  async (store) => {
    const { stdout, stderr } = await runScript(
      `import { batch } from "millrace";
      const job = batch({ store: ${JSON.stringify(store)} }).stage((n) => n);
      await job.drain([1]);
      console.log((await job.drain([1, 2])).restored);`,
      { flags: [`--allow-read=${store},${checkout}`, `--allow-write=${store}`] },
    );
    assert.equal(stdout, "1\n", stderr);
  },
  { skip: runtime !== "deno" && "only Deno grants single files" },
);

storeTest(
  "a backup of the folder is a store of its own, lock and all",
  async (store) => {
    await during(store, 4, async () => {
      for (const part of ["", "-wal", "-lock"]) fs.copyFileSync(store + part, `${store}.b${part}`);
      assert.equal((await pipeline.start({ store: `${store}.b` }).results()).length, 4);
    });
  },
);

storeTest(
  "the log of a crash is never applied to another file",
  async (store) => {
    await pipeline.run([1], { store: `${store}.backup` });
    await during(store, 4, async () => {
      const replaced = crashed(store, `${store}.a`);
      fs.renameSync(`${store}.backup`, replaced);
      await assert.rejects(pipeline.run([], { store: replaced }), /replaced after a crash/);
      const deleted = crashed(store, `${store}.b`);
      fs.rmSync(deleted);
      assert.equal((await pipeline.start({ store: deleted }).results()).length, 0);
    });
  },
);

storeTest(
  "a lock is void if its pid has gone to another process",
  async (store) => {
    await during(store, 2, async () => {
      const left = crashed(store, `${store}.a`, { pid: process.ppid, started: "0" });
      assert.equal((await contents(left)).waiting, 2);
    });
  },
);

storeTest(
  "an owner that cannot be seen holds the store while it renews its lock",
  async (store) => {
    await during(store, 2, async () => {
      const left = crashed(store, `${store}.a`, { scope: "another container" });
      const renew = (age) => fs.utimesSync(`${left}-lock`, new Date(), new Date(Date.now() - age));
      const timer = setInterval(renew, 5, 0);
      await assert.rejects(contents(left).finally(() => clearInterval(timer)), /another run/);
      renew(4800);
      assert.equal((await contents(left)).waiting, 2);
    });
  },
);

storeTest(
  "a read-only store is called that, and can still be read",
  async (store, folder) => {
    const inspect = new URL("../../src/store/inspect.ts", import.meta.url);
    const { stdout, stderr } = await runScript(`
    import { chmodSync } from "node:fs";
    import process from "node:process";
    import { batch } from "millrace";
    import { readStore } from "${inspect}";
    const [store, folder] = ${JSON.stringify([store, folder])};
    const job = batch({ store }).stage((n) => n);
    await job.drain([1]);
    for (const [file, around] of [[0o444, 0o777], [0o666, 0o555], [0o444, 0o555]]) {
      const root = process.getuid() === 0;
      chmodSync(store, file);
      chmodSync(folder, around);
      if (root) process.seteuid(65534);
      const view = await readStore(store);
      console.log(view.status().done, await job.drain([1, 2]).catch(({ message }) => message));
      view.close();
      if (root) process.seteuid(0);
    }
    chmodSync(folder, 0o700);`);
    assert.equal(stdout.match(/^1 .*: it is read-only/gm)?.length, 3, stdout + stderr);
  },
  { skip: runtime === "deno" && process.getuid() === 0 && "Deno cannot give up being root" },
);
