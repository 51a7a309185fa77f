import assert from "node:assert/strict";
import process from "node:process";
import { batch } from "../../mod.ts";
import { runScript, test, until } from "../support/test.ts";

const skip = process.platform === "win32" && "Windows cannot send these signals";

/** Runs a program, and for each `[text, signal]` waits for the text and sends the signal. */
function signalled(source, steps, { group = false } = {}) {
  return runScript(
    `import process from "node:process";\nimport { batch, proxy } from "millrace";\n${source}`,
    {
      detached: group,
      async during({ child, output }) {
        for (const [text, signal] of steps) {
          await until(() =>
            (output.stdout + output.stderr).includes(text) || child.exitCode !== null
          );
          process.kill(group ? -child.pid : child.pid, signal);
        }
      },
    },
  );
}

/** A program whose one call never ends. */
const stuck = (options) => `
  const run = batch().stage(() => new Promise(() => console.log("working")), {
    name: "stuck",
    teardown: () => console.log("teardown"),
  }).start(${options});
  const watch = setInterval(() => run.stats().state === "closing" && console.log("closing"), 10);
  run.push(1);
  await new Promise((resolve) => run.on("end", resolve));
  clearInterval(watch);
  await run.results().catch((error) => console.log(error.message));
`;

for (const [signal, status] of [["SIGINT", 130], ["SIGTERM", 143], ["SIGQUIT", 131]]) {
  test(
    `the first ${signal} finishes what is in flight, flushes chunks and closes the source`,
    async () => {
      const { code, stdout, stderr } = await signalled(
        `
      let closed = false;
      function* source() {
        try {
          for (let n = 0;; n++) yield n;
        } finally {
          closed = true;
        }
      }
      const results = await batch({ queueSize: 1 }).stage(async (n) => {
        if (n === 2) console.log("working");
        while (n === 2 && !closed) await new Promise((resolve) => setTimeout(resolve, 2));
        return n;
      }).chunk(100).run(source(), { handleSignals: true });
      console.log(JSON.stringify(results.map(({ value }) => value.slice(0, 3))));
    `,
        [["working", signal]],
      );
      assert.deepEqual({ code, stdout }, { code: status, stdout: "working\n[[0,1,2]]\n" });
      assert.match(
        stderr,
        /^SIG\w+: .* \d+ items? .*at most 30 s.*again to abort.\n.*cut short .* \d+ items.\n$/,
      );
    },
    { skip },
  );
}

test("with drain: false a signal finishes what has begun, and counts an input once", async () => {
  const { code, stdout, stderr } = await signalled(
    `
    const signalled = new Promise((resolve) => process.once("SIGINT", () => setTimeout(resolve)));
    const alive = setInterval(() => {}, 1000);
    const results = await batch().chunk({ size: 2, name: "pairs" })
      .stage((pair) => signalled.then(() => pair), { name: "a", from: "pairs" })
      .stage((pair) => (pair[0] || console.log("working"), signalled.then(() => pair)), { from: "pairs" })
      .run([0, 1, 2, 3, 4, 5], { handleSignals: { drain: false } });
    clearInterval(alive);
    console.log(JSON.stringify(results.map(({ value }) => value)));
  `,
    [["working", "SIGINT"]],
  );
  assert.deepEqual({ code, stdout }, { code: 130, stdout: "working\n[[0,1],[0,1]]\n" });
  assert.match(stderr, /that have begun.*\n.*it finished 2 of 6 items/);
}, { skip });

const endings = {
  "a crawl that had more to feed back": ["work.run([-1], options)", 130, "1 of 2 items"],
  "a live run that was closed": ["start().results()", 130, "1 of 3 items"],
  "a live run that waits for input": ["new Promise((end) => start().on('end', end))", 0],
};

for (const [what, [launch, status, share]] of Object.entries(endings)) {
  test(`a signal gives the exit status ${status} to ${what}`, async () => {
    const { code, stderr } = await signalled(
      `
      const signalled = new Promise((resolve) => process.once("SIGINT", () => setTimeout(resolve)));
      const alive = setInterval(() => {}, 1000);
      const options = { handleSignals: { drain: false } };
      const work = batch().stage(async (n, { push }) => {
        console.log("working");
        await signalled;
        if (n < 0) push(0);
      });
      function start() {
        const run = work.start(options);
        for (const n of [0, 1, 2]) run.push(n);
        return run;
      }
      await ${launch};
      clearInterval(alive);
    `,
      [["working", "SIGINT"]],
    );
    assert.deepEqual([code, /it finished (.*)\./.exec(stderr)?.[1]], [status, share]);
  }, { skip });
}

test("the second signal aborts", async () => {
  const { code, stdout } = await signalled(stuck("{ handleSignals: true }"), [
    ["working", "SIGINT"],
    ["closing", "SIGTERM"],
  ]);
  assert.match(stdout, /teardown\n(closing\n)*.*second SIGTERM\n$/);
  assert.equal(code, 0);
}, { skip });

test("SIGUSR2 prints the statistics and the run goes on", async () => {
  const steps = [["working", "SIGUSR2"], ["stuck", "SIGINT"], ["closing", "SIGINT"]];
  const { code, stdout, stderr } = await signalled(stuck("{ handleSignals: true }"), steps);
  assert.match(stderr, /stuck/);
  assert.match(stdout, /second SIGINT/);
  assert.equal(code, 0);
}, { skip });

test("without handleSignals a signal ends the program as usual", async () => {
  const { signal, stdout } = await signalled(stuck(""), [["working", "SIGTERM"]]);
  assert.deepEqual([signal, stdout], ["SIGTERM", "working\n"]);
}, { skip });

test("after the run a signal ends the program as usual", async () => {
  const { signal } = await signalled(
    `
    await batch().stage((n) => n).run([1], { handleSignals: true });
    setInterval(() => console.log("after"), 10);
  `,
    [["after", "SIGTERM"]],
  );
  assert.equal(signal, "SIGTERM");
}, { skip });

test("a subprocess outlives a Ctrl-C to the whole group and finishes its item", async () => {
  const { code, stdout } = await signalled(
    `
    const signalled = new Promise((resolve) => process.once("SIGINT", () => resolve()));
    const wait = proxy(() => signalled);
    const run = batch().stage(async (n) => {
      console.log("working");
      await wait();
      return n;
    }, { workers: 1, isolation: "process", capture: { wait } }).start({ handleSignals: true });
    const ended = new Promise((resolve) => run.on("end", resolve));
    console.log(await run.submit("finished"));
    console.log("restarts: " + (await ended).stats.stages[0].restarts);
  `,
    [["working", "SIGINT"]],
    { group: true },
  );
  assert.deepEqual([code, stdout], [0, "working\nfinished\nrestarts: 0\n"]);
}, { skip });

test("the handlers are gone when the run ends, however it ends", async () => {
  const counts = () =>
    ["SIGINT", "SIGTERM", "SIGUSR2"].map((signal) => process.listenerCount(signal));
  const before = counts();
  const handling = batch({ handleSignals: true }).stage((n) =>
    n ? Promise.reject(new Error("no")) : n
  );
  const run = handling.start();
  assert.deepEqual(counts(), before.map((count) => count + 1));
  await run.abort();
  await handling.run([0]);
  await assert.rejects(handling.values([1]));
  await assert.rejects(handling.run([0], { signal: AbortSignal.abort() }));
  assert.deepEqual(counts(), before);
}, { skip });
