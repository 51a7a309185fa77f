// npm runs this before and after it packs, so that the tarball does not depend on what the build has
// linked in. The source, which Bun and Deno run from git, does depend on it. The tarball also has
// no `prepare` script, which only an install from git needs and of which npm would warn.
//
//   node scripts/manifest.js packed|source
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { LINKED } from "./link.js";
import { readJson, root } from "./tools.js";

const manifest = readJson(root, "package.json");
const fields = ["dependencies", "devDependencies"];
const packed = process.argv[2] === "packed";
const [from, to] = packed ? fields : fields.reverse();
const [script, renamed] = packed ? ["prepare", "prepare:source"] : ["prepare:source", "prepare"];
manifest.scripts = Object.fromEntries(
  Object.entries(manifest.scripts).map(([name, text]) => [name === script ? renamed : name, text]),
);
const { [LINKED]: range = manifest[to][LINKED], ...rest } = manifest[from];
manifest[from] = rest;
manifest[to] = Object.fromEntries(
  Object.entries({ ...manifest[to], [LINKED]: range }).sort(([a], [b]) => a.localeCompare(b, "en")),
);
writeFileSync(join(root, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
