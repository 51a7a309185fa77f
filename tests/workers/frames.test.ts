import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { frameReader, toFrame } from "../../src/protocol/frames.ts";
import { test } from "../support/test.ts";

test("frames survive any way of cutting the pipe's bytes", () => {
  const bodies = fc.array(fc.uint8Array({ maxLength: 3000, size: "max", max: 3 }), {
    maxLength: 5,
  });
  fc.assert(
    fc.property(bodies, fc.integer({ min: 1, max: 500 }), fc.boolean(), (sent, step, compress) => {
      const bytes = Buffer.concat(sent.flatMap((body, n) => toFrame([2, body, n], compress)));
      const got = [];
      const read = frameReader({ message: ([kind, body, n]) => got.push([kind, [...body], n]) });
      for (let at = 0; at < bytes.length; at += step) read(bytes.subarray(at, at + step));
      assert.deepEqual(got, sent.map((body, n) => [2, [...body], n]));
    }),
    { seed: 1, numRuns: 50 },
  );
});

test("compress shrinks a message above 1 KiB and leaves a smaller one alone", () => {
  const size = (length, compress) =>
    Buffer.concat(toFrame([2, new Uint8Array(length)], compress)).length;
  assert.equal(size(1024, true), size(1024, false));
  assert.ok(size(1025, true) < 100);
});
