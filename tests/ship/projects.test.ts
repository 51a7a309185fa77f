import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { runtime, startFile, test, withFolder } from "../support/test.ts";
import { writeProject } from "./support.ts";

const installed = (path) => new URL(`../../node_modules/${path}`, import.meta.url);

/** Writes a project outside the checkout and runs its first file, from another directory. */
function runProject(files, { prepare, ...options } = {}) {
  return withFolder(async (folder) => {
    writeProject(folder, files);
    prepare?.(folder);
    return await startFile(join(folder, Object.keys(files)[0]), options).done;
  });
}

function printed({ code, stdout, stderr }) {
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout);
}

test("import() resolves from the file that built the stage, ESM-only packages included", async () => {
  const done = await runProject({
    "main.mjs": `
      import { build } from "./lib/build.mjs";
      console.log(JSON.stringify([await build("thread").values([1]), await build("process").values([1])]));`,
    "lib/build.mjs": `
      import { batch } from "millrace";
      // This is a tail call, whose frame Bun drops.
      export const build = (isolation) => batch({ isolation }).stage(async () => [
        (await import("only-esm")).default,
        (await import("./near.mjs")).default,
        (await import("./data.json", { with: { type: "json" } })).default,
        await import("not-installed").catch((error) => error.message.includes("not-installed")),
      ], 1);`,
    "lib/near.mjs": `export default "near";`,
    "lib/data.json": "[7]",
    "package.json": `{ "dependencies": { "only-esm": "1.0.0" } }`,
    "node_modules/only-esm/package.json":
      `{ "name": "only-esm", "version": "1.0.0", "type": "module", "exports": { "import": "./i.js" } }`,
    "node_modules/only-esm/i.js": `export default "package";`,
  }, { flags: runtime === "bun" ? ["--no-install"] : undefined });
  const one = [["package", "near", [7], true]];
  assert.deepEqual(printed(done), [one, one]);
});

const COMPILED = `
  import { batch } from "millrace";
  const k = 100, scale = (n: number) => n * k;
  async function main(k: number) {
    const scale = (n: number): number => n * k;
    const fib = (n: number): number => n < 2 ? n : fib(n - 1) + fib(n - 2);
    class Box { static made = 0; size = 1; grow = () => ++this.size; }
    return await batch<number>()
      .stage(fib, 1)
      .stage(async (n: number) => {
        const order: string[] = [];
        const inner = () => scale(n) + new Box().grow() + Box.made;
        {
          using a = { [Symbol.dispose]() { order.push("a"); } };
          await using b = { async [Symbol.asyncDispose]() { await 0; order.push("b"); } };
        }
        return [inner(), inner.name, order.join("")];
      }, { workers: 1, capture: { scale, k, Box } })
      .values([10]);
  }
  console.log(JSON.stringify([await main(2), scale(1)]));`;

test("what the compiler does to a function does not show (tsx on Node)", async () => {
  const flags = runtime === "node"
    ? ["--import", installed("tsx/dist/loader.mjs").href]
    : undefined;
  const done = await runProject({ "main.mts": COMPILED }, { flags });
  assert.deepEqual(printed(done), [[[112, "inner", "ba"]], 100]);
});

test("tasks survive a minifier", async () => {
  const done = await runProject({
    "main.mjs": `
      import { batch } from "millrace";
      import { add, scale } from "./small.mjs";
      console.log(JSON.stringify(await batch().stage(add, 1).stage(scale, 1).values([1])));`,
    "tasks.mjs": `
      import { task } from "millrace";
      const factor = Number("3");
      export const scale = task(import.meta.url, function scale(value) { return value * factor; });
      export const add = task(import.meta.url, function add(value) { return value + factor; });`,
  }, {
    prepare(cwd) {
      const esbuild = fileURLToPath(installed(".bin/esbuild"));
      const args = ["tasks.mjs", "--minify", "--format=esm", "--outfile=small.mjs"];
      assert.equal(spawnSync(esbuild, args, { cwd }).status, 0);
    },
  });
  assert.deepEqual(printed(done), [12]);
});

const script = (isolation, guard) => `
  import { batch, task } from "millrace";
  const square = task(import.meta.url, (n) => n * n);
  if (${guard}) {
    console.log(JSON.stringify(await batch({ isolation: "${isolation}" }).stage(square, 1).values([3])));
  }`;

for (const isolation of ["thread", "process"]) {
  test(`${isolation}: a task in the running script works behind import.meta.main`, async () => {
    const done = await runProject({ "main.mjs": script(isolation, "import.meta.main") });
    assert.deepEqual(printed(done), [9]);
  });

  test(`${isolation}: a task in a script that always runs explains itself`, async () => {
    const { code, stderr } = await runProject({ "main.mjs": script(isolation, "true") });
    assert.equal(code, 1);
    assert.match(stderr, /module of (its|their) own|import\.meta\.main/);
  });
}

test("imports resolve from a folder with a space, an accent, # and parentheses", async () => {
  const at = (name) => `a b é#1 (x86)/${name}`;
  const done = await runProject({
    [at("main.mjs")]: `
      import { build } from "./lib/build.mjs";
      console.log(JSON.stringify(await build().values([1])));`,
    [at("lib/build.mjs")]: `
      import { batch } from "millrace";
      import plus from "only-esm";
      import { near } from "./near.mjs";
      export const build = () => batch().stage(near, 1).stage((n) => plus(near(n)), { isolation: "process" });`,
    [at("lib/near.mjs")]: `const step = Number("10"); export const near = (n) => n + step;`,
    [at("package.json")]: `{ "dependencies": { "only-esm": "1.0.0" } }`,
    [at("node_modules/only-esm/package.json")]:
      `{ "name": "only-esm", "version": "1.0.0", "type": "module", "exports": { "import": "./i.js" } }`,
    [at("node_modules/only-esm/i.js")]: `export default (n) => n + 100;`,
  });
  assert.deepEqual(printed(done), [121]);
});

test("CommonJS: require comes along, and so do task(__filename) and exports.default", async () => {
  const done = await runProject({
    "main.cjs": `
      const { basename: base, posix: { join } } = require("node:path");
      const add = require("./add.cjs");
      var __importDefault = (mod) => mod && mod.__esModule ? mod : { default: mod };
      const compiled_1 = __importDefault(require("./compiled.cjs"));
      const add_1 = __importDefault(require("./add.cjs"));
      let changed = require("./add.cjs");
      changed = (n) => n;
      import("millrace").then(async ({ batch }) => {
        const { triple } = await import("./tasks.mjs");
        const values = await batch()
          .stage((n) => Number(base(join("a", String(add_1.default(compiled_1.default(n)))))), 1)
          .stage(add, 1)
          .stage(require("node:url").pathToFileURL(__dirname + "/compiled.cjs"), 1)
          .stage(triple, 1)
          .values([1]);
        const error = await batch().stage((n) => changed(n), 1).values([1]).catch((error) => error);
        console.log(JSON.stringify([values, error.message]));
      });`,
    "add.cjs": `const step = Number("10"); module.exports = (n) => n + step;`,
    "compiled.cjs": `Object.defineProperty(exports, "__esModule", { value: true });
      exports.default = (n) => n * 2;`,
    "tasks.mjs": `
      import { fileURLToPath } from "node:url";
      import { task } from "millrace";
      export const triple = task(fileURLToPath(import.meta.url), (n) => n * 3);`,
  });
  const [values, refusal] = printed(done);
  assert.deepEqual(values, [132]);
  assert.match(refusal, /uses `changed`[^]*task\(__filename, fn\)/);
});

test("a source map moves neither an import nor import()", async () => {
  const program = `import { batch } from "millrace";
    import first from "./helper.mjs";
    console.log(await batch().stage(async () => first() + (await import("./helper.mjs")).default(), 1).values([0]));`;
  const map = { version: 3, sources: ["../src/main.mts"], names: [], mappings: "AAAA;AAEA;AAEA" };
  const done = await runProject({
    "dist/main.mjs": `${program}\n//# sourceMappingURL=main.mjs.map`,
    "dist/main.mjs.map": JSON.stringify(map),
    "dist/helper.mjs": "export default () => 7;",
    "src/main.mts": program,
    "src/helper.mjs": "export default () => 0;",
  }, { flags: runtime === "node" ? ["--enable-source-maps"] : undefined });
  assert.deepEqual(printed(done), [14]);
});
