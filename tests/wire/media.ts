/** The ways a chunk can cross, behind one signature. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { CloneError } from "../../src/errors.ts";
import { decode, encode } from "../../src/codec/codec.ts";
import { loadBytes, pack, unpack } from "../../src/codec/values.ts";

await loadBytes();

export const media = ["thread", "bytes"];

export function cross(values, medium, move = false) {
  const { payload, transfer, refused } = pack(values, { medium, move });
  return {
    values: unpack(medium === "thread" ? structuredClone(payload, { transfer }) : payload),
    refused,
  };
}

/** What arrives by each way: alone, in a chunk of other things, and through the codec. */
export function arrivals(value) {
  const found = [decode(encode(value))];
  for (const medium of media) {
    for (const before of [[], [1, "a", { a: [2] }, new Map()]]) {
      const { values, refused } = cross([...before, value], medium);
      assert.equal(refused, undefined);
      assert.deepEqual(values.slice(0, -1), before);
      found.push(values.at(-1));
    }
  }
  return found;
}

/** The error with which both media refuse the value, while its neighbours cross. */
export function refusalOf(value) {
  const [thread, bytes] = media.map((medium) => {
    const { values, refused } = cross([{ a: "x" }, value, "y"], medium);
    assert.deepEqual(values, [{ a: "x" }, undefined, "y"]);
    assert.deepEqual([...refused.keys()], [1]);
    assert.ok(refused.get(1) instanceof CloneError);
    return refused.get(1);
  });
  assert.deepEqual([thread.message, thread.path], [bytes.message, bytes.path]);
  return thread;
}

/** Sends the values to a real thread and back. */
export async function echo(values) {
  const worker = new Worker(new URL("./fixtures/echo.mjs", import.meta.url));
  try {
    const { payload, transfer } = pack(values, { medium: "thread", move: true });
    worker.postMessage(payload, transfer);
    return unpack((await once(worker, "message"))[0]);
  } finally {
    await worker.terminate();
  }
}
