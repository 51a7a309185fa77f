import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { endless, places } from "../support/places.ts";
import { gate, idle, range, test, until } from "../support/test.ts";

const pick = (object, names) =>
  Object.fromEntries(names.split(" ").map((name) => [name, object[name]]));

for (const [place, options] of Object.entries(places)) {
  test(`the counters add up, ${place}`, async () => {
    const stats = await batch({ name: "sums" })
      .filter((n) => n % 5)
      .stage(function* (n, { attempt }) {
        if (n === 1 || n === 2 && attempt === 1) throw new TypeError(`no ${n}`);
        yield* [n, n];
      }, { ...options, name: "twice", retry: { attempts: 2, delay: 0 } })
      .chunk(4)
      .drain(range(10));
    assert.deepEqual(pick(stats, "name state total received completed succeeded failed dropped"), {
      name: "sums",
      state: "done",
      total: 10,
      received: 10,
      completed: 10,
      succeeded: 4,
      failed: 1,
      dropped: 2,
    });
    assert.deepEqual(
      stats.stages.map((stage) =>
        Object.values(pick(stage, "received emitted failed dropped retries busy queued"))
      ),
      [
        [10, 8, 0, 2, 0, 0, 0],
        [8, 14, 1, 0, 2, 0, 0],
        [14, 4, 0, 0, 0, 0, 0],
      ],
    );
    assert.deepEqual(pick(stats.stages[1], "from isolation workers slots queueSize"), {
      from: ["stage1"],
      isolation: options.isolation ?? "main",
      workers: options.workers ?? 0,
      slots: options.workers ?? 1,
      queueSize: 1000,
    });
  });
}

test("a snapshot shows what is running and waiting, and does not change afterwards", async () => {
  const hold = gate();
  const run = batch().stage(() => hold, { concurrency: 2 }).start();
  for (const n of range(7)) run.push(n);
  await until(() => run.stats().stages[0].busy === 2);
  const during = run.stats();
  hold.open();
  await run.results();
  assert.deepEqual(pick(during, "state total received completed"), {
    state: "running",
    total: null,
    received: 7,
    completed: 0,
  });
  assert.deepEqual(pick(during.stages[0], "busy queued maxQueued"), {
    busy: 2,
    queued: 5,
    maxQueued: 5,
  });
  assert.deepEqual(pick(run.stats(), "state total completed"), {
    state: "done",
    total: 7,
    completed: 7,
  });
});

test("the most that ever waited is remembered after the end", async () => {
  const hold = gate();
  const run = batch().stage(() => hold).start();
  for (const n of range(7)) run.push(n);
  await idle();
  hold.open();
  await run.results();
  assert.ok(run.stats().stages[0].maxQueued >= 6);
});

test("total is known at once for a source with a length, and never for an endless one", async () => {
  for (const [source, total] of [[range(5000), 5000], [new Set([1]), 1], [endless(), null]]) {
    const run = batch().stage(() => gate()).start();
    run.feed(source);
    run.close();
    await until(() => run.stats().stages[0].busy === 1);
    assert.equal(run.stats().total, total);
    await run.abort();
  }
});

test("statistics survive JSON before, during and after a run", async () => {
  const run = batch({ queueSize: 0 }).stage((n) => 1 / n, { concurrency: Infinity }).chunk(2)
    .start();
  const snapshots = [run.stats()];
  await Promise.all([run.submit(0), run.submit(1)]);
  snapshots.push(run.stats());
  await run.stop();
  for (const stats of [...snapshots, run.stats()]) {
    assert.deepEqual(JSON.parse(JSON.stringify(stats)), stats);
  }
});

test("the clock stops at the end, and waiting is measured apart from running", async () => {
  const held = [];
  const run = batch().stage(async () => {
    // By then every item is in the queue.
    await idle();
    const began = performance.now();
    await until(() => performance.now() - began >= 10);
    held.push(performance.now() - began);
  }).stage((x) => x).start();
  run.feed(range(5));
  await run.results();
  const { elapsed, stages: [{ waiting, running, utilisation }] } = run.stats();
  const ended = performance.now();
  await until(() => performance.now() - ended >= 5);
  assert.equal(run.stats().elapsed, elapsed);

  const sum = (times) => times.reduce((a, b) => a + b, 0);
  const waited = held.map((_, n) => sum(held.slice(0, n)));
  assert.ok(running.mean >= sum(held) / 5, `${running.mean} for ${held}`);
  assert.ok(running.mean * 5 <= elapsed, `${running.mean} of ${elapsed}`);
  assert.ok(waiting.mean >= sum(waited) / 5, `${waiting.mean} for ${waited}`);
  assert.ok(utilisation > 0 && utilisation <= 1);
});

test("failures are grouped by stage and kind, the most frequent first", async () => {
  const refused = Object.assign(new Error("refused"), { code: "ECONNREFUSED" });
  const { errors } = await batch().stage((error) => Promise.reject(error), { name: "call" })
    .drain([new TypeError("x".repeat(900)), refused, refused]);
  assert.deepEqual(errors, [
    {
      stage: "call",
      kind: "network",
      count: 2,
      sample: { index: 1, name: "Error", message: "refused" },
    },
    {
      stage: "call",
      kind: "validation",
      count: 1,
      sample: { index: 0, name: "TypeError", message: "x".repeat(500) },
    },
  ]);
});

for (const ordered of [true, false]) {
  const splits = {
    "a generator": (slow) =>
      batch().stage(function* (n) {
        yield* [n, n];
      }).stage(slow, { concurrency: 2 }),
    "branches": (slow) => batch().stage(slow).stage((n) => n, { from: "input" }),
  };
  for (const [name, build] of Object.entries(splits)) {
    test(`an input is completed with the last of its values (${name}, ordered: ${ordered})`, async () => {
      const hold = gate();
      const run = build((n) => n < 3 ? n : hold).start({ ordered });
      run.feed(range(20));
      await until(() => run.stats().stages.some(({ queued }) => queued >= 16));
      await idle();
      assert.equal(run.stats().completed, 3);
      hold.open();
      await run.results();
      assert.equal(run.stats().completed, 20);
    });
  }

  for (const depth of [1, 2]) {
    test(`maxFailures counts each input of a dropped chunk (depth ${depth}, ordered: ${ordered})`, async () => {
      const hold = gate();
      const chunks = depth === 1 ? batch().chunk(10) : batch().chunk(5).chunk(2);
      let stats;
      const draining = chunks.stage(() => hold.then(() => assert.fail()))
        .drain(range(100), { ordered, maxFailures: 1, on: { end: (end) => stats = end.stats } });
      await idle();
      hold.open();
      await assert.rejects(draining, /maxFailures/);
      assert.deepEqual(pick(stats, "failed dropped"), { failed: 1, dropped: 90 });
    });
  }
}

for (const [place, options] of Object.entries(places)) {
  for (const more of [{}, { cache: { key: (n) => n >> 1 } }]) {
    test(`calls that a pause holds count as queued, ${place} (${Object.keys(more)})`, async () => {
      const run = batch().stage((n) => new Promise((done) => setTimeout(done, 1, n)), {
        ...options,
        ...more,
      }).start();
      run.feed(range(900));
      await until(() => run.stats().succeeded >= 20);
      run.pause();
      await until(() => run.stats().stages[0].busy === 0);
      const { received, emitted, queued } = run.stats().stages[0];
      assert.ok(queued >= received - emitted && emitted < 900);
      await run.abort();
    });
  }
}
