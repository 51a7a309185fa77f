import assert from "node:assert/strict";
import { parseFrame } from "../../src/runtime/import_base.ts";
import { isMinified } from "../../src/shipping/program_text.ts";
import { analyse } from "../../src/shipping/analyse.ts";
import { find } from "../../src/shipping/find.ts";
import { matchesIn } from "../../src/shipping/matching.ts";
import { parseFile } from "../../src/shipping/source_file.ts";
import { align } from "../../src/shipping/word_alignment.ts";
import { test } from "../support/test.ts";
import { copy, js } from "./support.ts";

test("a frame is read from any path", () => {
  const cases = [
    [String.raw`at run (C:\Program Files (x86)\a.js:3:4)`, String.raw`C:\Program Files (x86)\a.js`],
    [String.raw`at C:\Program Files (x86)\a.js:3:4`, String.raw`C:\Program Files (x86)\a.js`],
    ["at async /home/a (copy)/é#.js:3:4", "/home/a (copy)/é#.js"],
    ["at A.b [as c] (file:///a%20(x86)/b.js:3:4)", "file:///a%20(x86)/b.js"],
    ["at http://localhost:8000/a.ts:3:4", "http://localhost:8000/a.ts"],
  ];
  for (const [text, file] of cases) {
    assert.deepEqual({ ...parseFrame(`    ${text}`), name: "" }, {
      file,
      name: "",
      line: 3,
      column: 4,
    });
  }
});

test("a coverage tool's counters are left behind", async () => {
  const fn = js("(n) => { cov_1a().f[0]++; return n ? (cov_1a().b[2][0]++, n + 1) : 0 }");
  assert.equal((await copy(fn))(1), 2);
});

test("a compiler's names for imports are turned back, but only if every use fits", async () => {
  const file = await parseFile({
    url: "file:///a.js",
    imports: [],
    text: `import a from "a"; import b, { c as d } from "b"; import * as e from "e";
      (x) => b(a.f(d), e.g, x);`,
  });
  const restored = (source) =>
    matchesIn(file, analyse(source)).map((match) => match.analysis.source);
  assert.deepEqual(
    restored("(x) => (0,import_b.default)(import_a.default.f(import_b.c), import_e.g, x)"),
    ["((x) => (0,b)(a.f(d), e.g, x))"],
  );
  assert.deepEqual(
    restored("(x) => import_b.default(import_a.default.f(import_b.z), import_e.g, x)"),
    [],
  );
  assert.deepEqual(restored("(x) => import_b.default(import_a.default.f(), import_e.g, x)"), []);
});

test("a task whose text differs is found by its place, if the module made as many tasks", async () => {
  const url = new URL("./fixtures/compiled_tasks.ts", import.meta.url).href;
  const address = { url, source: "another text", nth: 0, index: 1, name: "" };
  const found = (among) => find({ stage: "s" }, { kind: "task", address, among });
  assert.equal((await found([2]))()(), "second");
  await assert.rejects(found([3]), /did not make the task/);
});

test("a place in compiled source is found in the file, past types, comments and a twin", () => {
  const fn =
    `(n: number): number => {\n  // Checks it.\n\n  if (n) {\n    throw new Error("no");\n  }\n}`;
  const file = `const a = ${fn};\nconst b = ${fn};`;
  const source = `((n) => {\n  if (n)\n    throw Error("no");\n})`;
  assert.deepEqual(align(source, file, 1)([3, 11]), [5, 15]);
  assert.deepEqual(align(source, file, 9)([3, 11]), [12, 15]);
  assert.equal(align("((n) => other(n, more))", file, 1), null);
});

test("dense code that is written by hand is not taken for minified", () => {
  const statements = Array(8).fill("if(mode==='a')count+=await(sizeOf(item));");
  assert.equal(isMinified(statements.join("")), true);
  assert.equal(isMinified(statements.join("\n")), false);
});
