import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { gate, idle, range, test, until } from "../support/test.ts";

const same = (x) => x;

const SHAPES = {
  "after a cheap stage": (slow) => batch().stage(same).stage(slow, { name: "slow" }),
  "after a worker stage": (slow) => batch().stage((n) => n, 1).stage(slow, { name: "slow" }),
  "with keys": (slow) => batch().stage(same).stage(slow, { name: "slow", key: same }),
  "after a chunk": (slow) => batch().chunk(1).stage(([item]) => slow(item), { name: "slow" }),
  "in the slower branch of a join": (slow) =>
    batch().stage(same, { name: "fast" }).stage(slow, { name: "slow", from: "input" }).stage(same, {
      needs: ["fast", "slow"],
    }),
  "before a custom stage": (slow) =>
    batch().stage(same).pipe(async function* (items) {
      for await (const item of items) yield await slow(item);
    }, { name: "slow" }),
};

for (const [shape, make] of Object.entries(SHAPES)) {
  test(`in an unordered run a higher priority passes the queue ${shape}`, async () => {
    const hold = gate();
    const calls = [];
    const run = make((item) => (calls.push(item), hold)).start({ ordered: false });
    const received = () => run.stats().stages.find(({ name }) => name === "slow").received;
    for (const n of range(20)) run.push(n);
    await until(() => received() === 20);
    run.push("low", { priority: -1 });
    run.push("high", { priority: 5 });
    await until(() => received() >= 21);
    hold.open();
    await run.results();
    assert.deepEqual(calls, [0, "high", ...range(20).slice(1), "low"]);
  });
}

test("a higher priority does not pass an earlier item of its own key", async () => {
  const hold = gate();
  const calls = [];
  const run = batch().stage(same).stage((item) => (calls.push(item), hold), { key: ([key]) => key })
    .start({ ordered: false });
  for (const item of ["a1", "a2"]) run.push(item);
  await until(() => run.stats().stages[1].received === 2);
  run.push("a3", { priority: 9 });
  await until(() => run.stats().stages[1].received === 3);
  hold.open();
  await run.results();
  assert.deepEqual(calls, ["a1", "a2", "a3"]);
});

for (const nested of [false, true]) {
  test(`a ${nested ? "nested batch" : "stage"} that reads several queues takes them in the order listed`, async () => {
    const hold = gate();
    const calls = [];
    const queues = ["high", "default", "low"];
    const router = batch().stage((n, ctx) => ctx.to(queues[n % 3], n));
    const reader = (n) => (calls.push(n), hold);
    const pipeline = nested
      ? router.pipe(batch().stage(reader), { queues })
      : router.stage(reader, { queues });
    const run = pipeline.start({ ordered: false });
    run.feed(range(9));
    await until(() => run.stats().stages[1].received === 9);
    hold.open();
    await run.results();
    assert.deepEqual(calls, [0, 3, 6, 1, 4, 7, 2, 5, 8]);
  });
}

test("a higher priority passes the items that wait for a generator in a worker", async () => {
  const hold = gate();
  const given = [];
  const run = batch().stage(function* (item) {
    for (let i = 0; i < 4; i++) yield item;
  }, 1).stage((item) => hold.then(() => item), {
    when: (item) => given.push(item),
    queueSize: 1000,
  })
    .start({ ordered: false, keep: false });
  for (const n of range(3000)) run.push(n);
  await until(() => given.length >= 1000);
  const urgent = run.submit("urgent", { priority: 1e6 });
  await idle();
  hold.open();
  await urgent;
  await run.abort();
  assert.ok(given.indexOf("urgent") < 1100, `${given.indexOf("urgent")}`);
}, { deadline: 20_000 });
