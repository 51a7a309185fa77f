// Runs a few test files on one runtime, under that runtime's own test runner.
import { spawn } from "node:child_process";
import { closeSync, existsSync, mkdtempSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { pinned, root } from "../tools.js";
import { resultsOf } from "./results.js";

const COMMANDS = {
  // Without --no-check, Deno checks the types of the source again for every thread that starts.
  deno: (
    file,
    report,
  ) => ["deno", "test", "-A", "--no-check", "--config=deno.json", `--junit-path=${report}`, file],
  bun: (file, report) => ["bun", "test", "--reporter=junit", `--reporter-outfile=${report}`, file],
  node: (file, report) => [
    ...[
      "node",
      "--test",
      "--test-isolation=none",
      "--test-reporter=spec",
      "--test-reporter-destination=stdout",
    ],
    ...["--test-reporter=junit", `--test-reporter-destination=${report}`, file],
  ],
};

/** How long a file may go on when no test of it is running, or past the deadline of one that is. */
const PATIENCE = 60_000;

const read = (file) => existsSync(file) ? readFileSync(file, "utf8") : "";

/** What tests/support/test.ts has noted so far. A line that is still being written is left out. */
const notesIn = (file) => read(file).split("\n").slice(0, -1).map((line) => JSON.parse(line));

const running = new Set();
process.on("exit", () => running.forEach(kill));

/** Signals a child and whatever it has in its process group. */
function signalGroup(child, signal) {
  try {
    process.kill(process.platform === "win32" ? child.pid : -child.pid, signal);
  } catch { /* Nothing is left. */ }
}

const kill = (child) => signalGroup(child, "SIGKILL");

/** Freezes a child at random for up to `longest` milliseconds at a time, as a busy host would. */
async function stallWhileRunning(child, longest) {
  while (await sleep(Math.random() * 6 * longest, true, { ref: false }) && running.has(child)) {
    signalGroup(child, "SIGSTOP");
    await sleep(Math.random() * longest);
    if (running.has(child)) signalGroup(child, "SIGCONT");
  }
}

/** Runs a command until it ends or `isStuck()`. Gives how it went wrong, if it did. */
function execute([command, ...args], { env, log, isStuck, stalls }) {
  const output = openSync(log, "a");
  const child = spawn(command, args, {
    cwd: root,
    env: { ...pinned, ...env },
    stdio: ["ignore", output, output],
    detached: true,
  });
  closeSync(output);
  running.add(child);
  if (stalls > 0) stallWhileRunning(child, stalls);
  let watch;
  return new Promise((resolve) => {
    watch = setInterval(() => isStuck() && resolve("was stuck, and was killed"), 5000);
    child.on("error", (error) => resolve(`could not start: ${error.message}`));
    child.on("exit", (code, signal) => {
      if (signal) resolve(`was killed by ${signal}`);
      else resolve(code === 0 ? undefined : `exited with code ${code}`);
    });
  }).finally(() => {
    clearInterval(watch);
    running.delete(child);
    kill(child);
  });
}

/** With this, Node strips the types of a module once, and not in every thread and child. */
const nodeCache = (folder) => ({ NODE_COMPILE_CACHE: join(folder, "node-cache") });

/** A worker that is killed saves nothing to Node's cache, so its modules are put there first. */
export async function fillNodeCache(folder) {
  const end = Date.now() + PATIENCE;
  await execute(["node", "scripts/test/load_source.js"], {
    env: nodeCache(folder),
    log: join(folder, "node-cache.log"),
    isStuck: () => Date.now() > end,
  });
}

/** Writes a module that loads these test files, and tells tests/support/test.ts which is loading. */
function entryFor(files, folder) {
  const entry = join(folder, "group.test.mjs");
  const load = (file) =>
    `globalThis.millraceTestFile = ${JSON.stringify(file)};
    await import(${JSON.stringify(pathToFileURL(join(root, file)))});`;
  writeFileSync(entry, files.map(load).join("\n"));
  return entry;
}

/** Gives `{ runtime, file, seconds, output, tests }`, where `file` names them all. Scratch files go into `folder`. */
export async function runFiles({ runtime, files, stalls }, folder) {
  const own = mkdtempSync(join(folder, "file-"));
  const entry = files.length > 1 ? entryFor(files, own) : `./${files[0]}`;
  const file = files.length > 1 ? `${files[0]} to ${files.at(-1)}` : files[0];
  const [report, notes, log] = ["report.xml", "notes.jsonl", "log"].map((name) => join(own, name));
  const began = Date.now();
  // A test that blocks its thread also blocks the timer of its own deadline.
  const isStuck = () => {
    const { at = began, deadline = 0 } = notesIn(notes).at(-1) ?? {};
    return Date.now() > at + deadline + PATIENCE;
  };
  const env = { ...nodeCache(folder), MILLRACE_TEST_NOTES: notes };
  const trouble = await execute(COMMANDS[runtime](entry, report), { env, log, isStuck, stalls });
  const output = stripVTControlCharacters(read(log));
  const tests = resultsOf({
    file: entry,
    report: read(report),
    notes: notesIn(notes),
    output,
    trouble,
  });
  const fileOf = new Map(notesIn(notes).map((note) => [note.name, note.file]));
  for (const test of tests) test.file = fileOf.get(test.name) ?? file;
  return { runtime, file, seconds: (Date.now() - began) / 1000, output, tests };
}
