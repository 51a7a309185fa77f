// Statistics have no switch, so their cost is measured against a copy of the build with the sampling,
// the time accounts and the per-item counters cut out.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { compile } from "../compile.js";
import { root } from "../tools.js";

const PATCH = `
for (const name of ["isSampleDue", "setState", "spend", "countBurst"]) {
  if (!(name in StageMetrics.prototype)) throw new Error("Update without_stats.js: there is no " + name);
  StageMetrics.prototype[name] = () => false;
}
`;

function cutOut(modules) {
  appendFileSync(join(modules, "src/metrics/stage_metrics.js"), PATCH);
  for (const name of ["node.js", "stage.js"]) {
    const file = join(modules, "src/engine/nodes", name);
    const counters = /^ *this\.(received|finished|emitted)\+\+;$/gm;
    writeFileSync(file, readFileSync(file, "utf8").replace(counters, ";"));
  }
}

/** Builds the copy, and gives the URL of its entry. */
export async function withoutStats() {
  const copy = join(root, "out/without_stats");
  await compile(copy, cutOut);
  return pathToFileURL(join(copy, "mod.js")).href;
}
