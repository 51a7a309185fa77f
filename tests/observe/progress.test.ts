import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { batch } from "../../mod.ts";
import { paceMeter } from "../../src/observe/pace.ts";
import { liveLines, summaryLines } from "../../src/observe/table.ts";
import { width } from "../../src/observe/text.ts";
import { millrace, runScript, runtime, test, until, withFolder } from "../support/test.ts";
import { failOn, HOSTILE, needs } from "./support.ts";

test("the table and the summary fit every width and height, as text", async () => {
  const stats = await batch({ name: HOSTILE })
    .stage(failOn(1, HOSTILE), { name: HOSTILE })
    .stage((n) => n, { name: "画像を縮小する段階🚀" })
    .chunk(2)
    .drain([1, 2, 3]);
  assert.equal(width("画a🚀é"), 6);
  for (let columns = 1; columns <= 120; columns++) {
    const page = { columns, colour: false };
    const rows = 1 + columns % 9;
    const live = liveLines(stats, paceMeter(1000)(stats), page, rows);
    assert.ok(live.length <= rows);
    for (const line of [...live, ...summaryLines(stats, page)]) {
      assert.ok(width(line) <= columns, `${columns}: ${line}`);
      assert.doesNotMatch(line, /[\p{Cc}\u202e]|NaN|undefined/u);
    }
  }
});

test("in 40 columns the advice keeps its remedy, however many stages there are", async () => {
  const name = 'fetch: the "pages" of a site';
  const remedy = "give the stage a timeout, or let the others pass with ordered: false.";
  const advice = `Item 3 has held up the run for 2.0 s in stage ${JSON.stringify(name)}: ${remedy}`;
  let pipeline = batch().stage((n) => n, { name });
  for (let stages = 1; stages < 20; stages++, pipeline = pipeline.stage((n) => n)) {
    const stats = { ...await pipeline.drain([1]), bottleneck: name, advice };
    for (const rows of [8, 16]) {
      const lines = liveLines(stats, paceMeter(1000)(stats), { columns: 39, colour: false }, rows);
      assert.ok(lines.join(" ").endsWith(remedy), lines.join("\n"));
      assert.ok(lines.some((line) => line.startsWith("> fetch")));
    }
  }
});

test("the headline counts the failures that still wait for their turn", async () => {
  const run = batch().stage((n) => n ? Promise.reject(new Error()) : new Promise(() => {}), {
    concurrency: 4,
  }).start();
  await run.feed([0, 1, 2]);
  await until(() => run.stats().stages[0].failed === 2);
  const [stats, page] = [run.stats(), { columns: 120, colour: false }];
  await run.abort();
  assert.match(liveLines(stats, paceMeter(1000)(stats), page, 9)[0], / 2 failed/);
  assert.match(summaryLines(stats, page)[0], /0 failed, 2 failures in the stages/);
});

test("the rate and the ETA follow the recent pace", () => {
  const pace = paceMeter(1000);
  const at = (elapsed, completed) =>
    pace({ elapsed, completed, succeeded: completed, failed: 0, total: 1100, stages: [] });
  at(1000, 990);
  at(2000, 1000);
  assert.deepEqual(at(3000, 1010), { results: 10, stages: [], eta: 9000 });
});

test("off a terminal it prints plain lines and a summary, with no permission", async () => {
  const { code, stdout, stderr } = await runScript(
    `import { batch } from "millrace";
    import process from "node:process";
    const told = new Promise((resolve) => process.stdin.on("end", resolve).resume());
    const check = async (n) => { if (n === 2) { await told; throw new Error("bad row") } };
    await batch({ name: "job", progress: true }).stage(check).run([1, 2]);`,
    {
      flags: runtime === "deno" ? [] : undefined,
      async during({ child, output }) {
        await until(() => output.stderr.includes("\n"));
        child.stdin.end();
      },
    },
  );
  assert.deepEqual([code, stdout], [0, ""], stderr);
  assert.match(stderr, /^job: 1\/2 \(50%\), 0 failed/);
  assert.match(stderr, /job: done after .*, 1 succeeded, 1 failed/);
  assert.match(stderr, /1 failed in check \(other\)\n {2}item 1: Error: bad row\n$/);
  assert.ok(!stderr.includes("\x1b"));
});

/** Runs a program in a terminal of a tmux server of its own. It waits for `tell()` at `told`. */
function inTerminal(source, body, env = "") {
  return withFolder(async (folder) => {
    const tmux = (...args) =>
      spawnSync("tmux", ["-u", "-f", "/dev/null", "-S", join(folder, "tmux"), ...args], {
        encoding: "utf8",
      }).stdout;
    writeFileSync(
      join(folder, "main.mjs"),
      `import { batch } from "${millrace}";
      import { existsSync } from "node:fs";
      import process from "node:process";
      const told = async () => {
        while (!existsSync("told")) await new Promise((resolve) => setTimeout(resolve, 10));
      };
      ${source}`,
    );
    const config = fileURLToPath(new URL("../../deno.json", import.meta.url));
    const flags = runtime === "deno" ? `run -qA --config '${config}'` : "";
    const command = `trap : INT; env -u NO_COLOR ${env} '${process.execPath}' ${flags} main.mjs; ` +
      `echo "exit $?"; : > ended; sleep 60`;
    tmux("new-session", "-d", "-x", "60", "-y", "16", "-c", folder, "sh", "-c", command);
    const screen = (...flags) => tmux("capture-pane", "-p", "-S", "-", ...flags);
    try {
      await body({
        tmux,
        screen,
        shows: (pattern) => until(() => pattern.test(screen())),
        tell: () => writeFileSync(join(folder, "told"), ""),
        async restored() {
          await until(() => existsSync(join(folder, "ended")) && /exit \d+/.test(screen()));
          const state =
            "#{cursor_flag} #{scroll_region_upper} #{scroll_region_lower} #{pane_height}";
          const [cursor, top, bottom, height] = tmux("display", "-p", state).split(" ").map(Number);
          assert.deepEqual([cursor, top, bottom], [1, 0, height - 1]);
          assert.doesNotMatch(screen(), /█|░|queue/);
        },
      });
    } finally {
      tmux("kill-server");
    }
  });
}

const tmux = needs("tmux", "tmux");

test("in a terminal the table stays below what this thread and a worker print", () =>
  inTerminal(
    `await batch({ progress: true })
      .stage((n) => (console.log("worker", n), n), { workers: 1, isolation: "process", name: "talk" })
      .stage(async (n) => { console.log("main", n); if (n === 20) await told() }, { name: "hold" })
      .run(Array.from({ length: 40 }, (_, i) => i));`,
    async ({ tmux, screen, shows, tell, restored }) => {
      await shows(/█+░+ +20\/40 \(50%\) +ETA[^]*talk .*1 process[^]*> hold/);
      assert.ok(screen("-e").includes("\x1b[33m"));
      tmux("resize-window", "-x", "36", "-y", "20");
      await shows(/^ {2}stage +rate +queue +use +failed$/m);
      tell();
      await restored();
      for (const who of ["worker", "main"]) {
        const lines = screen().split("\n").filter((line) => line.startsWith(`${who} `));
        assert.deepEqual(lines, Array.from({ length: 40 }, (_, i) => `${who} ${i}`));
      }
      assert.match(screen(), /batch: done after[^]*exit 0/);
    },
  ), tmux);

const WAYS_OUT = [
  ["Ctrl-C", "await new Promise(() => setInterval(() => {}, 1000))", 130],
  [
    "SIGTERM",
    `process.kill(process.pid, "SIGTERM"); await new Promise((r) => setTimeout(r, 9e4))`,
    143,
  ],
  ["process.exit", "process.exit(3)", 3],
  ["an uncaught error", "await new Promise(() => setTimeout(() => { throw new Error('x') }))", 1],
  [
    "an unhandled rejection",
    "Promise.reject(new Error('x')); await new Promise((r) => setTimeout(r, 9e4))",
    1,
  ],
];

for (const [way, code, status] of WAYS_OUT) {
  test(`the terminal is restored after ${way}, and NO_COLOR holds`, () =>
    inTerminal(
      // Bun outlives an uncaught error for as long as a top-level await is pending.
      `batch({ progress: true }).stage(async () => { await told(); ${code} }).run([1]);`,
      async ({ tmux, screen, shows, tell, restored }) => {
        await shows(/queue/);
        assert.ok(!screen("-e").includes("\x1b"));
        if (way === "Ctrl-C") tmux("send-keys", "C-c");
        else tell();
        await restored();
        assert.match(screen(), new RegExp(`exit ${status}\\n`));
      },
      "NO_COLOR=1",
    ), tmux);
}

test("with handleSignals, Ctrl-C still stops the run gently", () =>
  inTerminal(
    `await batch({ progress: true, handleSignals: true }).stage(async () => {
      process.once("SIGINT", () => console.log("signalled"));
      console.log("ready");
      await told();
    }).run([1]).catch(() => {});`,
    async ({ tmux, screen, shows, tell, restored }) => {
      await shows(/ready[^]*queue/);
      tmux("send-keys", "C-c");
      await shows(/signalled[^]*queue/);
      tell();
      await restored();
      assert.match(screen(), /1 succeeded/);
    },
  ), tmux);
