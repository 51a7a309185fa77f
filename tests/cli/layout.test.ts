import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import process from "node:process";
import fc from "fast-check";
import { readRecords } from "../../src/cli/input/read.ts";
import { range, test } from "../support/test.ts";
import { read } from "./support.ts";

/** The header's names and each row's cells, joined with "/", and what is said on stderr. */
async function table(text, options = {}, format = "csv") {
  const said = [];
  const note = (guess, remedy) => said.push(`${guess}. ${remedy}`);
  const { records, error } = await read(text, format, { note, ...options });
  assert.equal(error, undefined);
  const rows = records.map(({ value, problem }) => problem ? "!" : Object.values(value).join("/"));
  const first = records.find(({ problem }) => !problem)?.value ?? {};
  return { rows: [Object.keys(first).join("/"), ...rows], said: said.join("\n") };
}

const SILENT = /^$/;
const SKIPPED = /as the header, below .* --skip 0\.$/;
const doubt = (lines) => RegExp(`^in:${lines + 1}: .* as data, .* give --skip ${lines}\\.`);

const LAYOUTS = [
  ["Firm\nAcme\nGlobex\nHooli\nA; Inc\nB; Inc", "Firm|Acme|Globex|Hooli|A; Inc|B; Inc"],
  ["tags\na;b\nc;d\ne;f", "tags|a;b|c;d|e;f", doubt(1)],
  ["path\nHome\nShop\na;b;c\nd;e;f", "path|Home|Shop|a;b;c|d;e;f", doubt(3)],
  ["name\nSmith, John\nDoe, Jane", "|!|!", doubt(1)],
  ["name\n\nAnn\nBob", "name|Ann|Bob", SILENT],
  ["#tag\n#one\ntwo\n#three", "#tag|#one|two|#three"],
  ["# of items\n1\n2", "# of items|1|2"],
  ["# id,name\n1,Ann\n2,Bob", "# id/name|1/Ann|2/Bob", SILENT],
  ["#,name\n1,Ann\n2,Bob", "#/name|1/Ann|2/Bob", SILENT],
  ["id,answer,\n1,yes,other\n2,no,", "id/answer/column3|1/yes/other|2/no/", SILENT],
  ["id,answer,\n1,yes,\n\nAnn,no,more\nBob,no,", "id/answer/column3|1/yes/|Ann/no/more|Bob/no/"],
  ["name,\nAnn,x\nBob,y", "name/column2|Ann/x|Bob/y"],
  ["name, city\nAnn,Oslo\nBob,Rome", "name/city|Ann/Oslo|Bob/Rome"],
  ["name,born\nAnn,1990\nBob,1991", "name/born|Ann/1990|Bob/1991", SILENT],
  ["name,age\nAnn,n/a\nBob,30\nCy,31", "name/age|Ann/n/a|Bob/30|Cy/31", SILENT],
  ["People\nland,2019,2020\nFR,1,2\nDE,3,4", "2019/2020/land|1/2/FR|3/4/DE", SKIPPED],
  [
    '"Source","WDI",\n\n"Updated","2024-06-28",\n\n"Land","Code","1960",\n"Aruba","ABW","1",\n' +
    '"Angola","AGO","",',
    "1960/Land/Code|1/Aruba/ABW|/Angola/AGO",
    SKIPPED,
  ],
  ["Stock\nid;name\n1;tea\n2;milk", "id/name|1/tea|2/milk", SKIPPED],
  ["Staff\nname,city\nAnn,Oslo\nBob,Rome", "name/city|Ann/Oslo|Bob/Rome", SKIPPED],
  ["# exported by hand\nname\nAnn\nBob", "name|Ann|Bob", SKIPPED],
  ["# exported today, by hand\nname\nAnn\nBob", "name|Ann|Bob", SKIPPED],
  ["# exported today, by hand\nname,city\nAnn,Oslo", "name/city|Ann/Oslo", SKIPPED],
  [`${"# one of many\n".repeat(150)}id,name\n1,Ann\n2,Bob`, "id/name|1/Ann|2/Bob", SKIPPED],
  ["Sales, March 2024\nname,sum\nAnn,3\nBob,4", "name/sum|Ann/3|Bob/4", SKIPPED],
  ["Customer list\nname\nAnn\nBob", "Customer list|name|Ann|Bob", doubt(1)],
  ["Readings\nvalue\n1.5\n2.5", "Readings|value|1.5|2.5", doubt(1)],
  ["id,sum\n,$\n1,2.5\n2,3", "id/sum|/$|1/2.5|2/3", doubt(1)],
  ["name,height\n,cm\nAnn,170\nBob,180", "name/height|/cm|Ann/170|Bob/180", doubt(1)],
];

for (const [text, expected, said] of LAYOUTS) {
  test(`the layout of ${JSON.stringify(text.slice(-60))} is found`, async () => {
    const found = await table(text);
    assert.equal(found.rows.join("|"), expected);
    if (said) assert.match(found.said, said);
  });
}

test("a column with no name keeps a value that comes long after the first rows", async () => {
  const { values } = await read(`a,b,\n${"1,2,\n".repeat(200)}3,4,late\n`, "csv");
  assert.deepEqual(values.slice(-2), [{ a: "1", b: "2" }, { a: "3", b: "4", column3: "late" }]);
});

test("--skip names the header's place, and --columns says that there is no header", async () => {
  const quiet = (...rows) => ({ rows, said: "" });
  assert.deepEqual(await table("tags\na;b\nc;d", { skip: 1 }), quiet("a/b", "c/d"));
  assert.deepEqual(await table("T\nid;n\n1;2", { skip: 0 }), quiet("T", "id;n", "1;2"));
  const columns = ["x", "y"];
  assert.deepEqual(await table("1,5;2,5\n3,5;4", { columns }), quiet("x/y", "1,5/2,5", "3,5/4"));
  assert.deepEqual(await table("T\nid,n\n1,2", { columns, skip: 2 }), quiet("x/y", "1/2"));
  assert.deepEqual(await table("a;b\nc;d", { columns: ["x"] }), quiet("x", "a;b", "c;d"));
  const { records } = await read("title\n1,2\n", "csv", { columns });
  assert.match(records[0].problem, /1 cell, but --columns names 2 columns/);
});

const INCHES = 'id\ttext\n1\t"Weird Al\n2\tplain\n3\tvinyl 12"\n4\tx\n';

test("a TSV's quotes do not join lines that are rows, unless --quotes says so", async () => {
  const rows = ["id/text", '1/"Weird Al', "2/plain", '3/vinyl 12"', "4/x"];
  for (const size of [1, 100]) {
    const found = await table(INCHES, { size }, "tsv");
    assert.deepEqual(found.rows, rows);
    assert.match(found.said, /^in:2: Taking lines 2 to 4 as rows .* --quotes\.$/);
  }
  assert.deepEqual(await table(INCHES, { quotes: false }, "tsv"), { rows, said: "" });
  assert.equal((await table(INCHES, { quotes: true }, "tsv")).rows.length, 3);
  const neverClosed = await table(INCHES.replace('12"', "12"), {}, "tsv");
  assert.deepEqual(neverClosed.rows, rows.with(3, "3/vinyl 12"));
});

test("a TSV's open quote holds back few rows, however many follow", async () => {
  let pieces = 0;
  async function* endless() {
    yield Buffer.from('id\ttext\n1\t"Weird Al\n');
    while (++pieces) yield Buffer.from("2\tplain\n".repeat(1000));
  }
  for await (const [first] of readRecords(endless(), "tsv", { file: "in", note() {} })) {
    assert.deepEqual(first, { line: 2, value: { id: "1", text: '"Weird Al' } });
    return assert.ok(pieces < 20, `${pieces} pieces were read`);
  }
});

test("a CSV's quotes do join such lines, with a note that names --no-quotes", async () => {
  const { rows, said } = await table(INCHES.replaceAll("\t", ","));
  assert.equal(rows.length, 3);
  assert.match(said, /^in:2: Taking lines 2 to 4 as one row .* --no-quotes\.$/);
});

test("a row of more than a million cells is refused, and a cell of as many commas is not", async () => {
  const commas = ",".repeat(1_000_000);
  const { values, error } = await read(`a,b\n1,2\n${commas}\n3,4\n`, "csv");
  assert.deepEqual(values, [{ a: "1", b: "2" }]);
  assert.match(error, /^in:3: .*limit of 1 million cells/);
  assert.match((await read(commas, "csv")).error, /^in:1: .*limit of 1 million cells/);
  assert.equal((await read(`a,b\n1,"${commas}"\n`, "csv")).values[0].b.length, 1_000_000);
});

const word = fc.constantFrom("Ann", "New York", "Zoë", "12", "3.5", "2020", "a@b.c", "#1", "x");
const mark = fc.constantFrom(",", ", ", ";", "; ", "|", " | ", '"', "\n", " ");
const cell = fc.oneof(
  { arbitrary: word, weight: 5 },
  { arbitrary: fc.tuple(word, mark, word).map((parts) => parts.join("")), weight: 3 },
  { arbitrary: fc.constant(""), weight: 1 },
);
const tables = fc.integer({ min: 1, max: 8 }).chain((width) =>
  fc.record({
    names: fc.constant(range(width).map((i) => `name${i}`)),
    rows: fc.array(
      fc.array(cell, { minLength: width, maxLength: width }).filter((row) => row.join("") !== ""),
      { maxLength: 30, size: "max" },
    ),
    delimiter: fc.constantFrom(",", ";", "\t", "|"),
    quoteAll: fc.boolean(),
    lineEnd: fc.constantFrom("\n", "\r\n", "\r"),
    ending: fc.boolean(),
    header: fc.boolean(),
    size: fc.constantFrom(5, 64, 65536),
  })
);

test("random tables of every width, in every dialect, are read back", async () => {
  const property = fc.asyncProperty(tables, async (drawn) => {
    const { names, rows, quoteAll, lineEnd, ending, header, size } = drawn;
    // One column shows no delimiter, so it has that of its format.
    const delimiter = names.length > 1 || drawn.delimiter === "\t" ? drawn.delimiter : ",";
    const quote = (text) =>
      quoteAll || /["\n]/.test(text) || text.includes(delimiter)
        ? `"${text.replaceAll('"', '""')}"`
        : text;
    const lines = (header ? [names, ...rows] : rows).map((row) => row.map(quote).join(delimiter));
    const { values, error } = await read(
      lines.join(lineEnd) + (ending ? lineEnd : ""),
      delimiter === "\t" ? "tsv" : "csv",
      header ? { size } : { size, columns: names, delimiter },
    );
    assert.equal(error, undefined);
    assert.deepEqual(
      values,
      rows.map((row) => Object.fromEntries(names.map((n, i) => [n, row[i]]))),
    );
  });
  await fc.assert(property, { seed: 17, numRuns: Number(process.env.TABLE_RUNS ?? 400) });
});
