import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { brief, endless } from "../support/places.ts";
import { gate, idle, range, runScript, test } from "../support/test.ts";

const same = (x) => x;
const picky = batch().stage((n) => n === 1 ? Promise.reject(new Error("one")) : n, {
  name: "picky",
});

test("start and end are awaited, around setup, the items and teardown", async () => {
  const log = [];
  const slowly = (entry) => () => idle().then(() => log.push(entry));
  await batch().stage(() => log.push("item"), {
    setup: () => log.push("setup"),
    teardown: slowly("teardown"),
  })
    .run([1], {
      on: { start: slowly("start"), end: slowly("end"), stageEnd: () => log.push("stageEnd") },
    });
  assert.deepEqual(log, ["start", "setup", "item", "stageEnd", "teardown", "end"]);
});

test("start and end tell which run it is and how it went", async () => {
  const heard = [];
  const on = { start: (event) => heard.push(event), end: (event) => heard.push(event) };
  await picky.run(range(3), { name: "nightly", on });
  await assert.rejects(picky.values(range(3), { on }), /one/);
  const [start, end, , failed] = heard;
  assert.deepEqual(start, { id: end.stats.id, name: "nightly" });
  assert.deepEqual([end.stats.state, end.stats.succeeded, end.error], ["done", 2, undefined]);
  assert.deepEqual([failed.stats.state, failed.error.message], ["aborted", "one"]);
});

test("result hears every result in order and failure the failed ones, also in drain()", async () => {
  const [results, failures] = [[], []];
  await picky.drain(range(3), {
    on: { result: (r) => results.push(r), failure: (r) => failures.push(r) },
  });
  assert.deepEqual([brief(results), brief(failures)], [[0, "!one", 2], ["!one"]]);
});

test("stageEnd comes once for each stage, as soon as it has finished its last item", async () => {
  const firstEnded = gate();
  const ended = [];
  await batch().stage(same, { name: "a" }).chunk({ name: "b", size: 2 }).stage((_) => firstEnded, {
    name: "c",
  })
    .run(range(3), {
      on: { stageEnd: ({ stage, stats }) => firstEnded.open(ended.push([stage, stats.emitted])) },
    });
  assert.deepEqual(ended, [["a", 3], ["b", 2], ["c", 2]]);
});

test("stageEnd does not wait for a later stage that keeps the thread busy", async () => {
  let [calls, callsAtEnd] = [0, Infinity];
  const stageEnd = () => callsAtEnd = Math.min(callsAtEnd, calls);
  await batch().stage((n) => Promise.resolve(n), { concurrency: 300 }).stage(() => {
    calls++;
    for (const ends = performance.now() + 2; performance.now() < ends && calls < callsAtEnd;);
  }).drain(range(300), { on: { stageEnd } });
  assert.ok(callsAtEnd < 300);
});

test("stageEnd waits for the items that a later stage feeds back", async () => {
  const ended = [];
  await batch().stage(same).stage((n, ctx) => idle().then(() => n < 3 && ctx.push(n + 1)))
    .run([0], { on: { stageEnd: ({ stats }) => ended.push(stats.received) } });
  assert.deepEqual(ended, [4, 4]);
});

test("workers are announced as they start and exit, before the end", async () => {
  const log = [];
  const note = (name) => ({ stage, pid, error }) => log.push([name, stage, typeof pid, error]);
  await batch().stage(same, { workers: 1, isolation: "process" })
    .run([1], {
      on: { workerStart: note("start"), workerExit: note("exit"), end: () => log.push("end") },
    });
  assert.deepEqual(log, [["start", "same", "number", undefined], [
    "exit",
    "same",
    "undefined",
    undefined,
  ], "end"]);
});

test("listeners of the batch, of the run's options and of on() are all called", async () => {
  const log = [];
  const run = batch({ on: { start: () => log.push("batch") } }).stage(same).start({
    on: { start: () => log.push("run") },
  });
  run.on("start", () => log.push("on"));
  await run.stop();
  assert.deepEqual(log, ["batch", "run", "on"]);
});

test("a listener may remove itself, twice over, without disturbing the others", async () => {
  const run = batch().stage(same).start();
  const [once, always] = [[], []];
  const remove = run.on("result", ({ value }) => (once.push(value), remove(), remove()));
  run.on("result", ({ value }) => always.push(value));
  run.feed(range(3));
  await run.results();
  assert.deepEqual([once, always], [[0], [0, 1, 2]]);
});

test("a listener may push, close and read the statistics", async () => {
  for (const ordered of [true, false]) {
    const run = batch({ queueSize: 1 }).stage(same).start({ ordered });
    const ended = gate();
    run.on("result", ({ value }) => run.stats().succeeded < 5 ? run.push(value + 1) : run.close());
    run.on("end", ended.open);
    run.push(0);
    await ended;
    assert.deepEqual(brief(await run.results()), range(5));
  }
});

test("a listener may return the promise of stop() or abort()", async () => {
  for (const [way, state] of [["stop", "done"], ["abort", "aborted"]]) {
    const run = batch().stage(same).start();
    run.on("result", () => run[way]());
    await run.feed(endless()).catch(() => {});
    await run.results().catch(() => {});
    assert.equal(run.stats().state, state);
  }
}, { deadline: 10_000 });

test("a listener's error goes to listenerError, and no item is lost", async () => {
  const errors = [];
  const results = await picky.run(range(3), {
    on: {
      start: () => Promise.reject(new Error("async")),
      failure: () => assert.fail("sync"),
      end: () => Promise.reject("text"),
      listenerError: ({ event, error }) => errors.push([event, error.message]),
    },
  });
  assert.deepEqual(brief(results), [0, "!one", 2]);
  assert.deepEqual(errors, [["start", "async"], ["failure", "sync"], ["end", "text"]]);
});

test("with nobody to hear it, a listener's first error is a warning, and the results stand", async () => {
  const { code, stdout, stderr } = await runScript(`
    import { batch } from "millrace";
    const result = ({ index }) => {
      throw new Error("at item " + index);
    };
    console.log(String(await batch().stage((n) => n).values([4, 5, 6], { on: { result } })));
  `);
  assert.deepEqual([code, stdout], [0, "4,5,6\n"]);
  assert.match(stderr, /"result".*at item 0/);
  assert.doesNotMatch(stderr, /at item [12]/);
});

test("an async listener's error about the last item is still reported", async () => {
  const heard = gate();
  const result = () => idle().then(() => assert.fail("late"));
  await picky.run([0], { on: { result, listenerError: heard.open } });
  assert.equal((await heard).error.message, "late");
});

test("a listener's error does not hide why the run ended", async () => {
  const on = { end: () => assert.fail("listener"), listenerError() {} };
  await assert.rejects(picky.values([1], { on }), /one/);
});

test("stageStart comes once for each stage, before its first item or else before its end", async () => {
  const log = [];
  const noting = (name) => (item) => (log.push(name), item);
  await batch()
    .stage(noting("a"), { name: "a" })
    .chunk({ size: 5, name: "group" })
    .pipe(async function* (chunks) {
      for await (const chunk of chunks) yield noting("custom")(chunk);
    }, { name: "custom" })
    .filter(() => false, { name: "none" })
    .stage(noting("idle"), { name: "idle" })
    .run([1, 2], {
      on: {
        stageStart: ({ stage }) => log.push(`+${stage}`),
        stageEnd: ({ stage }) => log.push(`-${stage}`),
      },
    });
  for (const [stage, calls] of Object.entries({ a: 2, group: 0, custom: 1, none: 0, idle: 0 })) {
    assert.deepEqual(
      log.filter((entry) => entry.replace(/^[+-]/, "") === stage),
      [`+${stage}`, ...Array(calls).fill(stage), `-${stage}`],
    );
  }
  assert.ok(
    log.indexOf("+custom") > log.lastIndexOf("a"),
    "a stage begins only when an item comes",
  );
});
