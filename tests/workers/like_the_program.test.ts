import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { batch, pool, proxy } from "../../mod.ts";
import { millrace, runScript, runtime, settled, test, until, withFolder } from "../support/test.ts";
import { isAlive } from "../support/workers.ts";

test("all that workers print arrives through a pipe that has been full", async () => {
  const { stdout, stderr, code } = await runScript(
    `import { batch } from "millrace";
    process.stdout.write("");
    await Promise.all(["thread", "process"].map((isolation) => batch().stage(() => {
      console.error("printing");
      for (let i = 0; i < 1000; i++) console.log("#".repeat(300));
      for (let i = 0; i < 1000; i++) process.stdout.write("%".repeat(300));
    }, { workers: 1, isolation }).values([0])));`,
    {
      async during({ child, output }) {
        child.stdout.pause();
        await until(() => output.stderr.includes("printing"));
        await settled(() => output.stderr, 500);
        child.stdout.resume();
      },
    },
  );
  const count = (letter) => stdout.split(letter).length - 1;
  assert.deepEqual([count("#"), count("%"), code], [600_000, 600_000, 0]);
  assert.equal(stderr, "printing\nprinting\n");
});

test("workers have the program's arguments, folder and relative flags after a chdir", () =>
  withFolder(async (cwd) => {
    mkdirSync(join(cwd, "below"));
    writeFileSync(join(cwd, "hook.mjs"), "globalThis.hooked = true;");
    writeFileSync(join(cwd, "cert.pem"), "");
    const flags = {
      node: ["--max-old-space-size=500", "--import", "./hook.mjs"],
      bun: ["--preload", "./hook.mjs"],
      deno: ["-A", "--cert", "./cert.pem"],
    }[runtime];
    const { stdout, stderr } = await runScript(
      `import { batch, pool } from "millrace";
      process.chdir("below");
      for (const isolation of ["thread", "process"]) {
        const [seen] = await batch().stage(
          () => [...process.argv.slice(2), process.cwd().endsWith("below"), ${
        runtime === "node" ? "globalThis.hooked" : true
      }],
          pool({ isolation }),
        ).values([0]);
        console.log(seen.join());
      }`,
      { cwd, flags, args: ["--dry-run", "a b"] },
    );
    assert.equal(stdout, "--dry-run,a b,true,true\n".repeat(2), stderr);
  }));

test("a thread can post to its parent, and run subprocesses of its own", async () => {
  const { stdout, stderr } = await runScript(
    `import { batch } from "millrace";
    console.log(String(await batch().stage(async (url) => {
      const { parentPort } = await import("node:worker_threads");
      for (const message of [null, "text", [], [1, 10], [2, 10]]) parentPort.postMessage(message);
      const { batch } = await import(url);
      return await batch().stage((n) => n * 2, { workers: 1, isolation: "process" }).values([21]);
    }, 1).values([${JSON.stringify(millrace)}])));`,
  );
  assert.equal(stdout, "42\n", stderr);
  assert.equal(stderr.match(/nothing receives it/g).length, 1);
});

test("a proxy's own bind is called, and a proxied function can still be bound", async () => {
  const db = proxy({ bind: (n) => n + 1, query: { bind: (n) => n + 2 }, add: (a, b) => a + b });
  const values = await batch().stage(
    async (n) => [await db.bind(n), await db.query.bind(n), await db.add.bind(db, n)(3)],
    { workers: 1, capture: { db } },
  ).values([10]);
  assert.deepEqual(values, [[11, 12, 13]]);
});

for (const how of ["spins", "waits"]) {
  test(`a timeout ends all that a pool's subprocess started while it ${how}`, async () => {
    const pids = [];
    const started = proxy((text) => void pids.push(...text.match(/\d+/g).map(Number)));
    const workers = pool({ isolation: "process" });
    try {
      const [result] = await batch().stage((how, { state }) => {
        for (started(state); how === "spins";);
        return new Promise(() => {});
      }, {
        workers,
        timeout: 200,
        capture: { started },
        async setup() {
          const { spawn } = await import("node:child_process");
          const shell = spawn("sh", ["-c", "sleep 100 & echo $$ $!; wait"]);
          return await new Promise((resolve) => shell.stdout.once("data", (b) => resolve(`${b}`)));
        },
      }).run([how]);
      assert.equal(result.error.name, "TimeoutError");
      await until(() => pids.length === 2 && !pids.some(isAlive));
    } finally {
      for (const pid of pids.filter(isAlive)) process.kill(pid, "SIGKILL");
      await workers.close();
    }
  }, { deadline: 70_000 });
}

test("an abort ends what a subprocess started for a call that does not end", async () => {
  const controller = new AbortController();
  let pid;
  const started = proxy((id) => void (pid = id, controller.abort()));
  const run = batch().stage(async () => {
    const { spawn } = await import("node:child_process");
    await started(spawn("sleep", ["100"], { stdio: "ignore" }).pid);
    await new Promise(() => {});
  }, { workers: 1, isolation: "process", capture: { started } })
    .run([0], { signal: controller.signal });
  try {
    await assert.rejects(run, { name: "AbortError" });
    await until(() => !isAlive(pid));
  } finally {
    if (isAlive(pid)) process.kill(pid, "SIGKILL");
  }
});

test("a run inside an inline function has the imports of its file, and loads no others", () =>
  withFolder(async (folder) => {
    const [twice, loud] = Object.entries({
      "twice.mjs": "const two = 2; export const twice = (n) => two * n;",
      // Only the place of the call tells the nested function from this one, which has the same text.
      "loud.mjs": `import { twice } from "./twice.mjs";
        console.log("loaded");
        export const loud = (n) => twice(n) + 1;`,
    }).map(([name, text]) => {
      writeFileSync(join(folder, name), text);
      return JSON.stringify(pathToFileURL(join(folder, name)));
    });
    const { stdout, stderr } = await runScript(
      `import { batch } from "millrace";
      import { twice } from ${twice};
      import { loud } from ${loud};
      loud();
      console.log(String(await batch().stage(async (n) => {
        let two = 1;
        two++;
        return [
          await batch().stage((n) => twice(n) + 1, 1).stage(twice, 1).values([n]),
          await batch().stage((twice) => twice + two, 1).values([n]).catch((e) => e.message),
        ];
      }, 1).values([10])));`,
    );
    assert.match(
      stdout,
      /^loaded\n42,.* uses `two` .*\nPass it along with/,
      stderr,
    );
  }));

test("a stage that runs itself in workers is first advised to call itself", async () => {
  async function descend(n) {
    return n && await batch().stage(descend, 1).values([n - 1]);
  }
  await assert.rejects(descend(2), /this very stage.*\nA task that recurses can call itself/);
});

if (runtime === "deno") {
  test("workers of workers have the configuration beside the main module", () =>
    withFolder(async (folder) => {
      mkdirSync(join(folder, "app"));
      const imports = { answer: "data:text/javascript,export default 42" };
      for (const name of ["acorn", "msgpackr/pack", "msgpackr/unpack"]) {
        imports[name] = import.meta.resolve(name);
      }
      imports.comlink = import.meta.resolve("comlink/dist/esm/comlink.mjs");
      writeFileSync(join(folder, "app/deno.json"), JSON.stringify({ imports }));
      writeFileSync(
        join(folder, "app/main.mjs"),
        `import { batch } from ${JSON.stringify(millrace)};
        console.log(String(await batch().stage(async () => {
          // Without a stack, imports resolve from the main module.
          Error.stackTraceLimit = 0;
          const options = { workers: 1, isolation: "process" };
          return await batch().stage(async () => (await import("./work.mjs")).default, options)
            .values([0]);
        }, 1).values([0])));`,
      );
      writeFileSync(join(folder, "app/work.mjs"), 'export { default } from "answer";');
      // `startFile` would name a configuration.
      const args = ["run", "-A", "app/main.mjs"];
      const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { cwd: folder });
      assert.equal(stdout, "42\n", stderr);
    }));
}

if (runtime === "node") {
  test("under --permission, the error names each flag that is missing", async () => {
    const { stdout } = await runScript(
      `import { batch } from "millrace";
      for (const isolation of ["thread", "process"]) {
        await batch().stage((n) => n, { isolation }).run([0]).catch((e) => console.log(e.message));
      }`,
      { flags: ["--permission", "--allow-fs-read=*"] },
    );
    assert.match(
      stdout,
      /needs --allow-worker\n.*needs --allow-child-process and --allow-worker\n$/,
    );
  });
}
