import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { CloneError } from "../../src/errors.ts";
import { decode, encode } from "../../src/codec/codec.ts";
import { test } from "../support/test.ts";

const hex = (bytes) => Buffer.from(bytes).toString("hex");

test("the codec reads and writes the same bytes as @std/msgpack", () => {
  const file = new URL("./fixtures/msgpack_vectors.json", import.meta.url);
  const { vectors } = JSON.parse(readFileSync(file, "utf8"));
  assert.equal(vectors.length, 32);
  for (const vector of vectors) {
    assert.deepEqual(decode(Buffer.from(vector.hex, "hex")), vector.value);
    assert.equal(hex(encode(vector.value)), vector.hex);
  }
});

/** Where the value that starts at `at` ends. It knows only the markers that JSON needs. */
function skip(bytes, at) {
  const marker = bytes[at++];
  const length = (size) => bytes.readUIntBE((at += size) - size, size);
  const fixed = { c0: 0, c2: 0, c3: 0, cb: 8, cc: 1, cd: 2, ce: 4, d0: 1, d1: 2, d2: 4 };
  if (marker < 0x80 || marker >= 0xe0) return at;
  if (marker.toString(16) in fixed) return at + fixed[marker.toString(16)];
  if (marker >= 0xa0 && marker < 0xc0) return at + marker - 0xa0;
  if (marker === 0xd9 || marker === 0xda) return length(marker - 0xd8) + at;
  assert.ok(marker < 0xa0 || marker === 0xdc || marker === 0xde, `marker ${marker.toString(16)}`);
  let count = (marker < 0xa0 ? marker & 15 : length(2)) *
    (marker < 0x90 || marker === 0xde ? 2 : 1);
  while (count--) at = skip(bytes, at);
  return at;
}

test("JSON-like data needs no extension", () => {
  const standard = (text) => {
    const value = JSON.parse(text);
    const bytes = Buffer.from(encode(value));
    assert.equal(skip(bytes, 0), bytes.length);
    assert.deepEqual(decode(bytes), value);
  };
  standard('[9007199254740991,-4294967297,1e21,{"__proto__":1,"constructor":2,"toJSON":3}]');
  fc.assert(fc.property(fc.json({ stringUnit: "grapheme" }), standard), { seed: 6, numRuns: 300 });
  const row = { a: 1 };
  assert.deepEqual(decode(encode([row, { a: 1 }])), [row, row]);
});

test("the bytes of every form never change", () => {
  const cycle = [];
  cycle.push(cycle);
  const { buffer } = Uint8Array.of(1, 2);
  const error = Object.assign(new RangeError("m", { cause: 1 }), { stack: "s", n: 2 });
  const forms = [
    [undefined, "d40000"],
    [5n, "d30000000000000005"],
    [Uint8Array.of(1), "c40101"],
    [cycle, "9193d400000000"],
    [[undefined, 1], "94d4000001d4000001"],
    [Object.assign([], { 1: 7 }), "95d400000202a13107"],
    [-0, "92d4000003"],
    [-(2n ** 64n), `93d4000004b22d31${"30".repeat(16)}`],
    ["\ud800", "93d4000005a8225c756438303022"],
    [new Date(1), "93d400000601"],
    [/a/g, "94d4000007a161a167"],
    [new Map([[1, 2]]), "94d40000080102"],
    [new Set([1]), "93d400000901"],
    [Object(true), "93d400000ac3"],
    [buffer, "93d400000bc4020102"],
    [new SharedArrayBuffer(1), "93d400000cc40100"],
    [Buffer.of(1), "94d400000da6427566666572c40101"],
    [
      [buffer, new Int8Array(buffer, 1)],
      "9293d400000bc402010296d400000ea9496e7438417272617993d4000000010101",
    ],
    [
      error,
      "9cd400000faa52616e67654572726f72aa52616e67654572726f72a16da173a56361757365c201a16ec302",
    ],
  ];
  for (const [value, bytes] of forms) {
    assert.equal(hex(encode(value)), bytes);
    assert.equal(hex(encode(decode(Buffer.from(bytes, "hex")))), bytes);
  }
});

test("the caller owns what encode and decode return", () => {
  const bytes = encode({ data: Uint8Array.of(1, 2) });
  assert.deepEqual([bytes.constructor, bytes.buffer.byteLength], [Uint8Array, bytes.length]);
  const input = Buffer.from(bytes);
  const value = decode(input);
  input.fill(0);
  encode("something else");
  assert.deepEqual([value, decode(bytes)], Array(2).fill({ data: Uint8Array.of(1, 2) }));
  assert.equal(value.data.buffer.byteLength, 2);
  assert.ok(!("dataView" in input));
});

test("what cannot be encoded or decoded is a CloneError", () => {
  assert.throws(() => encode({ a: [() => {}] }), { name: "CloneError", path: "value.a[0]" });
  assert.throws(() => encode(new Uint8Array(2 ** 30)), /larger than the limit of 1024 MiB/);
  for (const damaged of ["", "9301", "0101", "92d400007f", "93d400000005", "a5"]) {
    assert.throws(() => decode(Buffer.from(damaged, "hex")), CloneError, damaged);
  }
});
