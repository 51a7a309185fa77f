// Statistics have no switch, so their cost is measured against a copy of the build with the sampling,
// the time accounts and the per-item counters cut out.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { patchedCopy } from "./patched_copy.js";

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

export const withoutStats = () => patchedCopy("without_stats", cutOut);
