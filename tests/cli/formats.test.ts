import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { constants, gunzipSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { idle, range, test } from "../support/test.ts";
import { bytesOf } from "../../src/cli/input/bytes.ts";
import { formatOf } from "../../src/cli/input/read.ts";
import { read, readFrom, withFiles } from "./support.ts";

const latin1 = (text) => Buffer.from(text, "latin1");

test("the format follows the extension in any case, and is lines otherwise", () => {
  const names = ["a.CSV", "a.Tsv", "a.JSONL", "a.ndjson", "a.json", "a.txt", "csv", "-"];
  assert.deepEqual(
    names.map((name) => formatOf(name, undefined)),
    ["csv", "tsv", "jsonl", "jsonl", "json", "lines", "lines", "lines"],
  );
  assert.equal(formatOf("a.txt", ";"), "csv");
  assert.deepEqual(["a.TSV.GZ", "a.gz"].map((name) => formatOf(name)), ["tsv", "lines"]);
});

test("lines keep their spaces, lose any line end, and skip blanks", async () => {
  for (const size of [1, 100]) {
    const { records } = await read("\ufeff a \r\n\r\n  \nb\rc😀", "lines", { size });
    assert.deepEqual(records, [
      { line: 1, value: " a " },
      { line: 4, value: "b" },
      { line: 5, value: "c😀" },
    ]);
  }
});

test("Windows-1252 is found after any amount of ASCII, and noted once", async () => {
  const text = latin1(`${"plain\n".repeat(30_000)}\x93a\xe7\xe3o\x94 \x80\ncaf\xe9`);
  const { values, notes } = await read(text, "lines");
  assert.deepEqual(values.slice(-2), ["“ação” €", "café"]);
  assert.equal(notes.length, 1);
  assert.match(notes[0], /read as Windows-1252/);
});

test("a row of Western accents is not taken for another script", async () => {
  assert.deepEqual((await read(latin1("äöüÄÖÜß\néèêë"), "lines")).values, ["äöüÄÖÜß", "éèêë"]);
});

test("another code page is refused until --encoding names it", async () => {
  const russian = latin1("ok\n\xcf\xf0\xe8\xe2\xe5\xf2\n");
  const refused = await read(russian, "lines");
  assert.deepEqual(refused.values, ["ok"]);
  assert.match(refused.error, /^in:2: .*--encoding/);
  const { values } = await read(russian, "lines", { encoding: "windows-1251" });
  assert.deepEqual(values, ["ok", "Привет"]);
});

test("a stray byte in UTF-8 stops the reading at its line", async () => {
  const { values, error } = await read(latin1("Zo\xc3\xab\nok\nZo\xeb\nlater\n"), "lines");
  assert.deepEqual(values, ["Zoë", "ok"]);
  assert.match(error, /^in:3: .*not valid UTF-8/);
});

test("UTF-16 that is cut in a character is refused", async () => {
  const { values, error } = await read(
    Buffer.from("\ufeffa\nbc", "utf16le").subarray(0, -1),
    "lines",
  );
  assert.deepEqual(values, ["a"]);
  assert.match(error, /^in:2: .*not valid utf-16le/);
});

test("files that are not text say what they are", async () => {
  assert.match((await read(gzipSync("a,b\n"), "csv")).error, /gzip/);
  assert.match((await read("PK\x03\x04...", "csv")).error, /Excel workbook/);
  const starts = { xz: "\xfd7zXZ\0\0\x04", bzip2: "BZh91AY&SY\x9a", zstd: "(\xb5/\xfd\x04" };
  for (const [tool, start] of Object.entries(starts)) {
    for (const size of [1, 100]) {
      assert.match((await read(latin1(start), "lines", { size })).error, RegExp(`${tool} -dc`));
    }
  }
  assert.deepEqual((await read("BZh9 is a name", "lines")).values, ["BZh9 is a name"]);
});

test("--skip leaves out lines in every format, and lines still count from the top", async () => {
  for (const format of ["lines", "jsonl", "json"]) {
    for (const size of [1, 100]) {
      const { records } = await read("a {\n\n7\n", format, { skip: 2, size });
      assert.deepEqual(records, [{ line: 3, value: format === "lines" ? "7" : 7 }]);
    }
  }
});

test("a long integer keeps its digits wherever it stands in its line", async () => {
  const lines = range(40).map((n) => `["${"1".repeat(n)}",9007199254740993]`);
  const { values } = await read(lines.join("\n"), "jsonl");
  assert.deepEqual(values, range(40).map((n) => ["1".repeat(n), 9007199254740993n]));
});

test("gzip is unpacked as it streams, and its damage is named", () => {
  const text = range(50_000).join("\n");
  const packed = gzipSync(text);
  const files = {
    "joined.gz": Buffer.concat([gzipSync("first\n"), packed]),
    "cut.gz": packed.subarray(0, -100),
    "endless.gz": Buffer.concat(Array(2000).fill(gzipSync(Buffer.alloc(1024 * 1024, "x")))),
  };
  return withFiles(files, async (folder) => {
    let taken = 0;
    const unpack = (name) => readFrom(bytesOf(join(folder, name), (n) => taken += n), "lines");
    assert.match((await unpack("endless.gz")).error, /^in:1: .*limit of 64 MiB/);
    assert.ok(taken < files["endless.gz"].length / 10, `${taken} bytes were read`);
    assert.equal((await unpack("joined.gz")).values.join("\n"), `first\n${text}`);
    assert.match((await unpack("cut.gz")).error, /cut\.gz: its gzip data is damaged or cut short/);
  });
});

test("a failures file gives the records behind each failure, or says why it cannot", async () => {
  const lines = [
    { stage: "first", input: { a: 1 } },
    { stage: "later", input: 5, records: ["x", "y"] },
    { stage: "input", file: "a.csv", line: 9, input: "1,2" },
    { stage: "output", input: 3 },
    { a: 1 },
  ];
  const { records } = await read(lines.map((line) => JSON.stringify(line)).join("\n"), "failures");
  assert.deepEqual(records.slice(0, 3), [
    { line: 1, value: { a: 1 } },
    { line: 2, value: "x" },
    { line: 2, value: "y" },
  ]);
  assert.match(records[3].problem, /a\.csv:9 could not be read/);
  assert.match(records[4].problem, /could not be written/);
  assert.match(records[5].problem, /not a failure/);
});

test("a malformed JSON line is malformed alone", async () => {
  const { records } = await read('{"a":1}\n\n{"a":\nnull\n', "jsonl");
  assert.deepEqual(records.map(({ line, value }) => [line, value]), [
    [1, { a: 1 }],
    [3, '{"a":'],
    [4, null],
  ]);
  assert.deepEqual(records.map(({ problem }) => /not valid JSON/.test(problem)), [
    false,
    true,
    false,
  ]);
});

test("integers beyond 2^53 keep their digits as bigints", async () => {
  const text = '{"id":9007199254740993,"s":"\\" 9007199254740993","n":[-12345678901234567890,' +
    "9007199254740991,0.12345678901234567,12345678901234567.5]}";
  assert.deepEqual((await read(text, "jsonl")).values, [{
    id: 9007199254740993n,
    s: '" 9007199254740993',
    n: [-12345678901234567890n, 9007199254740991, 0.12345678901234567, 12345678901234567.5],
  }]);
});

test("an integer beyond 2^53 is found at any depth, and deep nesting is still JSON", async () => {
  const nested = (depth, inner) => "[".repeat(depth) + inner + "]".repeat(depth);
  for (const depth of [0, 1, 100]) {
    const { values } = await read(nested(depth, "-9007199254740992"), "jsonl");
    assert.deepEqual(values.flat(depth), [-9007199254740992n]);
  }
  assert.deepEqual((await read("9".repeat(400), "jsonl")).values, [10n ** 400n - 1n]);
  assert.equal((await read(nested(20_000, "1"), "jsonl")).records[0].problem, undefined);
});

test("a JSON array gives its elements, whatever its layout and the size of a read", async () => {
  const values = fc.array(fc.jsonValue({ maxDepth: 3 }), { maxLength: 5 });
  const property = fc.asyncProperty(values, fc.nat(2), fc.nat(20), async (values, indent, size) => {
    const text = JSON.stringify(values, null, indent);
    fc.pre(!/\d{16}/.test(text.replace(/\.\d+/g, "")));
    const found = await read(text, "json", { size: size + 1 });
    assert.deepEqual([found.error, found.values], [undefined, JSON.parse(text)]);
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});

test("a malformed element of a JSON array is malformed alone", async () => {
  const { records, error } = await read('[\n {"a": 1},\n {"a": oops},\n "],"\n]\n', "json");
  assert.equal(error, undefined);
  assert.deepEqual(records.map(({ line, value, problem }) => [line, value, !!problem]), [
    [2, { a: 1 }, false],
    [3, '{"a": oops}', true],
    [4, "],", false],
  ]);
});

test("JSON that is not an array gives each top-level value", async () => {
  assert.deepEqual((await read('{\n"a": [1]\n}{"b":2}\n"c d" 4', "json")).values, [
    { a: [1] },
    { b: 2 },
    "c d",
    4,
  ]);
});

test("broken JSON documents give what came before, and name the line and the cause", async () => {
  const cut = await read('[1,\n2,\n{"a":', "json");
  assert.deepEqual(cut.values, [1, 2]);
  assert.match(cut.error, /^in:3: .*cut short/);
  assert.match((await read("[1]\n[2]\n", "json")).error, /^in:2: .*--format jsonl/);
  assert.match((await read('[\n"a,\n"b"]', "json")).error, /^in:2: .*no closing quote/);
  assert.match((await read("// note\n[1]", "json")).error, /^in:1: .*begins with "\/"/);
  assert.match((await read('[\n  {"a": 1}\n]', "jsonl")).error, /^in:1: .*--format json\./);
});

for (const [format, start] of [["jsonl", '1\n"'], ["json", '[1,\n"'], ["csv", 'a,b\n1,2\n3,"']]) {
  test(`an endless ${format} record is refused at the limit`, async () => {
    let mebibytes = 0;
    async function* endless() {
      yield Buffer.from(start);
      const piece = Buffer.alloc(1024 * 1024, "x");
      while (++mebibytes) yield piece;
    }
    const { records, error } = await readFrom(endless(), format);
    assert.equal(records.length, 1);
    assert.match(error, /^in:[23]: .*limit of 64 MiB/);
    assert.equal(mebibytes, 64);
  });
}

test("a slow reader gets all the text before the place where gzip data is cut short", async () => {
  const whole = gzipSync(range(100_000).join("\n"));
  for (const length of [5000, 100_000, whole.length - 4]) {
    const cut = whole.subarray(0, length);
    await withFiles({ "cut.gz": cut }, async (folder) => {
      let size = 0;
      await assert.rejects(async () => {
        for await (const piece of bytesOf(join(folder, "cut.gz"), () => {})) {
          size += piece.length;
          await idle();
        }
      }, /damaged or cut short/);
      assert.equal(size, gunzipSync(cut, { finishFlush: constants.Z_SYNC_FLUSH }).length);
    });
  }
});
