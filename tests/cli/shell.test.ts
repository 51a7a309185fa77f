import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { range, test, until } from "../support/test.ts";
import { cli, ECHO, interrupt, parseLines, start, withFiles } from "./support.ts";

test("an expression runs in workers, with require, from a gzip table to a table", () =>
  withFiles(
    { "in.csv.gz": gzipSync("1;a\n2;b\n3;c\n"), "k.cjs": "exports.k = 10" },
    async (folder) => {
      const code = "({ n, s }) => ({ s, n: n * require('./k.cjs').k }); ";
      const flags = "in.csv.gz --columns n,s --limit 2 --output-format tsv -w 1 --isolation".split(
        " ",
      );
      for (const kind of ["thread", "process"]) {
        const { stdout, stderr } = await cli(folder, ["run", "-e", code, ...flags, kind]);
        assert.deepEqual([stdout, stderr], ["s\tn\na\t10\nb\t20\n", ""]);
      }
    },
  ));

test("an expression that is no function is a usage error", () =>
  withFiles({}, async (folder) => {
    for (const code of ["row.name", "(row)=>{"]) {
      const { code: status, stderr } = await cli(folder, ["run", "-e", code]);
      assert.match(stderr, /^millrace: Cannot use --eval: .*must be a JavaScript function.*\n$/);
      assert.equal(status, 2);
    }
  }));

test("--limit ends the run though stdin stays open, and out.csv without its flag is noted", () =>
  withFiles({ "echo.mjs": ECHO }, async (folder) => {
    const { child, done } = start(folder, "run echo.mjs --limit 2 -o out.csv");
    child.stdin.write("a\nb\n");
    const { code, stderr } = await done;
    assert.deepEqual([code, readFileSync(join(folder, "out.csv"), "utf8")], [0, '"a"\n"b"\n']);
    assert.match(stderr, /out\.csv gets JSON Lines.* --output-format csv/);
  }));

test("--rate holds calls back", () =>
  withFiles({ "echo.mjs": ECHO, "in": "a\nb\nc\n" }, async (folder) => {
    const { child, output, done } = start(folder, "run echo.mjs in --rate 2/1h");
    await until(() => output.stdout.includes("b"));
    const again = setInterval(() => interrupt(child), 300);
    const { code, stdout } = await done.finally(() => clearInterval(again));
    assert.deepEqual([code, stdout], [130, '"a"\n"b"\n']);
  }));

test("--format failures runs the input's own records again, whichever stage had failed", () => {
  const file = `import { batch } from "millrace";
    import { existsSync } from "node:fs";
    const check = (bad) => { if (bad && !existsSync("mended")) throw new Error("down"); };
    export default batch().stage((n) => (check(n === 1), n * 10)).chunk({ size: 2 })
      .stage((chunk) => (check(chunk.includes(20)), chunk));`;
  return withFiles({ "f.mjs": file, "in.jsonl": "1\n2\n3\n4\n5\n" }, async (folder) => {
    assert.equal((await cli(folder, "run f.mjs in.jsonl --failures bad")).stdout, "[40,50]\n");
    writeFileSync(join(folder, "mended"), "");
    const { code, stdout } = await cli(folder, "run f.mjs bad --format failures");
    assert.deepEqual([code, parseLines(stdout).flat()], [0, [10, 20, 30]]);
  });
});

test("--progress knows how far through a file the run is", () => {
  const file = `import { existsSync } from "node:fs";
    export default async (line) => {
      while (+line === 5000 && !existsSync("open")) await new Promise((go) => setTimeout(go, 5));
    };`;
  const input = range(20_000).map((n) => `${String(n).padStart(50)}\n`).join("");
  return withFiles({ "f.mjs": file, "in": input }, async (folder) => {
    const { output, done } = start(folder, "run f.mjs in --progress -o out");
    await until(() => /\(2[45]%\).* ETA /.test(output.stderr));
    writeFileSync(join(folder, "open"), "");
    assert.equal((await done).code, 0);
  });
});

test("a batch's own store resumes, and the run says how much came from it", () => {
  const file = `import { batch } from "millrace";
    export default batch({ store: "job.db" }).stage((x) => x);`;
  return withFiles({ "f.mjs": file }, async (folder) => {
    assert.doesNotMatch((await cli(folder, "run f.mjs", "a\nb\n")).stderr, /store/);
    const { stdout, stderr } = await cli(folder, "run f.mjs", "a\nb\nc\n");
    assert.equal(stdout, '"a"\n"b"\n"c"\n');
    assert.match(stderr, /The results of 2 items came from the store/);
  });
});

test("--concurrency auto overlaps calls that wait, and keeps the order", () => {
  const file = `let running = 0;
    export default async (n) => {
      const beside = running++;
      await new Promise((resolve) => setTimeout(resolve, 2));
      running--;
      return [n, beside];
    };`;
  return withFiles({ "f.mjs": file, "in.jsonl": range(300).join("\n") }, async (folder) => {
    const { code, stdout } = await cli(folder, "run f.mjs in.jsonl -c auto");
    const values = parseLines(stdout);
    assert.deepEqual([code, values.map(([n]) => n)], [0, range(300)]);
    assert.ok(values.some(([, beside]) => beside > 0));
  });
});
