import assert from "node:assert/strict";
import { encoderFor } from "../../src/cli/encoders.ts";
import { test } from "../support/test.ts";

const encoded = async (format, values, raw = false) => {
  const encode = await encoderFor(format, raw);
  return values.map((value) => encode(value));
};

test("lines has strings raw, other values as JSON, and nothing for undefined", async () => {
  assert.deepEqual(
    await encoded("lines", ['a "b"', "", undefined, null, { n: 1n }, new Date(0)]),
    ['a "b"', "", undefined, "null", '{"n":1}', "1970-01-01T00:00:00.000Z"],
  );
});

test("a table has the first value's keys as its header, and cells by name", async () => {
  const values = [
    { "a.b": 'x,"y"', "n": 2n ** 64n, "more": undefined },
    undefined,
    { "more": [1, { c: null }], "a.b": new Date(0) },
    new Map([["n", "two\nlines"]]),
  ];
  assert.deepEqual(await encoded("csv", values), [
    'a.b,n,more\n"x,""y""",18446744073709551616,',
    undefined,
    '1970-01-01T00:00:00.000Z,,"[1,{""c"":null}]"',
    ',"two\nlines",',
  ]);
  assert.deepEqual(await encoded("tsv", [["a,b", "c\td"], [1]]), ['a,b\t"c\td"', "1"]);
  assert.deepEqual(await encoded("csv", ["a", null, 1]), ["value\na", '""', "1"]);
});

test("a value that does not fit the table is refused, and the next is written", async () => {
  const encode = await encoderFor("csv", false);
  assert.throws(() => encode({ f() {} }), /value\.f .* function/);
  assert.equal(encode({ a: 1 }), "a\n1");
  assert.throws(() => encode({ a: 2, b: 3 }), /lacks "b"/);
  assert.throws(() => encode([1, 2]), /the rows before it are objects/);
  assert.equal(encode({ a: 4 }), "4");
});

test("text that a spreadsheet would run gets an apostrophe, and a number does not", async () => {
  const row = { "=k": "=1+1", "b": "@x", "c": "-2+3", "d": " +A1", "e": "-1.5", "f": -1, "g": "-" };
  assert.deepEqual(await encoded("csv", [row]), [
    "'=k,b,c,d,e,f,g\n'=1+1,'@x,'-2+3,' +A1,-1.5,-1,'-",
  ]);
  assert.deepEqual(await encoded("csv", [row], true), [
    "=k,b,c,d,e,f,g\n=1+1,@x,-2+3, +A1,-1.5,-1,-",
  ]);
});
