import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { batch, RunError } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { collect, endless, places } from "../support/places.ts";
import { gate, idle, range, test, until, whenIdle } from "../support/test.ts";

const reason = new Error("enough");
const isReason = (error) => error === reason;

for (const [place, options] of Object.entries(places)) {
  test(`an abort rejects with the signal's reason though calls never end, ${place}`, async () => {
    const controller = new AbortController();
    const source = endless();
    const running = batch().stage((n) => n === 0 ? n : new Promise(() => {}), options)
      .run(source, { signal: controller.signal, on: { result: () => controller.abort(reason) } });
    await assert.rejects(running, isReason);
    assert.ok(source.closed);
  });
}

test("an abort reaches every call's ctx.signal, and a late rejection is ignored", async () => {
  const signals = [];
  const run = batch().stage((_, { signal }) => {
    signals.push(signal);
    return new Promise((_, reject) =>
      signal.addEventListener("abort", () => reject(new Error("late")))
    );
  }, { concurrency: 3 }).start();
  run.feed(range(9));
  await until(() => signals.length === 3);
  await run.abort(reason);
  assert.deepEqual(signals.map((signal) => signal.reason), [reason, reason, reason]);
  await assert.rejects(run.results(), isReason);
});

test("a signal that is already aborted starts nothing, by every way to run", async () => {
  const source = endless();
  let setups = 0;
  const never = batch({ signal: AbortSignal.abort(reason) }).stage((x) => x, {
    setup: () => setups++,
  });
  for (const way of ["run", "values", "drain"]) await assert.rejects(never[way](source), isReason);
  await assert.rejects(collect(never.stream(source)), isReason);
  await assert.rejects(never.start().results(), isReason);
  assert.deepEqual([source.pulled, setups], [0, 0]);
});

test("a falsy reason still rejects, and no reason gives an AbortError", async () => {
  const same = batch().stage((x) => x);
  await assert.rejects(same.run([1], { signal: AbortSignal.abort(0) }), (error) => error === 0);
  const run = same.start();
  await run.abort();
  await assert.rejects(run.results(), { name: "AbortError" });
});

test("an abort settles every waiting push, submit, feed and reader", async () => {
  const run = batch({ queueSize: 1 }).stage(() => gate()).start();
  const waiting = [run.submit(0), run.submit(1), run.push(2), run.feed(endless()), collect(run)];
  const outcomes = Promise.allSettled(waiting);
  await until(() => run.stats().stages[0].busy === 1);
  await run.abort(reason);
  assert.deepEqual((await outcomes).map((outcome) => outcome.reason), waiting.map(() => reason));
  assert.throws(() => run.push(3), (error) => error instanceof RunError && error.cause === reason);
});

test("the first abort counts, and one after the end changes nothing", async () => {
  const aborted = batch().stage((x) => x).start();
  await Promise.all([aborted.abort(reason), aborted.abort(new Error("second"))]);
  await assert.rejects(aborted.results(), isReason);
  const ended = batch().stage((x) => x).start();
  ended.push(1);
  const results = await ended.results();
  await ended.abort();
  assert.deepEqual(await ended.results(), results);
});

test("after an abort a stream gives none of the results that were waiting", async () => {
  const controller = new AbortController();
  let read = 0;
  await assert.rejects(async () => {
    for await (
      const _ of batch().stage((x) => x).stream(endless(), { signal: controller.signal })
    ) {
      read++;
      await idle();
      controller.abort(reason);
    }
  }, isReason);
  assert.equal(read, 1);
});

test("a throw in the reader's loop cancels the run and comes out as it is", async () => {
  const source = endless();
  await assert.rejects(async () => {
    for await (const _ of batch().stage((x) => x).stream(source)) throw reason;
  }, isReason);
  assert.ok(source.closed);
});

test("break out of a live run cancels it", async () => {
  const run = batch().stage((x) => x).start();
  run.feed(endless());
  for await (const _ of run) break;
  assert.equal(run.stats().state, "aborted");
  assert.throws(() => run.push(1), /reader left/);
  await run.stop();
});

for (const where of ["source", "stage", "when", "key", "by", "result", "retry", "fallback"]) {
  for (const inline of [false, true]) {
    test(`an abort from inside ${where} starts no further call, inline: ${inline}`, async () => {
      const controller = new AbortController();
      const clock = fakeClock();
      let late = 0;
      const at = (place, n) => void (place === where && n === 5 && controller.abort(reason));
      const called = () => late += controller.signal.aborted ? 1 : 0;
      function* source() {
        for (let n = 0;; n++) yield (at("source", n), n);
      }
      const running = batch({ concurrency: 3 })
        .stage((n) => (called(), at("stage", n), n), { when: (n) => (at("when", n), true) })
        .stage((n) => (called(), Promise.reject(n)), {
          key: (n) => (at("key", n), n),
          retry: { attempts: 2, delay: 0 },
          fallback: (n) => (at("fallback", n), n),
        })
        .chunk({ size: 1, by: (n) => at("by", n) })
        .stage(called)
        .run(source(), {
          ...clock.options,
          inline,
          signal: controller.signal,
          on: {
            result: ({ index }) => at("result", index),
            retry: ({ index }) => at("retry", index),
          },
        });
      await assert.rejects(clock.finish(running), isReason);
      await clock.advance(1000);
      assert.equal(await whenIdle(() => late), 0);
    });
  }
}

test("a run takes its listener off a long-lived signal, however it ends", async () => {
  const { signal } = new AbortController();
  const picky = batch({ signal }).stage((n) => n ? Promise.reject(reason) : n);
  await picky.run([0]);
  await assert.rejects(picky.values([1]), isReason);
  for await (const _ of picky.stream(endless())) break;
  assert.equal(getEventListeners(signal, "abort").length, 0);
});

test("a reader that has left gets no more results, even of a run that had ended", async () => {
  const ended = gate();
  const reader = batch().stage((n) => n).stream([1, 2, 3], { on: { end: ended.open } })
    [Symbol.asyncIterator]();
  await reader.next();
  await ended;
  await reader.return();
  assert.equal((await reader.next()).done, true);
});

for (const how of ["abort", "stop"]) {
  test(`a listener of the end may call ${how}, and another caller waits for it`, async () => {
    const [begun, hold, log] = [gate(), gate(), []];
    const run = batch().stage((n) => n).start();
    run.on("end", () => run[how]().then(begun.open).then(() => hold).then(() => log.push("end")));
    run.close();
    await begun;
    const ended = run[how]().then(() => log.push("outside"));
    await idle();
    hold.open();
    await ended;
    assert.deepEqual(log, ["end", "outside"]);
  }, { deadline: 10_000 });
}
