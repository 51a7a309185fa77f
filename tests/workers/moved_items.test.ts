import assert from "node:assert/strict";
import { batch, transfer } from "../../mod.ts";
import { range, test } from "../support/test.ts";

const buffers = (count) =>
  range(count).map((n) => Uint32Array.of(n, 7)).map((words) => transfer(words, [words.buffer]));

const mishaps = {
  "exits": ([n, mark]) => n % 200 === 150 ? globalThis.process.exit(3) : n + mark,
  "throws from a timer": ([n, mark]) =>
    n % 200 === 150 ? new Promise(() => setTimeout(() => null.x)) : n + mark,
};

for (const [name, fn] of Object.entries(mishaps)) {
  test(`a thread that ${name} loses none of the moved items that waited in it`, async () => {
    const items = buffers(600);
    const results = await batch().stage(fn, { workers: 2, isolation: "thread" }).run(items);
    assert.deepEqual(
      results.map((result) => result.ok ? result.value : result.error.name),
      range(600).map((n) => n % 200 === 150 ? "WorkerError" : n + 7),
    );
    assert.ok(items.every((words) => words.byteLength === 0));
  });
}

test("moved items that wait behind a slow one arrive whole", async () => {
  function blocking([n, mark]) {
    for (const end = performance.now() + (n % 100 > 95 ? 40 : 0); performance.now() < end;);
    return n + mark;
  }
  async function waiting([n, mark]) {
    if (n % 100 === 70) await new Promise((resolve) => setTimeout(resolve, 60));
    return n + mark;
  }
  for (const fn of [blocking, waiting]) {
    assert.deepEqual(await batch().stage(fn, 2).values(buffers(400)), range(400).map((n) => n + 7));
  }
});

test("a filter in a worker passes a marked item on whole", async () => {
  const kept = await batch().filter(([n]) => n % 2, 1).values(buffers(4));
  assert.deepEqual(kept.map((words) => [...words]), [[1, 7], [3, 7]]);
});

test("a moved item that cannot cross, or cannot move, costs its neighbours nothing", async () => {
  const items = range(900).map((n) => ({ n, bytes: new ArrayBuffer(8) }));
  items[300].unclonable = () => {};
  items[500].bytes = new WebAssembly.Memory({ initial: 1 }).buffer;
  items[600].bytes = new ArrayBuffer(16, { maxByteLength: 32 });
  items[701].bytes = items[700].bytes;
  const results = await batch()
    .stage(({ bytes }) => bytes.resizable ? "resizable" : bytes.byteLength, 1)
    .run(items.map((item) => transfer(item, [item.bytes])));
  const odd = { 300: "CloneError", 500: 65536, 600: 16, 701: "CloneError" };
  assert.deepEqual(
    results.map((result) => result.ok ? result.value : result.error.name),
    range(900).map((n) => odd[n] ?? 8),
  );
  assert.deepEqual(items.filter(({ bytes }) => bytes.byteLength > 0).map(({ n }) => n), [300, 500]);
});
