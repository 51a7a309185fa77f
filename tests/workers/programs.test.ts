import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { runScript, runtime, test, until, withFolder } from "../support/test.ts";
import { isAlive, testBoth } from "../support/workers.ts";

testBoth("a worker's output reaches the terminal, even just before a kill", async (isolation) => {
  const { stdout, stderr, code } = await runScript(
    `import { batch } from "millrace";
    const results = await batch().stage((n) => {
      console.log("out " + n);
      console.log("again " + n);
      console.error("err " + n);
      while (n === 1);
    }, { workers: 1, isolation: "${isolation}", timeout: 500 }).run([0, 1]);
    console.log(results.map(({ ok }) => ok).join());`,
  );
  assert.match(stdout, /^out 0\nagain 0\n.*out 1\nagain 1\ntrue,false\n$/s);
  assert.match(stderr, /err 0\n.*err 1\n/s);
  assert.equal(code, 0);
});

testBoth("the program exits after success, failure, break and abort", async (isolation) => {
  const { stdout, stderr, code } = await runScript(
    `import { batch, proxy } from "millrace";
    const options = { workers: 1, isolation: "${isolation}" };
    const leaky = batch().stage((n) => {
      setInterval(() => {}, 1000);
      if (n === 2) throw new Error("failed");
    }, options);
    await leaky.values([1]);
    await leaky.values([1, 2, 3]).catch((error) => console.log(error.message));
    for await (const _ of leaky.stream([1, 1, 1])) break;
    await leaky.start().abort();

    const controller = new AbortController();
    const stop = proxy(() => controller.abort(new Error("aborted")));
    await batch().stage(() => { for (stop();;); }, { ...options, capture: { stop } })
      .run([0], { signal: controller.signal }).catch((error) => console.log(error.message));`,
  );
  assert.deepEqual({ stdout, stderr, code }, { stdout: "failed\naborted\n", stderr: "", code: 0 });
});

test("subprocesses die with a parent that is killed, idle or spinning", async () => {
  await runScript(
    `import { batch } from "millrace";
    const run = batch().stage(() => { for (console.log("spinning");;); }, { workers: 2, isolation: "process" })
      .start({ on: { workerStart: ({ pid }) => console.log(String(pid)) } });
    await run.submit(0);`,
    {
      async during({ child, output }) {
        await until(() => output.stdout.includes("spinning"));
        const pids = output.stdout.match(/\d+/g).map(Number);
        try {
          assert.deepEqual(pids.map(isAlive), [true, true]);
          child.kill("SIGKILL");
          await until(() => !pids.some(isAlive));
        } finally {
          for (const pid of pids.filter(isAlive)) process.kill(pid, "SIGKILL");
        }
      },
    },
  );
}, { deadline: 70_000 });

test("with handleSignals, a subprocess finishes its item after Ctrl-C", async () => {
  const { stdout, stderr } = await runScript(
    `import { batch, proxy } from "millrace";
    const interrupted = new Promise((resolve) => process.once("SIGINT", () => setTimeout(resolve, 100)));
    const wait = proxy(() => (console.log("working"), interrupted));
    const [result] = await batch()
      .stage(() => wait().then(() => "finished"), { workers: 1, isolation: "process", capture: { wait } })
      .run([0], { handleSignals: true });
    console.log(result.value ?? result.error.message);`,
    {
      detached: true,
      async during({ child, output }) {
        await until(() => output.stdout.includes("working"));
        // As a terminal does: to the whole group, which the child leads.
        process.kill(-child.pid, "SIGINT");
      },
    },
  );
  assert.equal(stdout, "working\nfinished\n", stderr);
});

for (const [name, keyword] of [["awaits", "await"], ["does not await", "void"]]) {
  testBoth(`a module that ${name} a run of its own task is no fork bomb`, async (isolation) => {
    const { stderr, code } = await runScript(
      `import { batch, task } from "millrace";
      const wait = task(import.meta.url, () => new Promise((resolve) => setTimeout(resolve, 20_000)));
      ${keyword} batch().stage(wait, { workers: 1, isolation: "${isolation}" }).values([0]);`,
    );
    assert.match(stderr, /each new worker would start more/);
    assert.equal(code, 1);
  });
}

test("a stage may run a batch with workers of its own", async () => {
  const { stdout, stderr } = await runScript(
    `import { batch, task } from "millrace";
    const squares = task(import.meta.url, (list) => batch().stage((n) => n * n, 1).values(list));
    if (import.meta.main) console.log(String(await batch().stage(squares, 1).values([[2, 3]])));`,
  );
  assert.equal(stdout, "4,9\n", stderr);
});

const onlyDeno = { skip: runtime !== "deno" };

const underFlags = (isolation, flags) =>
  runScript(
    `import { batch } from "millrace";
    const granted = () => ["read", "write", "net", "env", "sys", "run", "ffi"]
      .filter((name) => Deno.permissions.querySync({ name }).state === "granted").join();
    await batch().stage(granted, { workers: 1, isolation: "${isolation}" }).values([0])
      .then(([names]) => console.log(names), (error) => console.log(error.name, error.message));`,
    { flags },
  ).then(({ stdout, stderr }) => stdout + stderr);

test("Deno: workers run with the least permissions, and get no more", async () => {
  const least = ["--allow-read", "--allow-env", "--allow-run"];
  assert.equal(await underFlags("thread", ["--allow-read"]), "read\n");
  assert.equal(await underFlags("process", least), "read,env,run\n");
  assert.equal(
    await underFlags("process", ["-A", "--deny-net=example.com"]),
    "read,write,env,sys,run,ffi\n",
  );
}, onlyDeno);

test("Deno: a missing permission names its flag", async () => {
  assert.match(await underFlags("thread", ["--allow-env"]), /^WorkerError.*--allow-read flag/);
  assert.match(
    await underFlags("process", ["--allow-read", "--allow-env"]),
    /^WorkerError.*--allow-run flag/,
  );
  assert.match(
    await underFlags("process", ["--allow-read", "--allow-run"]),
    /^WorkerError.*--allow-env flag/,
  );
}, onlyDeno);

for (const workers of ["1", "pool(1)"]) {
  test(`an abort while a module is being evaluated leaves the program alive, in ${workers}`, () =>
    withFolder(async (folder) => {
      const [evaluating, aborted] = ["evaluating", "aborted"].map((name) => join(folder, name));
      writeFileSync(join(folder, "awaits.mjs"), "await 0;");
      writeFileSync(
        join(folder, "stage.mjs"),
        `import { existsSync, writeFileSync } from "node:fs";
        import "./awaits.mjs";
        writeFileSync(${JSON.stringify(evaluating)}, "");
        while (!existsSync(${JSON.stringify(aborted)}));
        export default (n) => n;`,
      );
      const { stdout, code } = await runScript(
        `import { existsSync, writeFileSync } from "node:fs";
        import { batch, pool } from "millrace";
        const wait = () => new Promise((resolve) => setTimeout(resolve, 20));
        const workers = ${workers};
        const stage = new URL(${JSON.stringify(pathToFileURL(join(folder, "stage.mjs")))});
        const run = batch().stage(stage, { workers }).start();
        while (!existsSync(${JSON.stringify(evaluating)})) await wait();
        const ended = Promise.all([run.abort(), workers.close?.()]);
        await wait();
        writeFileSync(${JSON.stringify(aborted)}, "");
        await ended;
        console.log("alive");`,
      );
      assert.deepEqual({ stdout, code }, { stdout: "alive\n", code: 0 });
    }));
}
