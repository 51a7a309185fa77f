// What the scripts share: the pinned runtimes, installing, and running programs. Plain JavaScript, as
// is every script that npm starts, because a new machine has only Node 20.
import { spawn, spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

const bin = join(root, "scripts/runtimes/node_modules/.bin");

/** The command that runs a file on each pinned runtime. */
export const runtimes = {
  deno: [join(bin, "deno"), "run", "--quiet", "-A"],
  bun: [join(bin, "bun")],
  node: [join(bin, "node")],
};

/** The environment with the pinned runtimes first on the path. */
export const pinned = {
  ...process.env,
  PATH: `${bin}${delimiter}${process.env.PATH}`,
  DENO_NO_UPDATE_CHECK: "1",
};

/** The same, with "millrace" naming the source on Node, as it always does on Deno and Bun. */
export const fromSource = {
  ...pinned,
  NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} --conditions=millrace-source`.trim(),
};

export const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));

/** The files in a folder of the checkout, at any depth, whose names have this ending. */
export function filesIn(folder, ending) {
  return readdirSync(join(root, folder), { recursive: true })
    .filter((file) => file.endsWith(ending)).sort().map((file) => join(folder, file));
}

export const manualPages =
  () => ["README.md", ...filesIn("docs", ".md"), ...filesIn("examples", ".md")];

/** Runs a command on this terminal and gives its exit code. */
export function show([command, ...args], options = {}) {
  const { status, error } = spawnSync(command, args, {
    cwd: root,
    env: pinned,
    stdio: "inherit",
    ...options,
  });
  if (error) console.error(`Cannot run ${command}: ${error.message}`);
  return status ?? 1;
}

/**
 * Runs a command and gives `{ ok, stdout, stderr }`. One that outlives its deadline is killed with
 * all that it started.
 */
export function capture([command, ...args], { deadline = 120_000, input, ...options } = {}) {
  const child = spawn(command, args, { cwd: root, env: pinned, detached: true, ...options });
  const output = { stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => output.stdout += text);
  child.stderr.setEncoding("utf8").on("data", (text) => output.stderr += text);
  child.stdin.on("error", () => {}).end(input);
  let late = false;
  const kill = () => {
    try {
      process.kill(-child.pid, "SIGKILL");
    } catch { /* It has just ended. */ }
  };
  const interrupt = () => {
    kill();
    process.exit(130);
  };
  const timer = setTimeout(() => {
    late = true;
    output.stderr += `\nError: no end within ${deadline / 1000} s`;
    kill();
  }, deadline);
  process.on("SIGINT", interrupt).on("SIGTERM", interrupt);
  return new Promise((resolve) => {
    child.on("error", (error) => output.stderr += error.message);
    child.on("close", (code) => {
      clearTimeout(timer);
      process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
      resolve({ ok: code === 0 && !late, ...output });
    });
  });
}

/** Installs a folder's locked packages, unless they are all there. */
export function install(folder, flags = []) {
  const cwd = join(root, folder);
  const complete = Object.entries(readJson(cwd, "package-lock.json").packages).every(
    ([path, { version, optional }]) =>
      path === "" || optional ||
      existsSync(join(cwd, path, "package.json")) &&
        readJson(cwd, path, "package.json").version === version,
  );
  if (complete) return;
  console.error(`Installing the packages of ${join(folder, "package.json")}`);
  const code = show(
    ["npm", "install", "--no-save", "--include=dev", "--no-audit", "--no-fund", ...flags],
    { cwd, env: process.env, stdio: ["ignore", 2, 2] },
  );
  if (code !== 0) process.exit(code);
}

/** Builds the npm package into dist/. */
export function build() {
  if (show([process.execPath, "scripts/build.js"]) !== 0) process.exit(1);
}
