// What the checks of installed packages share: a folder outside the checkout, and a list of proofs.
import assert from "node:assert/strict";
import { cpSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { capture, readJson, root } from "./tools.js";

export const scratch = realpathSync(mkdtempSync(join(tmpdir(), "millrace-install-")));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

/** What a command prints. It must succeed. */
export async function output(command, cwd, options) {
  const result = await capture(command, { cwd, env: process.env, ...options });
  assert.ok(result.ok, `${command.join(" ")}\n${result.stdout}${result.stderr}`);
  return result.stdout.trim();
}

export const npm = (cwd, ...args) => output(["npm", ...args], cwd, { deadline: 600_000 });

/** Runs a proof, unless the script's arguments name only others. */
export async function prove(name, body) {
  const wanted = process.argv.slice(2);
  if (wanted.length > 0 && !wanted.some((word) => name.includes(word))) return;
  try {
    await body();
    console.log(`ok      ${name}`);
  } catch (error) {
    process.exitCode = 1;
    console.log(`FAILED  ${name}\n${error.message.replace(/^/gm, "        ")}`);
  }
}

/** Builds and packs the checkout, and gives the path of the tarball. */
export async function pack() {
  await npm(root, "pack", "--pack-destination", scratch);
  return join(scratch, `millrace-${readJson(root, "package.json").version}.tgz`);
}

/** A user's project, with the programs of tests/package/consumer. */
export function project(name) {
  const folder = join(scratch, name);
  cpSync(join(root, "tests/package/consumer"), folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  return folder;
}

export async function expectMain(command, cwd, options) {
  assert.deepEqual(JSON.parse(await output([...command, "main.js"], cwd, options)), {
    values: [44, 104, 204],
    places: ["thread", "process", "thread", "process"],
  });
}
