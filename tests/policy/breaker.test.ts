import assert from "node:assert/strict";
import { batch, breaker, CircuitOpenError } from "../../mod.ts";
import { fakeClock } from "../support/clock.ts";
import { places } from "../support/places.ts";
import { gate, idle, range, sleep, test, until } from "../support/test.ts";
import { occupy, withPool } from "../support/workers.ts";

const obey = (order) => order === "fail" ? Promise.reject(new Error("down")) : order;
const outcomes = (results) =>
  results.map((r) => r.ok ? "ok" : r.error instanceof CircuitOpenError ? "open" : "fail");

for (const [place, options] of Object.entries(places)) {
  test(`a breaker opens after five consecutive failures and fails fast, ${place}`, async () => {
    const orders = [...Array(4).fill("fail"), "ok", ...Array(5).fill("fail")];
    const results = await batch().stage(obey, {
      ...options,
      workers: options.workers && 1,
      breaker: {},
    }).run([...orders, "ok", "ok"]);
    assert.deepEqual(outcomes(results), [...orders, "open", "open"]);
    assert.equal(results.at(-1).error.cause.message, "down");
    assert.match(results.at(-1).error.message, /"obey".*5 consecutive.* \d{5} ms/);
  });
}

test("after the cooldown one probe goes through, and its success closes the breaker", async () => {
  const clock = fakeClock();
  const states = [];
  const run = batch().stage(obey, { concurrency: 4, breaker: { threshold: 1, cooldown: 10 } })
    .start({
      ...clock.options,
      ordered: false,
      on: { breaker: ({ stage, state }) => states.push(`${stage} ${state}`) },
    });
  await assert.rejects(run.submit("fail"), /down/);
  await clock.advance(9);
  await assert.rejects(run.submit("early"), CircuitOpenError);
  await clock.advance(1);
  const answer = gate();
  const probe = run.submit(answer);
  await assert.rejects(run.submit("ok"), {
    name: "CircuitOpenError",
    message: /probe is under way/,
  });
  answer.open("up");
  assert.equal(await probe, "up");
  assert.deepEqual(await Promise.all([run.submit("a"), run.submit("b")]), ["a", "b"]);
  await run.stop();
  assert.deepEqual(states, ["obey open", "obey half-open", "obey closed"]);
});

test("a failed probe opens it again at once, and a closed one counts afresh", async () => {
  const states = [];
  await batch().stage(obey, { breaker: { threshold: 2, cooldown: 0 } })
    .run(["fail", "fail", "fail", "ok", "fail", "ok"], {
      on: { breaker: ({ state }) => states.push(state) },
    });
  assert.deepEqual(states, ["open", "half-open", "open", "half-open", "closed"]);
});

test("a shared breaker spans stages and runs, while options give each run its own", async () => {
  const shared = breaker({ threshold: 2 });
  const [first, second] = [
    batch().stage(obey, { breaker: shared }),
    batch().stage((x) => obey(x), { breaker: shared }),
  ];
  await first.run(["fail"]);
  assert.equal(shared.state, "closed");
  await second.run(["fail"]);
  assert.deepEqual([shared.state, outcomes(await first.run(["ok"]))], ["open", ["open"]]);
  const own = batch().stage(obey, { breaker: { threshold: 1 } });
  await own.run(["fail"]);
  assert.deepEqual(outcomes(await own.run(["ok"])), ["ok"]);
});

test("a success that began before it opened does not close it", async () => {
  const shared = breaker({ threshold: 1 });
  const slow = gate();
  const running = batch().stage(obey, { concurrency: 2, breaker: shared }).run([slow, "fail"]);
  await until(() => shared.state === "open");
  slow.open();
  assert.deepEqual([outcomes(await running), shared.state], [["ok", "fail"], "open"]);
});

test("a probe whose run is aborted leaves the way free for another", async () => {
  const shared = breaker({ threshold: 1, cooldown: 0 });
  const guarded = batch().stage(obey, { breaker: shared });
  const run = guarded.start();
  run.push("fail");
  run.push(gate());
  await until(() => shared.state === "half-open");
  await run.abort();
  assert.deepEqual([outcomes(await guarded.run(["ok"])), shared.state], [["ok"], "closed"]);
});

test("every attempt counts, timeouts too, and a fallback covers an open breaker", async () => {
  let calls = 0;
  const values = await batch().stage(() => (calls++, gate()), {
    timeout: 2,
    retry: { attempts: 4, delay: 0 },
    breaker: { threshold: 2 },
    fallback: (_, error) => error.name,
  }).values(range(2));
  assert.deepEqual([values, calls], [["CircuitOpenError", "CircuitOpenError"], 2]);
});

test("a call that a pause holds back is not the probe that other runs wait for", async () => {
  const clock = fakeClock();
  const shared = breaker({ threshold: 1, cooldown: 20, ...clock.options });
  const stages = batch().stage(obey, { breaker: shared, rateLimit: { count: 1, per: 100 } });
  const paused = stages.start(clock.options);
  paused.push("fail");
  await until(() => shared.state === "open");
  await clock.advance(30);
  paused.push("held");
  await clock.advance(5);
  paused.pause();
  assert.deepEqual(outcomes(await stages.run(["probe"], clock.options)), ["ok"]);
  paused.resume();
  assert.deepEqual(outcomes(await clock.finish(paused.results())), ["fail", "ok"]);
});

for (const limit of [{}, { rateLimit: { count: 99, per: 1 } }]) {
  test(`nor is one that a pause takes back from a busy pool (${Object.keys(limit)})`, () =>
    withPool(1, async (workers) => {
      const shared = breaker({ threshold: 1, cooldown: 1 });
      const paused = batch().stage(obey, { workers, breaker: shared, ...limit }).start();
      await assert.rejects(paused.submit("fail"), /down/);
      const release = await occupy(workers);
      try {
        await sleep(2);
        paused.push("held");
        await until(() => shared.state === "half-open");
        paused.pause();
        const other = await batch().stage(obey, { breaker: shared }).run(["probe"]);
        assert.deepEqual(outcomes(other), ["ok"]);
      } finally {
        await Promise.all([release(), paused.stop()]);
      }
    }));
}

test("a breaker that a nested run shares closes again, and reopens at the next failure", async () => {
  const clock = fakeClock();
  const shared = breaker({ threshold: 2, cooldown: 20, ...clock.options });
  const inner = batch().stage(obey, { breaker: shared });
  const outer = batch().stage((order) => inner.values([order]), { breaker: shared });
  await inner.run(["fail", "fail"]);
  await clock.advance(30);
  assert.deepEqual(outcomes(await outer.run(["a", "b"])), ["open", "ok"]);
  await inner.run(["fail", "fail"]);
  await clock.advance(30);
  assert.deepEqual(outcomes(await outer.run(["fail", "fail", "c"])), ["open", "fail", "open"]);
});

const wrappings = {
  "two causes deep": (error) => new Error("a", { cause: new Error("b", { cause: error }) }),
  "in an AggregateError": (error) => new AggregateError([error]),
  "as a copy": ({ name, message }) => Object.assign(new Error(message), { name }),
};

for (const [how, wrap] of Object.entries(wrappings)) {
  test(`so it does if the nested run's refusal comes ${how}`, async () => {
    const clock = fakeClock();
    const shared = breaker({ threshold: 1, cooldown: 20, ...clock.options });
    const inner = batch().stage(obey, { breaker: shared });
    const nested = (order) => inner.values([order]).catch((error) => Promise.reject(wrap(error)));
    await inner.run(["fail"]);
    await clock.advance(30);
    await batch().stage(nested, { breaker: shared }).run(["a"]);
    assert.equal(shared.state, "closed");
  });
}

test("a probe that another breaker refuses opens its own again", async () => {
  const clock = fakeClock();
  const [own, other] = [20, 999].map((cooldown) =>
    breaker({ threshold: 1, cooldown, ...clock.options })
  );
  const inner = batch().stage(obey, { breaker: other });
  const outer = batch().stage((order) => inner.values([order]), { breaker: own });
  await outer.run(["fail"]);
  await clock.advance(30);
  await outer.run(["a"]);
  assert.equal(own.state, "open");
});

test("a probe that has yielded closes the breaker, although its reader stalls", async () => {
  const clock = fakeClock();
  const shared = breaker({ threshold: 1, cooldown: 20, ...clock.options });
  const plain = batch().stage(obey, { breaker: shared });
  await plain.run(["fail"]);
  await clock.advance(30);
  const stalled = batch().stage(function* () {
    for (;;) yield "page";
  }, { breaker: shared }).stream([0])[Symbol.asyncIterator]();
  await stalled.next();
  const other = await plain.run(["a"]);
  await stalled.return();
  assert.deepEqual(outcomes(other), ["ok"]);
});

for (const limit of [{}, { rateLimit: { count: 99, per: 1 } }]) {
  for (const how of ["pause", "abort"]) {
    test(`no probe starts after its listener calls ${how} (${Object.keys(limit)})`, async () => {
      const [clock, calls] = [fakeClock(), []];
      const run = batch().stage((n) => calls.push(n) === 1 ? assert.fail() : n, {
        ...limit,
        breaker: { threshold: 1, cooldown: 10 },
      }).start(clock.options);
      const stop = run.on("breaker", ({ state }) => void (state === "half-open" && run[how]()));
      await assert.rejects(run.submit(1));
      await clock.advance(11);
      const probe = run.submit(2).catch(() => "aborted");
      await idle();
      assert.deepEqual(calls, [1]);
      stop();
      run.resume();
      assert.equal(await probe, how === "pause" ? 2 : "aborted");
      await run.abort();
    });
  }
}
