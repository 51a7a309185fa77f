// Runs the projects of scripts/consumers against the tarball, with the tools that their lock file pins.
//
//   node scripts/check_consumers.js [WORD...]      for example: node scripts/check_consumers.js Jest
import assert from "node:assert/strict";
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expectMain, npm, output, pack, project, prove, scratch } from "./proofs.js";
import { pinned, root, runtimes } from "./tools.js";

const home = join(scratch, "consumers");
cpSync(join(root, "scripts/consumers"), home, { recursive: true });
const tarball = await pack();
await npm(
  home,
  "install",
  "--ignore-scripts",
  "--prefer-offline",
  "--no-audit",
  "--no-fund",
  tarball,
);

const env = { ...pinned, PATH: `${join(home, "node_modules/.bin")}${delimiter}${pinned.PATH}` };
/** Runs a command, whose words have no blanks, in one of the projects. */
const run = (folder, command) => output(command.split(" "), join(home, folder), { env });

const programs = {
  "programs/thumbnails.mjs": "webp 16x12",
  "programs/scrape.mts": '{"name":"Wheel","price":12}',
  "programs/markdown.mjs": String.raw`["<h1>a</h1>\n<em>b</em>"]`,
  "commonjs/main.cjs": "[12]",
};
for (const [name, command] of Object.entries(runtimes)) {
  for (const [file, expected] of Object.entries(programs)) {
    await prove(
      `${file} on ${name}`,
      async () => assert.equal(await output([...command, file], home), expected),
    );
  }
}

for (
  const [name, command] of Object.entries({
    "Vitest": "vitest run",
    "Vitest with V8's coverage": "vitest run --coverage --coverage.provider=v8",
    "Vitest with Istanbul's coverage": "vitest run --coverage --coverage.provider=istanbul",
    "Vitest with paths": "vitest run --config paths.config.js",
    "Vitest with paths and tsx": "vitest run --config paths.config.js --mode tsx",
    "Vitest with fake timers from the start": "vitest run --config early_fakes.config.js",
    "Jest": "jest",
    "Jest with coverage": "jest --coverage",
  })
) await prove(name, () => run(command.split(" ")[0], command));

const esbuild = (flags) => (entry, file) =>
  `esbuild ${entry} --bundle --platform=node --outfile=${file} ${flags}`;
const webpack = (rest) => (entry, file) => `node webpack.js ${entry} ${file} ${rest}`;
const MINIFY = "--minify --keep-names";

/** For each way to bundle: the extension of its output, and its command. */
const bundlers = {
  "esbuild": ["mjs", esbuild("--format=esm --packages=external")],
  "esbuild, minified": ["mjs", esbuild(`--format=esm --packages=external ${MINIFY}`)],
  "esbuild, minified, with millrace inside": [
    "mjs",
    esbuild(`--format=esm --external:marked ${MINIFY}`),
  ],
  "esbuild, to CommonJS": [
    "cjs",
    esbuild(`--packages=external --define:import.meta.url=__filename ${MINIFY}`),
  ],
  "webpack": ["cjs", webpack("production millrace marked")],
  "webpack, for development": ["cjs", webpack("development millrace marked")],
  "webpack, to a module": ["mjs", webpack("production millrace marked")],
  "webpack, with millrace inside": ["cjs", webpack("production marked")],
  "Vite's server build": [
    "js",
    (entry, file) => `vite build --ssr ${entry} --outDir ${join(file, "..")}`,
  ],
};

let bundles = 0;
/** Bundles an entry, and gives what the bundle prints. */
async function bundled([extension, command], entry) {
  const file = `out/${bundles++}/${entry.replace(/^.*\/|js$/g, "")}${extension}`;
  await run("bundlers", command(entry, file));
  return await run("bundlers", `node ${file} !`);
}

const RENDERED = '["x/<em>b</em>!"]';
for (const [name, bundler] of Object.entries(bundlers)) {
  await prove(name, async () => {
    assert.equal(await bundled(bundler, "main.js"), RENDERED);
    assert.equal(await bundled(bundler, "with_tasks.js"), "30");
  });
}

await prove("webpack, outside a package of ES modules", async () => {
  const folder = join(home, "bundlers/loose");
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), "{}");
  cpSync(join(home, "bundlers/main.js"), join(folder, "main.js"));
  assert.equal(await bundled(bundlers.webpack, "loose/main.js"), RENDERED);
});

await prove("esbuild, to CommonJS with millrace inside", async () => {
  assert.equal(await bundled(["cjs", esbuild("--external:marked")], "main.js"), RENDERED);
});

await prove("esbuild with a package inside says to keep it out, in no invented name", async () => {
  for (const flags of ["--format=esm", `--format=esm ${MINIFY}`]) {
    const said = await bundled(["mjs", esbuild(flags)], "main.js");
    assert.match(said, /^IsolationError: [^`]*\nKeep [^`]*--packages=external[^`]*$/);
  }
});

const WORKER = 'import "../node_modules/millrace/dist/src/worker/entry.js";';
writeFileSync(join(home, "bundlers/millrace_worker.js"), WORKER);
for (const flags of ["--packages=external", "--external=marked millrace_worker.js"]) {
  await prove(`bun build ${flags}, minified, with a source map`, async () => {
    const out = `out/${bundles++}`;
    await run(
      "bundlers",
      `bun build main.js ${flags} --target=bun --minify --sourcemap --outdir=${out}`,
    );
    assert.equal(await run("bundlers", `bun ${out}/main.js !`), RENDERED);
  });
}

await prove("pnpm", async () => {
  const folder = project("pnpm");
  await output(["pnpm", "add", tarball], folder, { env });
  for (const command of Object.values(runtimes)) await expectMain(command, folder);
});
