// The npm scripts: installs what the job needs, then runs it.
import { join } from "node:path";
import process from "node:process";
import { pinNode } from "./node.js";
import { fromSource, install, root, runtimes, show } from "./tools.js";

const [job, ...args] = process.argv.slice(2);
const script = (file) => show([process.execPath, file, ...args], { env: process.env });

const jobs = {
  // npm moves to the package's root, but DIR is relative to where the user is.
  start: () =>
    show([...runtimes.deno, join(root, "examples/index_tree.ts"), ...args], {
      cwd: process.env.INIT_CWD ?? root,
    }),
  test: () => {
    install("scripts/test", ["--ignore-scripts"]);
    return script("scripts/test.js");
  },
  check: () => script("scripts/check.js"),
  bench: () => {
    install("scripts/bench", ["--ignore-scripts"]);
    return script("scripts/bench/main.js");
  },
  chaos: () => show([...runtimes.node, "scripts/chaos.ts", ...args]),
  soak: () =>
    show([...runtimes.node, "--expose-gc", "scripts/soak.ts", ...args], { env: fromSource }),
};

install(".", ["--ignore-scripts"]);
install("scripts/runtimes", ["--ignore-scripts=false"]);
if (job !== "start") pinNode();
process.exitCode = jobs[job]();
