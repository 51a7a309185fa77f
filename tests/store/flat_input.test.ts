import assert from "node:assert/strict";
import fc from "fast-check";
import { encode } from "../../src/codec/codec.ts";
import { encodeFlat } from "../../src/store/flat_input.ts";
import { range, test } from "../support/test.ts";

const record = (size, value) =>
  Object.fromEntries(range(size).map((n) => [`${n}`.padEnd(255, "k"), value]));

test("a flat input has the bytes that the codec gives it, at every limit", () => {
  const numbers = [0, 31, 32, 64, 127, 128, 255, 256, 65535, 65536, 2 ** 32 - 1, 0.5, -1e-9];
  const texts = [0, 31, 32, 63, 64, 85, 86, 255].map((length) => "x".repeat(length));
  for (const value of [...numbers, ...texts, "\0\x7f", null, true, false]) {
    for (const input of [value, record(0, value), record(1, value), record(15, value)]) {
      assert.deepEqual(encodeFlat(input), encode(input));
    }
  }
});

test("any other input has those bytes too, or is left to the codec", () => {
  const odd = [-0, -1, 2 ** 32, NaN, undefined, 1n, "é", "x".repeat(256), record(16, 1), [1]];
  const field = fc.oneof(fc.double(), fc.nat(), fc.string(), fc.constantFrom(...odd));
  const inputs = fc.oneof(field, fc.dictionary(fc.string(), field, { maxKeys: 3 }), fc.anything());
  for (const input of [...odd, ...fc.sample(inputs, { seed: 1, numRuns: 1000 })]) {
    const bytes = encodeFlat(input);
    if (bytes) assert.deepEqual(bytes, encode(input));
  }
  const broken = {
    get field() {
      throw new Error("no");
    },
  };
  assert.equal(encodeFlat(broken), undefined);
});

test("an input keeps its bytes while later ones are encoded", () => {
  const inputs = range(600).map((n) => record(n % 4, "x".repeat(n % 256)));
  assert.deepEqual(inputs.map(encodeFlat), inputs.map((input) => encode(input)));
});
