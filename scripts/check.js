// Everything that CI checks besides the test suite.
//
//   npm run check [-- NAME...]      for example: npm run check -- types blocks
import process from "node:process";
import { readJson, root, show } from "./tools.js";

const entries = Object.values(readJson(root, "deno.json").exports);

const checks = {
  format: ["deno", "fmt", "--check"],
  lint: ["deno", "lint"],
  types: ["deno", "check", "--quiet", "mod.ts", "src", "examples", "tests/types"],
  tsc: ["node", "node_modules/typescript/bin/tsc", "--project", "tsconfig.json"],
  jsdoc: ["deno", "doc", "--lint", "--quiet", ...entries],
  jsr: ["deno", "publish", "--dry-run", "--allow-dirty", "--quiet"],
  blocks: [process.execPath, "scripts/check_blocks.js"],
  links: [process.execPath, "scripts/check_links.js"],
  install: [process.execPath, "scripts/check_install.js"],
  consumers: [process.execPath, "scripts/check_consumers.js"],
  older: [process.execPath, "scripts/check_older_runtimes.js"],
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(checks);
const unknown = names.find((name) => !Object.hasOwn(checks, name));
if (unknown !== undefined) {
  console.error(`Cannot check "${unknown}": choose from ${Object.keys(checks).join(", ")}`);
  process.exit(2);
}

const failed = names.filter((name) => {
  console.log(`\n== ${name}`);
  const options = checks[name][0] === process.execPath ? { env: process.env } : {};
  return show(checks[name], options) !== 0;
});
console.log(failed.length > 0 ? `\nFailed: ${failed.join(", ")}` : "\nEvery check passed.");
process.exitCode = failed.length > 0 ? 1 : 0;
