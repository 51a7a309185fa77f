import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { range, runtime, test, until } from "../support/test.ts";
import { cli, ECHO, parseLines, start, withFiles } from "./support.ts";

const batchOf = (chain) => `import { batch } from "millrace"; export default batch()${chain};`;

test("inputs of several formats run in turn, with stdin among them", () =>
  withFiles({ "echo.mjs": ECHO, "A.CSV": "n;m\r\n1;2", "b.json": "[3,[4]]" }, async (folder) => {
    const { code, stdout, stderr } = await cli(folder, "run echo.mjs A.CSV - b.json", "x\n");
    assert.deepEqual([code, stdout, stderr], [0, '{"n":"1","m":"2"}\n"x"\n3\n[4]\n', ""]);
  }));

// Item 0 ends only after item 1 has, so this also needs the concurrency that it is given.
const OVERTAKEN = `let open; const second = new Promise((resolve) => open = resolve);
  export default async (n) => { n === 0 ? await second : setTimeout(open, 20); return n; };`;

test("values come in input order, or as they are ready with --unordered", () =>
  withFiles({ "f.mjs": OVERTAKEN }, async (folder) => {
    assert.equal((await cli(folder, "run f.mjs -f jsonl -c 2", "0\n1\n")).stdout, "0\n1\n");
    assert.equal(
      (await cli(folder, "run f.mjs -f jsonl -c 2 --unordered", "0\n1\n")).stdout,
      "1\n0\n",
    );
  }));

const WHERE = `import process from "node:process";
  import { isMainThread } from "node:worker_threads";
  import { factor } from "./factor.mjs";
  export default (n) => [n * factor, process.pid, isMainThread];`;

test("a plain function keeps its imports in threads and subprocesses, and --inline undoes both", () =>
  withFiles({ "f.mjs": WHERE, "factor.mjs": "export const factor = 3;" }, async (folder) => {
    async function place(flags) {
      const { child, done } = start(folder, `run f.mjs --workers 1 ${flags}`);
      child.stdin.end("2\n");
      const { stdout, stderr } = await done;
      assert.equal(stderr, "");
      const [value, pid, mainThread] = JSON.parse(stdout);
      assert.equal(value, 6);
      return pid !== child.pid ? "process" : mainThread ? "main" : "thread";
    }
    assert.equal(await place("--isolation thread"), "thread");
    assert.equal(await place("--isolation process"), "process");
    assert.equal(await place("--inline"), "main");
  }));

test("--retry and --timeout override the stages' own options", () => {
  const chain = `.stage((item, { attempt, signal }) => {
    if (attempt === 1) throw new Error("first");
    if (attempt === 2) return new Promise((resolve) => signal.addEventListener("abort", resolve));
    return attempt;
  }, { retry: 1, timeout: 1e8 })`;
  return withFiles({ "f.mjs": batchOf(chain) }, async (folder) => {
    const { code, stdout } = await cli(folder, "run f.mjs --retry 3 --timeout 50ms", "a\n");
    assert.deepEqual([code, stdout], [0, "3\n"]);
  });
});

test("--workers says so when no stage has workers to override", () =>
  withFiles({ "f.mjs": batchOf(".stage((x) => x)") }, async (folder) => {
    const { code, stdout, stderr } = await cli(folder, "run f.mjs --workers 2", "a\n");
    assert.deepEqual([code, stdout], [0, '"a"\n']);
    assert.match(stderr, /--workers changes nothing/);
  }));

const PICKY = `export default function halve(n, { index }) {
  if (n === 3) throw new RangeError("odd\\x1b[2J\\nnumber\\u202e");
  return n === 6 ? { f() {} } : [n / 2, index];
}`;

test("a throw, a malformed line and an unwritable value each fail alone, in their places", () =>
  withFiles({ "f.mjs": PICKY, "in.jsonl": "2\n3\n\n{oops\n6\n8\n" }, async (folder) => {
    const { code, stdout, stderr } = await cli(folder, "run f.mjs in.jsonl --failures bad.jsonl");
    assert.deepEqual([code, stdout], [1, "[1,0]\n[4,4]\n"]);
    const told = stderr.trimEnd().split("\n");
    assert.equal(
      told[0],
      'millrace: in.jsonl:2: failed in stage "halve": RangeError: odd\\x1b[2J\\nnumber\\u202e',
    );
    assert.match(told[1], /^millrace: in.jsonl:4: .*not valid JSON/);
    assert.match(told[2], /^millrace: in.jsonl:5: .*value\.f as JSON/);
    assert.equal(told[3], "millrace: 2 succeeded, 3 failed; see bad.jsonl");
    const failures = parseLines(readFileSync(join(folder, "bad.jsonl"), "utf8"));
    assert.deepEqual(failures[0], {
      index: 1,
      file: "in.jsonl",
      line: 2,
      stage: "halve",
      attempts: 1,
      error: { name: "RangeError", message: "odd\x1b[2J\nnumber\u202e" },
      input: 3,
    });
    assert.deepEqual(
      failures.slice(1).map(({ index, line, stage, input }) => [index, line, stage, input]),
      [
        [2, 4, "input", "{oops"],
        [3, 5, "output", null],
      ],
    );
  }));

test("a failure has its own line after thousands of items and past malformed ones", () => {
  const lines = range(6000).map((n) => n % 1000 === 10 ? "{" : n % 7 === 0 ? "" : n + 1);
  const fussy = "export default async (n) => { if (n % 1500 === 0) throw new Error(n); };";
  return withFiles({ "f.mjs": fussy, "in.jsonl": lines.join("\n") }, async (folder) => {
    const { stdout } = await cli(folder, "run f.mjs in.jsonl -o out --failures -");
    assert.deepEqual(
      parseLines(stdout).map(({ line, input }) => input === "{" ? -line : line === input && line),
      [-11, -1011, 1500, -2011, 3000, -3011, -4011, 4500, -5011],
    );
  });
});

test("a batch that feeds itself is run to its end, and no failure gets another's line", () => {
  const chain = `.stage((n, ctx) => {
    if (n === 1) ctx.push(10);
    if (n === 10) throw new Error("fed back");
    return n;
  })`;
  return withFiles({ "f.mjs": batchOf(chain) }, async (folder) => {
    const { child, output, done } = start(folder, "run f.mjs -f jsonl");
    child.stdin.write("1\n");
    await until(() => output.stdout === "1\n");
    child.stdin.end("2\n");
    const { stdout, stderr } = await done;
    assert.equal(stdout, "1\n2\n");
    assert.match(stderr, /^millrace: item 1: failed .* fed back\n/);
  });
});

test("the items before an input error are delivered", () =>
  withFiles({ "echo.mjs": ECHO, "in.json": '[1,\n2,\n{"a"' }, async (folder) => {
    const { code, stdout, stderr } = await cli(folder, "run echo.mjs in.json");
    assert.deepEqual([code, stdout], [2, "1\n2\n"]);
    assert.match(stderr, /in.json:3: .*cut short/);
  }));

test("--output replaces a file, even with nothing, and a 64-bit id passes unchanged", () =>
  withFiles({ "echo.mjs": ECHO, "out": "old and much longer than the new\n" }, async (folder) => {
    const line = '{"id":9007199254740993}\n';
    assert.equal((await cli(folder, "run echo.mjs -f jsonl -o out", line)).stdout, "");
    assert.equal(readFileSync(join(folder, "out"), "utf8"), line);
    assert.equal((await cli(folder, "run echo.mjs -o out", "")).code, 0);
    assert.equal(readFileSync(join(folder, "out"), "utf8"), "");
  }));

test("the batch's own run options hold, and a handle that FILE leaves open does not", () => {
  const file = `import { batch } from "millrace";
    setInterval(() => {}, 1000);
    export default batch({ maxFailures: 2, on: { end: () => console.error("the end") } })
      .stage((x) => { throw new Error(x); });`;
  return withFiles({ "f.mjs": file }, async (folder) => {
    const { code, stderr } = await cli(folder, "run f.mjs", "a\nb\nc\nd\n");
    assert.equal(code, 1);
    assert.match(stderr, /the end/);
    assert.match(stderr, /stdin:2: /);
    assert.doesNotMatch(stderr, /stdin:4: /);
  });
});

test("--progress keeps to stderr", () =>
  withFiles({ "echo.mjs": ECHO }, async (folder) => {
    const { stdout, stderr } = await cli(folder, "run echo.mjs --progress", "a\n");
    assert.equal(stdout, '"a"\n');
    assert.match(stderr, /echo/);
  }));

test("--dashboard serves the live run", () =>
  withFiles({ "echo.mjs": ECHO }, async (folder) => {
    const { child, output, done } = start(folder, "run echo.mjs --dashboard");
    child.stdin.write("a\n");
    await until(() => output.stdout !== "" || child.exitCode !== null);
    const [url] = /http:\/\/127\.0\.0\.1:\d+/.exec(output.stderr);
    const metrics = await (await fetch(`${url}/metrics`)).text();
    child.stdin.end();
    assert.match(metrics, /stage="echo".* 1$/m);
    assert.equal((await done).code, 0);
  }));

test("a call that can never end is reported, not taken for success", () =>
  withFiles(
    { "f.mjs": "export default () => new Promise(() => {});", "in": "a" },
    async (folder) => {
      const { code, stderr } = await cli(folder, "run f.mjs in");
      assert.match(stderr, /nothing will settle/);
      assert.equal(code, 2);
    },
  ));

test("a file that is malformed from end to end is reported line by line", () =>
  withFiles({ "echo.mjs": ECHO, "in.jsonl": "{a\n".repeat(2500) }, async (folder) => {
    const { code, stdout, stderr } = await cli(folder, "run echo.mjs in.jsonl -o out --failures -");
    assert.deepEqual(parseLines(stdout).map(({ line }) => line - 1), range(2500));
    assert.deepEqual([code, stderr.trimEnd().split("\n").length], [1, 11]);
  }));

if (runtime === "deno") {
  test("on Deno a run without workers needs only to read, and to write its output", () =>
    withFiles({ "echo.mjs": ECHO, "in.csv": "a,b\n1,2\n" }, async (folder) => {
      const flags = ["--allow-read", `--allow-write=${folder}`];
      const { code, stderr } = await start(folder, "run echo.mjs in.csv -o out", { flags }).done;
      assert.deepEqual([code, stderr], [0, ""]);
      assert.equal(readFileSync(join(folder, "out"), "utf8"), '{"a":"1","b":"2"}\n');
    }));
}

test("a failure keeps its record as it was read, though the stage has changed it", () =>
  withFiles({
    "job.mjs": `export default (row) => { row.amount.cents *= 100; throw new Error("down"); };`,
    "echo.mjs": ECHO,
  }, async (folder) => {
    const record = { amount: { cents: 20 }, tags: ["a"] };
    await cli(folder, "run job.mjs -f jsonl --failures failed.jsonl", JSON.stringify(record));
    const { stdout } = await cli(folder, "run echo.mjs failed.jsonl -f failures");
    assert.deepEqual(parseLines(stdout), [record]);
  }));

test("numbered columns have the same places when failures run again, or are added", () =>
  withFiles({
    "down.mjs": "export default () => { throw new Error('down'); };",
    "job.mjs": "export default ({ name, ...row }) => ({ label: name, ...row, 2025: 3 });",
  }, async (folder) => {
    await cli(folder, "run down.mjs -f csv --failures failed.jsonl", "name,2024,2023\na,1,2\n");
    const { stdout } = await cli(
      folder,
      "run job.mjs failed.jsonl -f failures --output-format csv",
    );
    assert.equal(stdout, "label,2024,2023,2025\na,1,2,3\n");
  }));

test("columns that are named by numbers keep their places", () =>
  withFiles(
    { "job.mjs": "export default ({ gone, ...row }) => ({ ...row, sum: 3 });" },
    async (folder) => {
      const table = "7,country,gone,2023,2022,note\na,DE,x,1,2,n\n";
      const { stdout } = await cli(folder, "run job.mjs -f csv --output-format csv", table);
      assert.equal(stdout, "7,country,2023,2022,note,sum\na,DE,1,2,n,3\n");
      const first = await cli(
        folder,
        "run job.mjs -f csv --output-format csv",
        "gone,2023,note\nx,1,n\n",
      );
      assert.equal(first.stdout, "2023,note,sum\n1,n,3\n");
    },
  ));
