import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { batch, proxy, TimeoutError } from "../../mod.ts";
import { gate, millrace, range, runtime, test, withFolder } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

for (const options of [{}, { timeout: 50_000 }, { concurrency: 2 }]) {
  testBoth(
    `a cancelled call that blocks strands no other item, with ${JSON.stringify(options)}`,
    async (isolation) => {
      const started = gate();
      const tell = proxy(() => started.open());
      const run = batch().stage((n) => {
        if (n < 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, (tell(), 45_000));
        return n;
      }, { ...options, workers: 1, isolation, capture: { tell } }).start({ ordered: false });
      for (const n of range(30)) await run.submit(n);
      const controller = new AbortController();
      run.submit(-1, { signal: controller.signal }).catch(() => {});
      const others = range(3).map((n) => run.submit(n));
      await started;
      controller.abort();
      assert.deepEqual(await Promise.all(others), range(3));
      await run.stop();
    },
    { deadline: 40_000 },
  );
}

test("a thread that is blocked in native code times out while it still is", () =>
  withFolder(async (folder) => {
    const release = join(folder, "release");
    const ended = join(folder, "ended");
    const script =
      'for i in $(seq 400); do [ -e "$1" ] || [ ! -d "$0" ] && exit; sleep 0.1; done; touch "$2"';
    const [result] = await batch().stage((args, { state }) => void state.execFileSync("sh", args), {
      workers: 1,
      timeout: 200,
      setup: () => import("node:child_process"),
    }).run([["-c", script, folder, release, ended]]);
    assert.deepEqual([result.error instanceof TimeoutError, existsSync(ended)], [true, false]);
    writeFileSync(release, "");
  }));

test("running out of file descriptors fails the run and signals nobody", () =>
  withFolder(async (folder) => {
    const file = join(folder, "main.mjs");
    writeFileSync(
      file,
      `import { batch } from "${millrace}";
      await batch().stage((n) => n, { workers: 1, isolation: "process" }).run([0]);
      await batch().stage((n) => n, { workers: 40, isolation: "process" }).run([0]).catch(({ name }) => console.log(name));`,
    );
    const config = new URL("../../deno.json", import.meta.url).pathname;
    const flags = runtime === "deno" ? ["run", "-A", "--quiet", "--config", config] : [];
    // The shell leads a process group of its own, so a signal to the whole group cannot reach the tests.
    const shell = spawn("sh", [
      "-c",
      '(ulimit -n 64; exec "$@"); echo "status $?"',
      "sh",
      process.execPath,
      ...flags,
      file,
    ], {
      detached: true,
      stdio: ["ignore", "pipe", "ignore"],
    });
    let output = "";
    shell.stdout.on("data", (text) => output += text);
    const [, signal] = await once(shell, "close");
    assert.deepEqual([signal, output], [null, "WorkerError\nstatus 0\n"]);
  }));
