// A busy branch or producer does not keep another one waiting.
import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { turn } from "../support/clock.ts";
import { endless } from "../support/places.ts";
import { test, until } from "../support/test.ts";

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
    const pushing = (async () => {
      for (;;) await run.push("pushed");
    })().catch(() => {});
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
