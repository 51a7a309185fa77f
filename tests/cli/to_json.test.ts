import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { test } from "../support/test.ts";
import { toJson } from "../../src/cli/to_json.ts";

test("values that JSON lacks are written as the manual says", () => {
  class Point {
    x = 1n;
  }
  const cases = [
    [undefined, "null"],
    [{ a: undefined, b: [undefined] }, '{"b":[null]}'],
    [[NaN, Infinity], "[null,null]"],
    [2n ** 70n, "1180591620717411303424"],
    [new Map([["b", 1n], ["1", new Set([2])]]), '{"b":1,"1":[2]}'],
    [new Map([[1, "a"], ["1", "b"]]), '[[1,"a"],["1","b"]]'],
    [new Uint8Array([0, 104, 105]).subarray(1), '"aGk="'],
    [{ bytes: Buffer.from("hi") }, '{"bytes":"aGk="}'],
    [new Uint8Array([104, 105]).buffer, '"aGk="'],
    [new Float64Array([1.5]), "[1.5]"],
    [new Date(0), '"1970-01-01T00:00:00.000Z"'],
    [new URL("http://127.0.0.1/a"), '"http://127.0.0.1/a"'],
    [/a/g, '"/a/g"'],
    [new Point(), '{"x":1}'],
    [
      Object.assign(new RangeError("no"), { code: 7 }),
      '{"name":"RangeError","message":"no","code":7}',
    ],
    ["a\nb\ud800", '"a\\nb\\ud800"'],
  ];
  for (const [value, text] of cases) assert.equal(toJson(value), text);
});

test("what cannot be written is refused with its path", () => {
  const loop = { rows: [{}] };
  loop.rows[0].all = loop;
  assert.throws(() => toJson(loop), /value\.rows\[0\]\.all as JSON: it is a circular reference/);
  assert.throws(() => toJson({ f() {} }), /value\.f as JSON: it is a function/);
  assert.throws(() => toJson({ late: Promise.resolve() }), /value\.late .* Promise/);
  assert.throws(() => toJson({ rows: (function* () {})() }), /value\.rows .* of Generator$/);
  const shared = new Set([1]);
  assert.equal(toJson([shared, shared]), "[[1],[1]]");
});

test("a hidden toJSON is used, and an inherited getter that throws is left out", () => {
  const hidden = Object.defineProperty({}, "toJSON", { value: () => new Map([["id", 1n]]) });
  assert.equal(toJson([hidden]), '[{"id":1}]');
  assert.equal(toJson([Object.create(hidden)]), '[{"id":1}]');
  const lazy = {
    get balance() {
      throw new Error("not loaded");
    },
  };
  assert.equal(toJson(Object.assign(Object.create(lazy), { id: 1 })), '{"id":1}');
  assert.throws(() => toJson(lazy), /not loaded/);
});

test("JSON data is written the same beside a bigint as alone", () => {
  const property = fc.property(fc.jsonValue(), (value) => {
    assert.equal(toJson([value, 1n]), `[${JSON.stringify(value)},1]`);
  });
  fc.assert(property, { seed: 7, numRuns: 200 });
});
