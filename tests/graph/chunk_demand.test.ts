// Which chunk closes under `maxWait: 0`, where the next stage has other chunks to do.
import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { turn } from "../support/clock.ts";
import { producers } from "../support/places.ts";
import { gate, idle, range, test, until } from "../support/test.ts";

const same = (item) => item;

for (const ordered of [true, false]) {
  test(`a busy key's full chunks do not starve a quiet key (ordered: ${ordered})`, async () => {
    let served = 0;
    const run = batch().chunk({ size: 10, by: same, maxWait: 0 })
      .stage(() => turn().then(() => ++served)).start({ ordered, keep: false });
    const clients = producers(50, () => run.submit("busy"));
    await until(() => served > 20);
    const before = served;
    const waited = await run.submit("quiet") - before;
    await Promise.allSettled([run.abort(), clients]);
    assert.ok(waited < 25, `${waited}`);
  }, { deadline: 10_000 });
}

for (const by of [undefined, (n) => n % 7]) {
  test(`an urgent item's chunk passes a backlog${by ? ", by key" : ""}`, async () => {
    const hold = gate();
    let served = 0;
    const run = batch().chunk({ size: 10, by, maxWait: 0 }).stage(() => hold.then(() => ++served))
      .start({ ordered: false });
    for (const n of range(503)) run.push(n);
    await idle();
    const urgent = run.submit(-1, { priority: 9 });
    await idle();
    hold.open();
    assert.equal(await urgent, 2);
    await run.stop();
  });
}

const key = ([first]) => first;
for (const options of [{ key }, { rateLimit: { count: 1, per: 1e6, key } }]) {
  test(
    `a key that waits holds up no other, and its chunk grows (${Object.keys(options)})`,
    async () => {
      const run = batch().chunk({ by: same, maxWait: 0 })
        .stage((chunk) => chunk[0] === "slow" ? gate() : chunk, { concurrency: 8, ...options })
        .start({ ordered: false });
      for (const _ of range(5)) await run.push("slow").then(idle);
      assert.deepEqual(await run.submit("fast"), ["fast"]);
      assert.equal(run.stats().stages[0].queued, 3);
      await run.abort();
    },
    { deadline: 10_000 },
  );
}

for (const priority of [0, 1]) {
  test(`chunks grow while the next stage's key is in use (priority: ${priority})`, async () => {
    const hold = gate();
    const run = batch().chunk({ by: (n) => n % 10, maxWait: 0 })
      .stage(() => hold, { concurrency: 8, key: () => "one for all" }).start({ ordered: false });
    for (const n of range(100)) await run.push(n, { priority }).then(turn);
    assert.equal(run.stats().stages[1].received, 3);
    await run.abort();
  });
}
