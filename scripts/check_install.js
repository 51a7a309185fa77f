// Proves each way of getting millrace, in folders outside the checkout: the npm tarball, a git URL,
// a clone, the source over HTTP, and one-liners. Each runs a thread and a subprocess stage.
import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { findNode } from "./node.js";
import { expectMain, npm, output, pack, project, prove, scratch } from "./proofs.js";
import { readJson, root, runtimes } from "./tools.js";

const manifest = readJson(root, "package.json");
const jsr = readJson(root, "deno.json");

// A repository of the work tree as it is, so that changes count before they are committed.
const source = join(scratch, "source");
mkdirSync(source);
for (
  const file of (await output(["git", "ls-files", "-zco", "--exclude-standard"], root)).split("\0")
) {
  if (file && existsSync(join(root, file))) cpSync(join(root, file), join(source, file));
}
const git = ["git", "-c", "user.name=millrace", "-c", "user.email=", "-c", "commit.gpgsign=false"];
await output([...git, "init", "--quiet"], source);
await output([...git, "add", "--all"], source);
await output([...git, "commit", "--quiet", "--message", "Snapshot"], source);

const all = { ...runtimes, "node 20": [findNode(20)] };
const packed = project("tarball");
await npm(packed, "install", await pack());

for (const [name, command] of Object.entries(all)) {
  await prove(`the tarball on ${name}`, () => expectMain(command, packed));
  await prove(`the command line on ${name}`, async () => {
    const bin = [...command, name === "deno" ? "npm:millrace/cli" : "node_modules/.bin/millrace"];
    assert.match(await output([...bin, "--version"], packed), new RegExp(manifest.version));
    for (const isolation of ["thread", "process"]) {
      const args = ["run", "shout.js", "--workers", "2", "--isolation", isolation];
      assert.equal(await output([...bin, ...args], packed, { input: "a\nb\n" }), '"A"\n"B"');
    }
  });
  await prove(`\`store\` on ${name}`, async () => {
    const said = await output([...command, "store.js", `${name}.db`], packed);
    if (name === "node 20") assert.match(said, /^(Store|Config)Error: .*22\.13.*\n\[2\]$/s);
    else assert.equal(said, "[2]\n[2]");
  });
}

await prove("the bin through npx", async () => {
  assert.match(await npm(packed, "exec", "--no", "--", "millrace", "--help"), /millrace run/);
});

const oneLiner = `import { batch } from "millrace";
console.log(String(await batch().stage((n) => n * n, { workers: 2, isolation: "thread" })
  .stage((n) => n + 1, { workers: 1, isolation: "process" }).values([1, 2, 3])))`;
for (
  const [name, command] of Object.entries({
    "bun -e": [all.bun[0], "-e"],
    "deno eval": [all.deno[0], "eval"],
    "node -e": [all.node[0], "-e"],
    "node --input-type=module -e": [all.node[0], "--input-type=module", "-e"],
    "node --input-type=module -e, on Node 20": [all["node 20"][0], "--input-type=module", "-e"],
  })
) {
  await prove(
    name,
    async () => assert.equal(await output([...command, oneLiner], packed), "2,5,10"),
  );
}

await prove("without bullmq, the error says what to install", async () => {
  assert.ok(!existsSync(join(packed, "node_modules/bullmq")), "bullmq was installed");
  assert.match(await output([...all.node, "remote.js"], packed), /npm i(nstall)? bullmq/);
});

await prove("the declarations, under tsc and Deno", async () => {
  const tsc = [process.execPath, join(root, "node_modules/typescript/bin/tsc"), "--noEmit"];
  for (const module of ["nodenext", "preserve"]) {
    await output(
      [...tsc, "--strict", "--target", "es2022", "--module", module, "typed.ts"],
      packed,
    );
  }
  await output([all.deno[0], "check", "typed.ts"], packed);
});

await prove("JSR and npm have the same version, entries and exports", async () => {
  assert.equal(jsr.version, manifest.version);
  const entries = Object.keys(jsr.exports);
  assert.deepEqual([...entries, "./package.json"], Object.keys(manifest.exports));
  // Importing the command line would run it.
  for (const entry of entries.filter((entry) => entry !== "./cli")) {
    const names = (cwd, specifier) =>
      output([
        all.deno[0],
        "eval",
        `for (const [key, { name }] of Object.entries(await import("${specifier}"))) console.log(key, name)`,
      ], cwd);
    assert.equal(
      await names(packed, `millrace${entry.slice(1)}`),
      await names(root, jsr.exports[entry]),
    );
  }
});

await prove("npm install from a git URL", async () => {
  const folder = project("git");
  await npm(folder, "install", `git+${pathToFileURL(source)}`);
  await expectMain(all["node 20"], folder);
  const locked = Object.keys(readJson(source, "package-lock.json").packages);
  const heavy = locked.filter((path) => /node_modules\/(deno|bun|node|piscina)$/.test(path));
  assert.deepEqual(heavy, [], "An install from git would fetch these");
});

await prove("bun add from a git URL", async () => {
  const folder = project("bun-git");
  await output([...all.bun, "add", `git+${pathToFileURL(source)}`], folder);
  await expectMain(all.bun, folder);
});

/** Serves the scripts of a folder on loopback while `body` runs, which is given their URL. */
async function serving(folder, edit, body) {
  const types = { ".ts": "application/typescript", ".js": "text/javascript", ".html": "text/html" };
  const server = createServer((request, response) => {
    const file = join(folder, new URL(request.url, "http://127.0.0.1").pathname);
    const type = types[extname(file)];
    if (!type || !existsSync(file)) response.writeHead(404).end();
    else response.writeHead(200, { "content-type": type }).end(edit(readFileSync(file, "utf8")));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  try {
    await body(`http://127.0.0.1:${server.address().port}`);
  } finally {
    server.close();
  }
}

/** Runs a project on Deno that has no package.json, and that gets millrace from `url`. */
async function expectOnDeno(name, url, { configured }) {
  const folder = project(name);
  rmSync(join(folder, "package.json"));
  if (configured) {
    writeFileSync(join(folder, "deno.json"), JSON.stringify({ imports: { millrace: url } }));
  }
  for (const file of configured ? [] : ["main.js", "double.js"].map((file) => join(folder, file))) {
    writeFileSync(file, readFileSync(file, "utf8").replace('"millrace"', JSON.stringify(url)));
  }
  const env = { ...process.env, DENO_DIR: join(scratch, "deno-cache") };
  await expectMain(all.deno, folder, { env });
}

await prove("mod.ts of a clone, on Deno", async () => {
  const url = pathToFileURL(join(source, "mod.ts")).href;
  await expectOnDeno("clone", url, { configured: true });
  await expectOnDeno("bare-clone", url, { configured: false });
});

await prove(
  "mod.ts over HTTP, on Deno",
  () =>
    serving(
      source,
      (text) => text,
      (url) => expectOnDeno("http", `${url}/mod.ts`, { configured: false }),
    ),
);

await prove("mod.ts as JSR serves it, on Deno", async () => {
  // JSR turns each bare dependency into an npm: specifier when it publishes.
  const ranges = { ...manifest.dependencies, ...manifest.peerDependencies };
  const publish = (text) =>
    text.replace(
      /((?:from |import\(\s*)")((?:@[\w-]+\/)?[\w-]+)(\/[^"]*)?"/g,
      (whole, before, name, path = "") =>
        name in ranges ? `${before}npm:${name}@${ranges[name]}${path}"` : whole,
    );
  await serving(
    source,
    publish,
    (url) => expectOnDeno("jsr", `${url}/mod.ts`, { configured: true }),
  );
});

await prove("a browser is told that it is not supported", async () => {
  const script = `import { batch } from "./node_modules/millrace/dist/mod.js";
    try { await batch().stage((n) => n).values([1]); } catch (error) { document.title = error; }`;
  writeFileSync(join(packed, "index.html"), `<script type="module">${script}</script>`);
  const { chromium } = await import("playwright-core");
  const executablePath = await output(["sh", "-c", "command -v chromium"], root);
  const browser = await chromium.launch({ executablePath });
  try {
    await serving(packed, (text) => text, async (url) => {
      const page = await browser.newPage();
      await page.goto(`${url}/index.html`);
      await page.waitForFunction("document.title");
      assert.match(await page.title(), /^ConfigError: .*browser is not supported/);
    });
  } finally {
    await browser.close();
  }
});
