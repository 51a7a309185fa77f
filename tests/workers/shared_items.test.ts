import assert from "node:assert/strict";
import { batch, transfer } from "../../mod.ts";
import { gate, range, test } from "../support/test.ts";

const marked = () => {
  const bytes = new Uint8Array(100);
  return transfer(bytes, [bytes]);
};

for (const between of [false, true]) {
  test(`a marked item stays whole for a sibling branch${between ? ", also behind another stage" : ""}`, async () => {
    const done = gate();
    const head = between ? batch().stage((bytes) => bytes) : batch();
    const values = await head.stage((bytes) => bytes.length, 1).stage((
      length,
    ) => (done.open(), length))
      .stage((bytes) => done.then(() => bytes.length), { from: "input" }).values(
        range(40).map(marked),
      );
    assert.deepEqual(values, Array(80).fill(100));
  });
}

test("a marked item stays whole for its dead letter", async () => {
  const run = batch({ deadLetters: true }).stage((bytes) => bytes).stage(() => null.x, 1).start();
  await run.push(marked());
  await run.results();
  assert.equal(run.deadLetters.list()[0].input.length, 100);
});

test("an item that only one branch can get is still moved", async () => {
  const byQueue = batch().stage((bytes, ctx) => ctx.to(ctx.index % 2 ? "a" : "b", bytes), {
    name: "route",
  })
    .stage((bytes) => bytes.length, { workers: 1, queues: "a" })
    .stage((bytes) => bytes.length, { workers: 1, queues: "b", from: "route" });
  const inTurn = batch().stage((bytes) => bytes, { name: "route", fanOut: "round-robin" })
    .stage((bytes) => bytes.length, 1).stage((bytes) => bytes.length, {
      workers: 1,
      from: "route",
    });
  for (const pipeline of [byQueue, inTurn]) {
    const items = range(4).map(marked);
    assert.deepEqual([await pipeline.values(items), items.map(({ length }) => length)], [
      Array(4).fill(100),
      Array(4).fill(0),
    ]);
  }
});
