/** What every test file needs: a deadline, gates, and a way to run a whole program. */
import { spawn } from "node:child_process";
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { test as nodeTest } from "node:test";
import { inspect } from "node:util";

export const runtime = "Deno" in globalThis ? "deno" : "Bun" in globalThis ? "bun" : "node";

/** The URL of the public surface, for programs written outside the checkout. */
export const millrace = new URL("../../mod.ts", import.meta.url).href;

/** Tells `npm test` what the runners' reports leave out: reasons, and the test that a crash hit. */
function writeNote(entry) {
  const file = process.env.MILLRACE_TEST_NOTES;
  if (file) appendFileSync(file, `${JSON.stringify({ ...entry, at: Date.now() })}\n`);
}

/** `test` of node:test with a deadline that holds under all three runners. */
export function test(name, body, { deadline = 60_000, skip = false } = {}) {
  const file = globalThis.millraceTestFile;
  const note = (entry) => writeNote({ ...entry, file });
  if (skip) note({ name, state: "skipped", reason: skip === true ? name : skip });
  nodeTest(name, { timeout: deadline + 5_000, skip }, async () => {
    note({ name, state: "running", deadline });
    let timer;
    const late = new Promise((_, reject) => {
      timer = setTimeout(() => reject(new Error(`No end within ${deadline} ms`)), deadline);
    });
    try {
      await Promise.race([body(), late]);
      note({ name, state: "passed" });
    } catch (error) {
      note({ name, state: "failed", reason: error instanceof Error ? `${error}` : inspect(error) });
      throw error;
    } finally {
      clearTimeout(timer);
    }
  });
}

/** A promise that the test resolves with `open()`. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => open = resolve);
  return Object.assign(opened, { open });
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const range = (length) => Array.from({ length }, (_, i) => i);

/** Waits until the condition holds. The test's deadline reports one that never does. */
export async function until(condition) {
  const began = Date.now();
  while (!await condition()) {
    const waited = Date.now() - began;
    if (waited > 60_000) throw new Error(`Never true: ${condition}`);
    // Some conditions start a program or open a connection, so a long wait asks less often.
    await sleep(Math.min(2 + waited / 20, 50));
  }
}

/** Gives the process warnings that match and come while `body` runs. */
export async function warningsOf(pattern, body) {
  const warnings = [];
  const listener = ({ message }) => pattern.test(message) && warnings.push(message);
  process.on("warning", listener);
  try {
    await body();
    // A warning is emitted in a later tick.
    await turns(1);
  } finally {
    process.off("warning", listener);
  }
  return warnings;
}

/** Lets the event loop go round. Calls that take different counts overtake each other. */
export async function turns(count) {
  for (let turn = 0; turn < count; turn++) await new Promise((resolve) => setImmediate(resolve));
}

/**
 * Resolves when work on this thread has gone as far as it can without a timer, a worker or I/O. It
 * waits for many more turns than the engine takes, and a slow host slows both alike.
 */
export const idle = () => turns(50);

/** Gives what `read()` gives once this thread is idle and the value has stopped changing. */
export async function whenIdle(read) {
  for (let last = read();; last = read()) {
    await idle();
    if (read() === last) return last;
  }
}

/**
 * Gives what `read()` gives once it has not changed for `quiet` milliseconds. This is for an upper
 * bound on work in another thread or process, which a slow host can only make easier to keep.
 */
export async function settled(read, quiet) {
  for (let last = read();; last = read()) {
    await sleep(quiet);
    if (read() === last) return last;
  }
}

/** Calls `body` with a new folder, which is removed afterwards. */
export async function withFolder(body) {
  const folder = mkdtempSync(join(tmpdir(), "millrace-"));
  try {
    return await body(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * Starts a file on the runtime under test. `done` gives `{ code, signal, stdout, stderr }`; a program
 * that outlives its deadline is killed.
 */
export function startFile(file, { args = [], flags, deadline = 50_000, ...options } = {}) {
  const config = new URL("../../deno.json", import.meta.url).pathname;
  const before = runtime === "deno"
    ? ["run", "--quiet", "--no-prompt", "--config", config, ...flags ?? ["-A"]]
    : flags ?? [];
  // On Node this condition makes "millrace" name the source, in the program's workers too.
  const env = { ...options.env ?? process.env };
  env.NODE_OPTIONS = `${env.NODE_OPTIONS ?? ""} --conditions=millrace-source`.trim();
  const child = spawn(
    process.execPath,
    [...before, file, ...args],
    runtime === "node" ? { ...options, env } : options,
  );
  const output = { stdout: "", stderr: "" };
  child.stdout?.setEncoding("utf8").on("data", (text) => output.stdout += text);
  child.stderr?.setEncoding("utf8").on("data", (text) => output.stderr += text);
  const timer = setTimeout(() => child.kill("SIGKILL"), deadline);
  const done = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code, signal) => resolve({ code, signal, ...output }));
  }).finally(() => clearTimeout(timer));
  return { child, output, done };
}

/**
 * Runs source text as a program of its own, with `"millrace"` naming this checkout. `during` is given
 * what `startFile` returns.
 */
export function runScript(source, { during, ...options } = {}) {
  return withFolder(async (folder) => {
    const file = join(folder, "main.mjs");
    writeFileSync(file, source.replaceAll('from "millrace"', `from "${millrace}"`));
    const started = startFile(file, options);
    await during?.(started);
    return await started.done;
  });
}
