import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { gate, range, test } from "../support/test.ts";
import { readRecords } from "../../src/cli/input/read.ts";
import { read } from "./support.ts";

const CLEAN = 'id,name,note\n007,Zoë,"two\nlines, one cell"\n2.50,"O""Neil",5 € – ok\n';
const ROWS = [
  { id: "007", name: "Zoë", note: "two\nlines, one cell" },
  { id: "2.50", name: 'O"Neil', note: "5 € – ok" },
];
const using = (delimiter) => CLEAN.replace(/,(?! )/g, delimiter);
const utf16 = (text) => Buffer.from(text, "utf16le");

const SAVED = {
  "clean": CLEAN,
  "a byte-order mark": `\ufeff${CLEAN}`,
  "UTF-16LE": utf16(`\ufeff${CLEAN}`),
  "UTF-16BE": utf16(`\ufeff${CLEAN}`).swap16(),
  "UTF-16 with no mark": utf16(CLEAN),
  "Excel's Unicode Text": utf16(`\ufeff${using("\t").replaceAll("\n", "\r\n")}`),
  "Windows-1252": Buffer.from(CLEAN.replace("€", "\x80").replace("–", "\x96"), "latin1"),
  "CRLF": CLEAN.replaceAll("\n", "\r\n"),
  "CR": CLEAN.replaceAll("\n", "\r"),
  "no final newline": CLEAN.trimEnd(),
  "empty rows": `\n${CLEAN.replace("\n", "\n\n  \n")},,\n,,\n\n`,
  "semicolons": using(";"),
  "tabs": using("\t"),
  "pipes": using("|"),
  "a space after each comma": using(", "),
  "a sep= line": `sep=;\r\n${using(";")}`,
  "a sep= line after a mark": `\ufeffsep=~\n${using("~")}`,
  "a title": `Customers\n${CLEAN}`,
  "a title, padded as Excel does": `Customers 2024,,\n,,\n${CLEAN}`,
  "a title with a comma": `Customers, March 2024\n${CLEAN}`,
  "a title with commas above semicolons": `Customers, March, 2024\n${using(";")}`,
  "several titles": `Report\nCustomers\nNorth\nExported:,1 May\n\n${CLEAN}`,
  "a comment": `# exported today, by hand\n${CLEAN}`,
  "an empty last column": CLEAN.replace(/(note|cell"|ok)\n/g, "$1,\n"),
  "spaces around names": CLEAN.replace("id,name,note", " id ,name ,note "),
};

for (const [form, content] of Object.entries(SAVED)) {
  test(`a table saved with ${form} gives the clean rows`, async () => {
    for (const size of [65536, 7, 1]) {
      const { values, error } = await read(content, "csv", { size });
      assert.deepEqual({ size, error, values }, { size, error: undefined, values: ROWS });
    }
  });
}

test("a skipped title is noted, and lines still count from the top of the file", async () => {
  const { records, notes } = await read(`sep=,\nCustomers\n\n${CLEAN}`, "csv");
  assert.deepEqual(records.map(({ line }) => line), [5, 7]);
  assert.deepEqual(notes, ['in:4: Taking this line as the header, below "Customers"']);
});

test("a row that names groups of columns is a title", async () => {
  const { values } = await read("Who,,Order,\nid,name,item,price\n1,a,b,2\n", "csv");
  assert.deepEqual(values, [{ id: "1", name: "a", item: "b", price: "2" }]);
});

test("decimal commas do not pass for the delimiter", async () => {
  const { values } = await read("name;price\ntea;1,5\nmilk;2,25\n", "csv");
  assert.deepEqual(values, [{ name: "tea", price: "1,5" }, { name: "milk", price: "2,25" }]);
});

test("a table of one column keeps its first row", async () => {
  const { values } = await read("url\na\nb;c\nd\n", "csv");
  assert.deepEqual(values, [{ url: "a" }, { url: "b;c" }, { url: "d" }]);
});

test("a ragged row is malformed alone, with its line and its text", async () => {
  const { records } = await read('a,b\n"x\ny",2\n3\n4,5,6\n7,8,\na,b\n9,\n', "csv");
  assert.deepEqual(records, [
    { line: 2, value: { a: "x\ny", b: "2" } },
    { line: 4, value: "3", problem: "the row has 1 cell, but the header names 2 columns" },
    { line: 5, value: "4,5,6", problem: "the row has 3 cells, but the header names 2 columns" },
    { line: 6, value: { a: "7", b: "8" } },
    { line: 7, value: "a,b", problem: "the row repeats the header" },
    { line: 8, value: { a: "9", b: "" } },
  ]);
});

test("a header that is too short is not mistaken for a title", async () => {
  for (const text of ["a,b\nx,y,z\nu,v,w\n", "name\nAnn,30\nBob,25\n"]) {
    const { records, notes } = await read(text, "csv", { delimiter: "," });
    assert.deepEqual(records.map(({ line, problem }) => [line, !!problem]), [[2, true], [3, true]]);
    assert.deepEqual(notes, []);
  }
});

test("duplicate names get a suffix that no other column has, and a note", async () => {
  const { values, notes } = await read("\nid,id_2,id ,,column4,id\n1,2,3,4,5,6\n", "csv");
  assert.deepEqual(values, [
    { id: "1", id_2: "2", id_3: "3", column4_2: "4", column4: "5", id_4: "6" },
  ]);
  assert.deepEqual(notes, [
    'in:2: The header has duplicate names, so column 3 is "id_3", column 6 is "id_4"',
  ]);
});

test("two delimiters that fit equally well need --delimiter", async () => {
  const text = "name;price, EUR\ntea;1,5\n";
  assert.match((await read(text, "csv")).error, /both "," and ";" .* --delimiter/);
  const { values } = await read(text, "csv", { delimiter: ";" });
  assert.deepEqual(values, [{ "name": "tea", "price, EUR": "1,5" }]);
});

test("a quote left open is reported and never merges rows silently", async () => {
  const merged = await read('a,b,c\n1,"Ann,x\n2,"Bob",y\n3,5" disk,z\n', "csv");
  assert.match(merged.records[0].problem, /quote is not closed, so the row runs on to line 3/);
  assert.deepEqual(merged.records[1], { line: 4, value: { a: "3", b: '5" disk', c: "z" } });
  const cut = await read('a,b\n1,2\n3,"four\n5,6\n', "csv");
  assert.deepEqual(cut.values, [{ a: "1", b: "2" }]);
  assert.match(cut.error, /^in:3: .*never closed/);
});

test("unnamed columns and __proto__ keep their cells", async () => {
  const { values } = await read(",__proto__\n0,x\n", "csv");
  assert.equal(JSON.stringify(values), '[{"column1":"0","__proto__":"x"}]');
});

test("an empty file and a lone header have no rows", async () => {
  for (const text of ["", "\n", "\ufeff", "a,b", "a,b\n"]) {
    assert.deepEqual(await read(text, "csv"), {
      records: [],
      values: [],
      notes: [],
      error: undefined,
    });
  }
});

test("a row from a slow pipe is given without waiting for the next", async () => {
  const more = gate();
  async function* pipe() {
    yield Buffer.from("a,b\n1,2\n");
    await more;
  }
  for await (const records of readRecords(pipe(), "csv", { file: "in", note() {} })) {
    assert.deepEqual(records, [{ line: 2, value: { a: "1", b: "2" } }]);
    more.open();
    return;
  }
  assert.fail("no row came");
});

test("a quoted cell of many reads arrives whole", async () => {
  const cell = range(40_000).join("\n");
  const { records } = await read(`a,b\n1,"${cell}"\n2,x\n`, "csv", { size: 16384 });
  assert.deepEqual(records, [
    { line: 2, value: { a: "1", b: cell } },
    { line: 40_002, value: { a: "2", b: "x" } },
  ]);
});

test("any cells survive quoting, whatever the delimiter and the size of a read", async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'ab1 ,;\t"\né😀'), maxLength: 6 });
  const rows = fc.array(fc.tuple(cell.map((text) => `x${text}`), cell, cell), { maxLength: 8 });
  const delimiters = fc.constantFrom(",", ";", "\t");
  const property = fc.asyncProperty(rows, delimiters, fc.nat(40), async (rows, delimiter, size) => {
    const quote = (text) => /[,;\t"\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
    const text = [["a", "b", "c"], ...rows].map((row) => row.map(quote).join(delimiter)).join(
      "\r\n",
    );
    const { values, error } = await read(text, "csv", { size: size + 1 });
    assert.equal(error, undefined);
    assert.deepEqual(values, rows.map(([a, b, c]) => ({ a, b, c })));
  });
  await fc.assert(property, { seed: 7, numRuns: 300 });
});

test("a very long row keeps every character of its quoted cells", async () => {
  const long = " a, $& é\n\n".repeat(10_000);
  const rows = [
    { a: long, b: `"${long}"\n"`, c: "\n" },
    { a: "x\ny", b: "", c: "z" },
    { a: "1", b: "w".repeat(70_000), c: `\n${long}end` },
  ];
  const quote = (cell) => `"${cell.replaceAll('"', '""')}"`;
  const text = rows.map((row) => `${Object.values(row).map(quote)}\n`).join("");
  assert.deepEqual((await read(`a,b,c\n${text}`, "csv")).values, rows);
});
