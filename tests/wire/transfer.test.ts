import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { transfer, transfersOf } from "../../src/codec/transfer.ts";
import { test } from "../support/test.ts";
import { cross, echo, media } from "./media.ts";

for (const medium of media) {
  test(`${medium}: marked buffers are moved, and only with move`, () => {
    for (const move of [true, false]) {
      const [a, b, c] = [Uint8Array.of(1, 2), Float64Array.of(3), Uint8Array.of(4)];
      const value = [transfer({ a, b: b.buffer, c }, [a.buffer, b])];
      const [[arrived]] = cross([value], medium, move).values;
      const expected = {
        a: Uint8Array.of(1, 2),
        b: Float64Array.of(3).buffer,
        c: Uint8Array.of(4),
      };
      assert.deepEqual(arrived, expected);
      assert.deepEqual([a.length, b.length, c.length], move ? [0, 0, 1] : [2, 1, 1]);
    }
  });

  test(`${medium}: views of one moved buffer keep their places`, () => {
    const { buffer } = Uint8Array.of(1, 2, 3, 4);
    const views = [new Uint8Array(buffer, 1, 1), new Uint8Array(buffer, 2)];
    const [[a, b]] = cross([transfer(views, [buffer, buffer])], medium, true).values;
    assert.deepEqual([[...a], [...b], buffer.byteLength], [[2], [3, 4], 0]);
    assert.equal(a.buffer, b.buffer);
  });

  test(`${medium}: a buffer moves once, and whoever read it before has a copy`, () => {
    const bytes = Uint8Array.of(1);
    const chunk = [{ bytes }, transfer({ bytes }, [bytes]), { bytes }];
    const { values, refused } = cross(chunk, medium, true);
    assert.deepEqual(values, [{ bytes: Uint8Array.of(1) }, { bytes: Uint8Array.of(1) }, undefined]);
    assert.match(refused.get(2).message, /value\.bytes: it is a buffer that was transferred away/);
  });

  test(`${medium}: a refused value keeps its buffers`, () => {
    const bytes = Uint8Array.of(1);
    const { refused } = cross([transfer({ bytes, fn() {} }, [bytes])], medium, true);
    assert.deepEqual([refused.get(0).path, bytes.length], ["value.fn", 1]);
  });

  test(`${medium}: a Buffer's pool and Wasm memory are copied from, never moved`, () => {
    const pooled = Buffer.from(Uint8Array.of(1, 2, 3).buffer, 1, 1);
    const wasm = new Uint8Array(new WebAssembly.Memory({ initial: 1 }).buffer).fill(9);
    const chunk = [transfer(pooled, [pooled.buffer]), transfer(wasm, [wasm.buffer])];
    assert.deepEqual(cross(chunk, medium, true).values, [Buffer.of(2), wasm]);
    assert.deepEqual([pooled.length, wasm.length], [1, 65_536]);
  });
}

test("a moved megabyte crosses a real thread", async () => {
  const bytes = new Uint8Array(2 ** 20).fill(5);
  const [arrived] = await echo([transfer(bytes, [bytes.buffer])]);
  assert.deepEqual([bytes.length, arrived.length, arrived.at(-1)], [0, 2 ** 20, 5]);
});

test("transfer leaves its value unchanged and checks its list", () => {
  const value = Object.freeze({ buffer: new ArrayBuffer(1) });
  assert.equal(transfer(value, [value.buffer, new SharedArrayBuffer(1)]), value);
  assert.deepEqual(transfersOf(value), [value.buffer]);
  assert.equal(transfersOf(transfer(1, [])), undefined);
  assert.throws(() => transfer(value, value.buffer), /must be an array of ArrayBuffers/);
  assert.throws(() => transfer(value, ["text"]), /got \[object String\] in it/);
});
