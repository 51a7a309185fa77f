// Builds an earlier commit, so that one run can measure it beside the checkout.
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { root } from "../tools.js";

/** Installs the package that is built in `from` under the name `library`, for the cases in `bench`. */
export function installBuilt(from, bench, library) {
  const folder = join(bench, "node_modules", library);
  rmSync(folder, { recursive: true, force: true });
  for (const part of ["package.json", "dist"]) {
    cpSync(join(from, part), join(folder, part), { recursive: true });
  }
}

/** Gives a folder with the checkout's cases, for which `library` is that commit's package. */
export function buildBaseline(commit, library) {
  const folder = join(root, "out/baseline");
  const bench = join(folder, "scripts/bench");
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const archive = execFileSync("git", ["archive", commit], { cwd: root, maxBuffer: Infinity });
  execFileSync("tar", ["-x"], { cwd: folder, input: archive });
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"));
  execFileSync(process.execPath, ["scripts/build.js"], { cwd: folder, stdio: "inherit" });
  for (const part of ["cases", "measure.js", "store.ts"]) {
    cpSync(join(root, "scripts/bench", part), join(bench, part), { recursive: true });
  }
  installBuilt(folder, bench, library);
  return bench;
}
