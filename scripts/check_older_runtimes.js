// Runs workers from the tarball on the runtimes that the lock file of scripts/older_runtimes pins.
//
//   node scripts/check_older_runtimes.js [WORD...]      for example: node scripts/check_older_runtimes.js bun
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import process from "node:process";
import { expectMain, npm, pack, project, prove } from "./proofs.js";
import { capture, install, readJson, root } from "./tools.js";

const home = "scripts/older_runtimes";
install(home, ["--ignore-scripts", "--no-bin-links"]);

/** The command that runs a file. Each runtime's executable is in a package for the platform. */
function commandOf(name) {
  const { resolve } = createRequire(join(root, home, "node_modules", name, "package.json"));
  const { platform, arch } = process;
  if (name.startsWith("bun")) {
    return [resolve(`@oven/bun-${platform}-${arch.replace("arm64", "aarch64")}/bin/bun`)];
  }
  const libc = platform === "linux" ? "-glibc" : "";
  return [resolve(`@deno/${platform}-${arch}${libc}/deno`), "run", "--quiet", "-A"];
}

const folder = project("older");
cpSync(join(root, home, "workers.js"), join(folder, "workers.js"));
await npm(folder, "install", "--ignore-scripts", "--prefer-offline", "--no-audit", await pack());

for (const name of Object.keys(readJson(root, home, "package.json").dependencies)) {
  const command = commandOf(name);
  const options = { cwd: folder, deadline: 30_000 };
  await prove(`${name} runs a program`, () => expectMain(command, folder, options));
  await prove(`${name} runs pools, proxies, timeouts and crashes`, async () => {
    assert.deepEqual(await capture([...command, "workers.js", "--flag"], options), {
      ok: true,
      stdout: "out\nout\n",
      stderr: "err\nerr\n",
    });
  });
}
