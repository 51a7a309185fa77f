// Finds or installs a version of Node. Deno and Bun publish their own npm packages, but Node does not.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { root, runtimes, show } from "./tools.js";

const VERSIONS = { 20: "20.20.2", 24: "24.16.0" };

const quietly = { env: process.env, stdio: ["ignore", 2, 2] };

function fromCondaForge(version, folder) {
  console.error(`Installing Node ${version} from conda-forge`);
  const channel = ["--override-channels", "--channel", "conda-forge"];
  const create = ["micromamba", "create", "--yes", "--quiet", "--prefix", folder];
  return show([...create, ...channel, `nodejs=${version}`], quietly);
}

function fromNpm(version, folder) {
  console.error(
    `There is no micromamba, so Node ${version} comes from the npm package "node", ` +
      "which a third party publishes.",
  );
  mkdirSync(folder, { recursive: true });
  const manifest = { dependencies: { node: version }, allowScripts: { node: true } };
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  const flags = ["--ignore-scripts=false", "--no-audit", "--no-fund"];
  return show(["npm", "install", ...flags], { ...quietly, cwd: folder });
}

/** The path of a Node with this major version: the running one, or else one that is installed. */
export function findNode(major) {
  if (process.version.startsWith(`v${major}.`)) return process.execPath;
  const version = VERSIONS[major];
  // npm leaves a folder alone if its name begins with a dot.
  const folder = join(root, "scripts/runtimes/node_modules", `.node-${version}`);
  const installed = () =>
    ["bin/node", "node_modules/node/bin/node"].map((path) => join(folder, path)).find(existsSync);
  if (!installed()) {
    rmSync(folder, { recursive: true, force: true });
    const install = spawnSync("micromamba", ["--version"]).error ? fromNpm : fromCondaForge;
    if (install(version, folder) !== 0 || !installed()) {
      console.error(`Cannot install Node ${version}. Run this command with Node ${major} instead.`);
      process.exit(1);
    }
  }
  return installed();
}

/** Puts Node 24 beside the pinned Deno and Bun. */
export function pinNode() {
  const [node, [link]] = [findNode(24), runtimes.node];
  rmSync(link, { force: true });
  symlinkSync(node, link);
}
