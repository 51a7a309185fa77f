// A busy branch or producer does not keep another one waiting.
import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { turn } from "../support/clock.ts";
import { endless, producers } from "../support/places.ts";
import { gate, idle, range, test, until } from "../support/test.ts";
import { withPool } from "../support/workers.ts";

const same = (item) => item;
const branches = {
  busy: (before) => before.stage(same, { name: "busy", from: "input", when: Number.isInteger }),
  rare: (before) => before.stage(same, { name: "rare", from: "input", when: (x) => x === "rare" }),
};
const merges = {
  "a stage": (before, save) => before.stage(save, { from: ["busy", "rare"] }),
  "a stage before another": (before, save) =>
    before.stage(same, { from: ["busy", "rare"] }).stage(save),
};

for (const [first, second] of [["busy", "rare"], ["rare", "busy"]]) {
  for (const [name, merge] of Object.entries(merges)) {
    test(`branches take turns at ${name}, with the ${first} one first`, async () => {
      let saved = 0;
      const save = () => turn().then(() => ++saved);
      const run = merge(branches[second](branches[first](batch({ queueSize: 20 }))), save)
        .start({ ordered: false, keep: false });
      run.feed(endless());
      await until(() => saved > 100);
      const before = saved;
      const waited = await run.submit("rare", { priority: 1 }) - before;
      await run.abort();
      assert.ok(waited < 10, `${waited}`);
    }, { deadline: 10_000 });
  }
}

for (const ordered of [true, false]) {
  test(`a feed and a loop of awaited pushes share the room (ordered: ${ordered})`, async () => {
    const counts = { pushed: 0, fed: 0 };
    const run = batch({ queueSize: 4 })
      .stage((item) => turn().then(() => counts[item === "pushed" ? item : "fed"]++))
      .start({ ordered, keep: false });
    const pushing = producers(1, () => run.push("pushed"));
    await until(() => counts.pushed > 20);
    const source = endless();
    counts.pushed = 0;
    run.feed(source);
    await until(() => counts.pushed + counts.fed > 320);
    await Promise.all([run.abort(), pushing]);
    assert.ok(counts.fed > 75 && counts.pushed > 75, JSON.stringify(counts));
    assert.ok(source.pulled < counts.fed + 12);
  });
}

for (const how of ["priority", "queues"]) {
  test(`the urgent branch of a merge has most of the turns, by ${how}`, async () => {
    const [hold, saved] = [gate(), []];
    const queues = how === "queues" ? ["urgent", "default"] : undefined;
    const run = branches.busy(batch())
      .stage((item, ctx) => queues ? ctx.to("urgent", item) : item, {
        name: "rare",
        from: "input",
        when: (item) => item === "rare",
      })
      .stage((item) => hold.then(turn).then(() => saved.push(item)), {
        from: ["busy", "rare"],
        queues,
        queueSize: 4,
      }).start({ ordered: false });
    for (const n of range(300)) run.push(n);
    for (const _ of range(100)) run.push("rare", { priority: queues ? 0 : 1000 });
    await idle();
    hold.open();
    await run.stop();
    assert.ok(saved.lastIndexOf("rare") < 115, `${saved.lastIndexOf("rare")}`);
  });
}

test("a feed and awaited pushes share queueMemory too", async () => {
  const counts = { pushed: 0, fed: 0 };
  const item = (from) => ({ from, bytes: new Uint8Array(100_000) });
  const run = batch().stage(({ from }) => turn().then(() => counts[from]++))
    .start({ keep: false, queueMemory: 1 });
  const pushing = producers(1, () => run.push(item("pushed")));
  await until(() => counts.pushed > 20);
  counts.pushed = 0;
  run.feed((function* () {
    for (;;) yield item("fed");
  })());
  await until(() => counts.pushed + counts.fed > 2000);
  await Promise.all([run.abort(), pushing]);
  assert.ok(counts.fed > 500 && counts.pushed > 500, JSON.stringify(counts));
});

test("pushes that nobody awaits do not make a source read ahead", async () => {
  const source = endless();
  let [fed, ahead] = [0, 0];
  const run = batch({ queueSize: 4 }).stage((item) => {
    if (item !== "pushed") fed++;
    ahead = Math.max(ahead, source.pulled - fed);
    return turn();
  }).start({ keep: false });
  const pushes = range(500).map(() => run.push("pushed"));
  run.feed(source);
  await Promise.all(pushes);
  await run.abort();
  assert.ok(ahead < 12, `${ahead}`);
});

test(
  "the branches of an unordered run take turns in a pool",
  () =>
    withPool({ size: 1 }, async (workers) => {
      const slow = (item) => new Promise((resolve) => setTimeout(resolve, 1, item));
      const run = batch({ workers })
        .stage(slow, { when: (item) => item === "rare" })
        .stage(slow, { from: "input", when: (item) => item === "busy" })
        .start({ ordered: false, keep: false });
      const clients = producers(200, () => run.submit("busy"));
      await until(() => run.stats().succeeded > 50);
      assert.equal(await run.submit("rare"), "rare");
      await Promise.allSettled([run.abort(), clients]);
    }),
  { deadline: 20_000 },
);

for (const ordered of [true, false]) {
  test(`a synchronous and an asynchronous feed share the room (ordered: ${ordered})`, async () => {
    const [given, counts] = [{ sync: 0, async: 0 }, { sync: 0, async: 0 }];
    const run = batch().chunk(100)
      .stage((items) => turn().then(() => items.forEach((item) => counts[item]++)))
      .start({ ordered, keep: false });
    run.feed((function* () {
      for (;; given.sync++) yield "sync";
    })());
    run.feed((async function* () {
      for (;; given.async++) yield "async";
    })());
    await until(() => counts.sync + counts.async > 20_000);
    await run.abort();
    assert.ok(counts.sync > 4000 && counts.async > 4000, JSON.stringify(counts));
    assert.ok(given.sync + given.async < counts.sync + counts.async + 5000, JSON.stringify(given));
  });
}
