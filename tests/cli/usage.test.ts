import assert from "node:assert/strict";
import { existsSync, linkSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { FLAGS, parseArguments } from "../../src/cli/arguments.ts";
import { HELP } from "../../src/cli/help.ts";
import { startFile, test } from "../support/test.ts";
import { cli, ECHO, main, withFiles } from "./support.ts";

const fromRoot = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const parseRun = (words) => parseArguments("run", words.split(" "));

test("flags become values, before or after the operands", () => {
  assert.deepEqual(
    parseRun("-w auto f.ts --timeout=1.5s - --delimiter tab -f CSV --encoding latin1 -- --x"),
    {
      operands: ["f.ts", "-", "--x"],
      flags: {
        workers: "auto",
        timeout: 1500,
        delimiter: "\t",
        format: "csv",
        encoding: "windows-1252",
      },
    },
  );
  assert.deepEqual(parseRun("--rate 100/1m --skip 0 --columns a,b --no-quotes").flags, {
    "rate": { count: 100, per: 60_000 },
    "skip": 0,
    "columns": ["a", "b"],
    "no-quotes": true,
  });
  assert.deepEqual(parseRun("--rate 5/s").flags.rate, { count: 5, per: 1000 });
  assert.deepEqual(parseRun("--dashboard f.ts"), { operands: ["f.ts"], flags: { dashboard: 0 } });
  assert.deepEqual(parseRun("--dashboard 8080").flags, { dashboard: 8080 });
  assert.deepEqual(parseRun("--dashboard=8080").flags, { dashboard: 8080 });
});

test("a bad flag names itself, its rule and what was probably meant", () => {
  for (
    const [words, message] of [
      ["--wokers 2", /Unknown option --wokers .* Did you mean --workers\?/],
      ["--retries 2", /Did you mean --retry\?/],
      ["--out x", /Did you mean --output\?/],
      ["--constructor", /Unknown option --constructor .* See "millrace run --help"/],
      ["--workers 1.5", /--workers must be a positive integer or "auto", got "1.5"/],
      ["--concurrency -1", /--concurrency must be a positive integer, got "-1"/],
      ["--timeout 0", /--timeout must be milliseconds above 0/],
      ["--format cvs", /Did you mean csv\?/],
      ["--encoding klingon", /--encoding must be an encoding/],
      ["--delimiter ;;", /--delimiter must be one character/],
      ["--output --progress", /--output needs a value/],
      ["--rate 100", /--rate must be a count and a time/],
      ["--rate 0/s", /--rate must be/],
      ["--rate 5/0s", /--rate must be/],
      ["--columns a,,b", /--columns must be different names/],
      ["--columns a,a", /--columns must be different names/],
      ["--skip 1.5", /--skip must be a number of lines/],
      ["--output-format cvs", /Did you mean csv\?/],
      ["--store", /--store needs a value/],
      ["--inline=no", /--inline takes no value/],
    ]
  ) assert.throws(() => parseRun(words), message);
});

test("the help and the manual name every flag", () => {
  const manual = fromRoot("docs/cli.md");
  for (const [command, flags] of Object.entries(FLAGS)) {
    for (const flag of Object.keys(flags)) {
      assert.ok(HELP[command].includes(`--${flag}`), `${command} --help lacks --${flag}`);
      assert.ok(manual.includes(`--${flag}`), `docs/cli.md lacks --${flag}`);
    }
  }
});

test("--version is the manifests' version, also through a link", () =>
  withFiles({}, async (folder) => {
    const link = join(folder, "millrace.ts");
    symlinkSync(main, link);
    const direct = await cli(folder, "--version");
    assert.equal(direct.stdout, `${JSON.parse(fromRoot("package.json")).version}\n`);
    assert.equal(direct.stdout, `${JSON.parse(fromRoot("deno.json")).version}\n`);
    // Deno resolves a module's imports from the link, but reaches a bin by its real path.
    if ("Deno" in globalThis) return;
    assert.equal((await startFile(link, { args: ["-v"] }).done).stdout, direct.stdout);
  }));

test("help goes to stdout with examples, and no command is a usage error", () =>
  withFiles({}, async (folder) => {
    const help = await cli(folder, "run --help");
    assert.deepEqual([help.code, help.stdout], [0, `${HELP.run}\n`]);
    assert.match(help.stdout, /Examples:\n {2}millrace run/);
    const none = await cli(folder, []);
    assert.deepEqual([none.code, none.stdout], [2, ""]);
    assert.match(none.stderr, /Usage:/);
    const typo = await cli(folder, "rnu f.ts");
    assert.deepEqual([typo.code, typo.stderr], [
      2,
      'millrace: Unknown command "rnu". Did you mean run?\n',
    ]);
  }));

const FILES = {
  "echo.mjs": ECHO,
  "named.mjs": "export function work() {}",
  "throws.mjs": 'throw new Error("no database");',
  "setup.mjs": `import { batch } from "millrace";
    export default batch().stage((x) => x, { setup() { throw new Error("no key"); } });`,
  "in.txt": "a\n",
  "unclear.csv": "a,b;c\n1,2;3\n",
  "out.jsonl": "precious\n",
};

for (
  const [args, message] of [
    ["run echo.mjs in.txt --workers 0", /--workers must be/],
    ["run echo.mjs in.txt gone.txt", /Cannot read gone.txt: no such file/],
    ["run echo.mjs .", /Cannot read \.: it is a folder/],
    ["run echo.mjs unclear.csv", /unclear.csv:1: .*--delimiter/],
    ["run gone.mjs in.txt", /Cannot load gone.mjs: no such file/],
    ["run named.mjs in.txt", /must be a batch or a function.*export default work/],
    ["run throws.mjs in.txt", /Cannot load throws.mjs: .*no database/],
    ["run setup.mjs in.txt", /no key/],
    ["run echo.mjs in.txt --failures no/folder", /Cannot write to no\/folder: no such file/],
  ]
) {
  test(`"millrace ${args}" exits with 2 and leaves the output as it was`, () =>
    withFiles(FILES, async (folder) => {
      const { code, stderr } = await cli(folder, `${args} --output out.jsonl`);
      assert.match(stderr, message);
      assert.equal(code, 2);
      assert.equal(readFileSync(join(folder, "out.jsonl"), "utf8"), "precious\n");
    }));
}

test("a usage error leaves no new output behind", () =>
  withFiles(FILES, async (folder) => {
    assert.equal((await cli(folder, "run echo.mjs unclear.csv -o new.jsonl")).code, 2);
    assert.equal(existsSync(join(folder, "new.jsonl")), false);
  }));

test("no output may be an input, under any name", () =>
  withFiles(FILES, async (folder) => {
    symlinkSync("in.txt", join(folder, "soft"));
    linkSync(join(folder, "in.txt"), join(folder, "hard"));
    for (const flags of ["-o soft", "--failures hard", "-o echo.mjs", "-o new --failures ./new"]) {
      const { code, stderr } = await cli(folder, `run echo.mjs in.txt ${flags}`);
      assert.match(stderr, /it is the same file as/);
      assert.equal(code, 2);
    }
    assert.equal(readFileSync(join(folder, "in.txt"), "utf8"), "a\n");
    assert.equal(readFileSync(join(folder, "echo.mjs"), "utf8"), ECHO);
  }));
