import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { storeTest } from "../support/store.ts";
import { sleep, startFile } from "../support/test.ts";

const job = new URL("./fixtures/job.ts", import.meta.url).pathname;

storeTest(
  "after 20 SIGKILLs the results are those of an undisturbed run",
  async (store, folder) => {
    const [plain, calls] = [join(folder, "plain"), join(folder, "calls")];
    const undisturbed = startFile(job, { args: ["-", plain], deadline: 120_000 }).done;
    for (
      const [loads, delay] of fc.sample(fc.tuple(fc.nat(15), fc.nat(9)), { seed: 6, numRuns: 20 })
    ) {
      const { child, output, done } = startFile(job, { args: [store, calls, `${loads + 6}`] });
      await new Promise((resolve) => {
        child.stderr.on(
          "data",
          () => output.stderr.split("loaded").length > loads + 1 && resolve(),
        );
        child.on("exit", resolve);
      });
      await sleep(delay);
      child.kill("SIGKILL");
      assert.equal((await done).signal, "SIGKILL");
    }
    const { code, stdout } = await startFile(job, { args: [store, calls] }).done;
    assert.equal(code, 0);
    assert.equal(stdout, (await undisturbed).stdout);
    assert.equal(JSON.parse(stdout).length, 2250 + 450);

    const lines = (file) => readFileSync(file, "utf8").trim().split("\n");
    assert.deepEqual(new Set(lines(calls)), new Set(lines(plain)));
    // Each kill may repeat the load in flight, and the 4 ms loads of one 20 ms commit.
    assert.ok(lines(calls).length <= 450 + 20 * 8, `${lines(calls).length} loads`);
  },
  { deadline: 180_000 },
);
