import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { range, runtime, test, until } from "../support/test.ts";
import { cli, ECHO, interrupt, parseLines, start, withFiles } from "./support.ts";

const contents = (folder, name) => readFileSync(join(folder, name), "utf8");
const partial = (folder) => readdirSync(folder).find((name) => name.endsWith(".partial"));

test("a run in which every item fails keeps the old values, and writes its failures", () =>
  withFiles({ "in": "a\nb\n", "out": "old\n", "bad": "old\n" }, async (folder) => {
    const { code } = await cli(folder, "run -e (x)=>x.no.such in -o out --failures bad");
    assert.deepEqual([code, contents(folder, "out")], [1, "old\n"]);
    assert.match(contents(folder, "bad"), /^(\{"index":\d.*\n){2}$/);
  }));

test("an output that a pipe may be reading keeps its content until the input ends", () =>
  withFiles({ "echo.mjs": ECHO, "out": "old and longer\n" }, async (folder) => {
    const { child, done } = start(folder, "run echo.mjs -o out");
    child.stdin.write("a\n");
    await until(() => partial(folder));
    assert.equal(contents(folder, "out"), "old and longer\n");
    child.stdin.end("b\n");
    assert.equal((await done).code, 0);
    assert.deepEqual([contents(folder, "out"), partial(folder)], ['"a"\n"b"\n', undefined]);
  }));

test("if that input ends in an error, the old content and the new values both remain", () =>
  withFiles({ "echo.mjs": ECHO, "out": "old\n" }, async (folder) => {
    const { code, stderr } = await cli(folder, "run echo.mjs -f json -o out", "[1,{");
    assert.deepEqual([code, contents(folder, "out")], [2, "old\n"]);
    assert.equal(contents(folder, partial(folder)), "1\n");
    assert.ok(stderr.includes(partial(folder)), stderr);
  }));

const CRASHES = [
  ["process.exit(0)", /called process\.exit\(0\)/],
  ["exit()", /called process\.exit\(0\)/],
  ["Promise.reject(new Error('stray'))", /Nothing handled this rejection: Error: stray/],
  ["setTimeout(() => { throw new Error('late'); })", /Nothing handled this exception: Error: late/],
];

for (const [crash, message] of CRASHES) {
  test(`${crash} in a stage ends the run with status 2, and the finished values`, () => {
    const file = `import process, { exit } from "node:process";
      export default (n) => { if (n === 500) ${crash}; return n; };`;
    return withFiles({ "f.mjs": file }, async (folder) => {
      const { child, done } = start(folder, "run f.mjs -f jsonl");
      child.stdin.write(`${range(501).join("\n")}\n`);
      const { code, stdout, stderr } = await done;
      assert.match(stderr, message);
      assert.deepEqual([code, stdout.split("\n", 500).map(Number)], [2, range(500)]);
    });
  });
}

test("a store keeps nothing of the item that called process.exit, even if the stage catches it", () => {
  const file = `import process from "node:process";
    import { existsSync } from "node:fs";
    export default (n) => {
      try {
        if (n === 500 && !existsSync("mended")) process.exit(1);
        return n;
      } catch {
        return -1;
      }
    };`;
  return withFiles({ "f.mjs": file, "in.jsonl": range(600).join("\n") }, async (folder) => {
    const first = await cli(folder, "run f.mjs in.jsonl --store db");
    const written = parseLines(first.stdout);
    assert.deepEqual([first.code, written], [2, range(500).slice(0, written.length)]);
    writeFileSync(join(folder, "mended"), "");
    const second = await cli(folder, "run f.mjs in.jsonl --store db");
    assert.deepEqual([second.code, parseLines(second.stdout)], [0, range(600)]);
    assert.match(second.stderr, /The results of 500 items came from the store/);
  });
});

test("a rejection that the last item leaves behind is a crash too", () =>
  withFiles({ "in": "a" }, async (folder) => {
    const { code, stdout } = await cli(folder, "run -e x=>(Promise.reject(Error()),x) in");
    assert.deepEqual([code, stdout], [2, '"a"\n']);
  }));

test("a batch's own handler of rejections, and its exit after the end, are no crash", () => {
  const file = `import { batch } from "millrace";
    process.on("unhandledRejection", () => {});
    export default batch({ on: { end: () => process.exit(0) } }).stage(async (x) => {
      Promise.reject(new Error("stray"));
      await new Promise((resolve) => setTimeout(resolve, 1));
      return x;
    });`;
  return withFiles({ "f.mjs": file }, async (folder) => {
    const { code, stdout, stderr } = await cli(folder, "run f.mjs", "a\nb\n");
    assert.deepEqual([code, stdout, stderr], [0, '"a"\n"b"\n', ""]);
  });
});

test("Ctrl-C ends a run whose stage blocks the thread", () => {
  const file = `import { writeSync } from "node:fs";
    export default () => {
      writeSync(2, "began");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    };`;
  // The watching thread must not need the environment, for which Deno would ask.
  const flags = runtime === "deno" ? ["--allow-read", "--allow-ffi"] : undefined;
  return withFiles({ "f.mjs": file, "in": "a" }, async (folder) => {
    const { child, output, done } = start(folder, "run f.mjs in", { flags });
    await until(() => output.stderr !== "");
    const again = setInterval(() => interrupt(child), 300);
    const { code, signal, stderr } = await done.finally(() => clearInterval(again));
    assert.match(stderr, /Interrupted while a synchronous call/);
    // A shell reports both as 130.
    assert.ok(code === 130 || signal === "SIGINT", `${code} ${signal}`);
  });
});

test("--max-failures counts the failures of stages, and malformed records too", () =>
  withFiles(
    { "stage.jsonl": "1\nnull\n3\nnull\n5", "bad.jsonl": "1\nnull\n3\n{\n5" },
    async (f) => {
      for (const input of ["stage.jsonl", "bad.jsonl"]) {
        const { code, stdout, stderr } = await cli(
          f,
          `run -e n=>n.valueOf() ${input} --max-failures 2`,
        );
        assert.deepEqual([code, stdout], [1, "1\n3\n"]);
        assert.match(stderr, /gave up.*\n.* 2 succeeded, 2 failed\n$/);
      }
    },
  ));

test("a custom stage that has had enough ends the run, though stdin stays open", () => {
  const file = `import { batch } from "millrace";
    export default batch().pipe(async function* (items) {
      for await (const item of items) return yield item;
    });`;
  return withFiles({ "f.mjs": file }, async (folder) => {
    const { child, done } = start(folder, "run f.mjs");
    child.stdin.write("a\nb\n");
    const { code, stdout } = await done;
    assert.deepEqual([code, stdout], [0, '"a"\n']);
  });
});

test("short runs leave nothing of theirs in the temporary folder", () =>
  withFiles({ "f.mjs": ECHO, "in": "a" }, async (folder) => {
    // Only Bun makes a folder there, at a moment that just some runs end in.
    for (const _ of range(runtime === "bun" ? 20 : 1)) {
      const { code } = await start(folder, "run f.mjs in", {
        env: { ...process.env, TMPDIR: folder },
      }).done;
      assert.equal(code, 0);
    }
    assert.deepEqual(readdirSync(folder).filter((name) => name.startsWith("millrace")), []);
  }));
