import assert from "node:assert/strict";
import { batch, ConfigError } from "../../mod.ts";
import { brief } from "../support/places.ts";
import { test } from "../support/test.ts";

const router = batch().stage((n, ctx) => ctx.to(n > 9 ? "high" : "low", n), { name: "route" });

test("a second reader of a router that has no from is refused, and the batch stays usable", async () => {
  const first = router.stage((n) => `high ${n}`, { queues: "high" });
  assert.throws(
    () => first.stage((n) => `low ${n}`, { queues: "low" }),
    (error) => error instanceof ConfigError && error.message.includes('{ from: "route" }'),
  );
  const both = first.stage((n) => `low ${n}`, { queues: "low", from: "route" });
  assert.deepEqual(await both.values([10, 1]), ["high 10", "low 1"]);
});

test("a reader that may route again is allowed, and an item with no reader is told about from", async () => {
  const results = await router.stage((n, ctx) => ctx.to("low", -n), { queues: "high" })
    .stage((n) => n, { name: "last", queues: "low" }).run([10, 1]);
  assert.equal(brief(results)[0], -10);
  assert.match(brief(results)[1], /"last" lists that queue.*\{ from: "route" \}/);
});

test("batches that are built on one batch do not see each other's stages", async () => {
  const start = batch().stage((n) => n + 1);
  const [double, negate] = [(n) => n * 2, (n) => -n].map((fn) => start.stage(fn, { name: "next" }));
  assert.deepEqual([await double.values([1]), await negate.values([1])], [[4], [-2]]);
  assert.throws(() => start.stage((n) => n, { from: "next" }), ConfigError);
});

test("the mistake is also found behind a reader that destructures its item", () => {
  const first = router.stage(({ length }) => length, { queues: "high" });
  assert.throws(() => first.stage((n) => n, { queues: "low" }), /from: "route"/);
});
