/** Whose items pay when code that belongs to another stage, or to an earlier run, ends a pool's worker. */
import assert from "node:assert/strict";
import process from "node:process";
import { batch, proxy, transfer } from "../../mod.ts";
import { gate, range, settled, test, until } from "../support/test.ts";
import { failures, testBoth, withPool } from "../support/workers.ts";

testBoth(
  "an exit in one stage's synchronous call does not fail another stage's waiting calls",
  (isolation) =>
    withPool({ size: 1, isolation }, async (cores) => {
      const [waiting, released] = [gate(), gate()];
      let waits = 0;
      const run = batch({ workers: cores })
        .stage(async (item) => (item === "waits" && await wait(), item), {
          concurrency: 8,
          capture: { wait: proxy(() => (++waits === 5 && waiting.open(), released)) },
        })
        .stage((item) => item === "exits" ? process.exit(3) : item, { name: "parse" })
        .start({ ordered: false });
      await run.submit("warm");
      const others = Promise.all(range(5).map(() => run.submit("waits")));
      await waiting;
      await assert.rejects(run.submit("exits"), /stage "parse" exited with code 3/);
      released.open();
      assert.deepEqual(await others, range(5).map(() => "waits"));
      await run.stop();
    }),
);

test("a subprocess of a pool that is killed takes only one moved item with it", () =>
  withPool({ size: 1, isolation: "process" }, async (cores) => {
    const items = range(1500).map((n) => {
      const bytes = new Uint8Array(100);
      return transfer({ n, bytes }, [bytes.buffer]);
    });
    const results = await batch().stage(({ n }) => {
      while (n === 1010) process.kill(process.pid, "SIGKILL");
      return n;
    }, cores).run(items);
    assert.deepEqual(failures(results), [1010]);
  }));

const throwLater = (message) =>
  setTimeout(() => {
    throw new Error(message);
  });

testBoth(
  "an error that an earlier run has left does not fail a run that is in its setup",
  (isolation) =>
    withPool({ size: 1, isolation }, async (cores) => {
      const inSetup = gate();
      let setups = 0;
      await batch().stage(() => void wait().then(() => throwLater("left behind")), {
        workers: cores,
        capture: { throwLater, wait: proxy(() => inSetup) },
      }).values([0]);
      const values = await batch().stage((n) => n + 1, {
        workers: cores,
        capture: { begin: proxy(() => ++setups === 1 ? (inSetup.open(), gate()) : undefined) },
        setup: () => begin(),
      }).values([1]);
      assert.deepEqual([values, setups], [[2], 2]);
    }),
);

test("a setup's own uncaught error still fails its run in a worker that others have used", () =>
  withPool(1, async (cores) => {
    await batch().stage((n) => n, cores).values([0]);
    const failing = batch().stage((n) => n, {
      workers: cores,
      capture: { throwLater },
      setup: () => new Promise(() => throwLater("its own")),
    });
    await assert.rejects(failing.values([1]), /While starting.*its own/s);
  }));

test("a death while two stages load names both, since either may be the cause", () =>
  withPool(1, async (cores) => {
    const begun = gate();
    const failing = batch({ workers: cores })
      .stage((n) => n, {
        name: "waits",
        capture: { begin: proxy(begun.open) },
        setup: () => (begin(), new Promise(() => {})),
      })
      .stage((n) => n, {
        name: "exits",
        capture: { wait: proxy(() => begun) },
        setup: () => wait().then(() => process.exit(3)),
      });
    await assert.rejects(failing.values([1]), ({ message }) => {
      assert.match(
        message,
        /^While starting, a worker of stages "\w+" and "\w+" exited with code 3/,
      );
      return message.includes('"waits"') && message.includes('"exits"');
    });
  }));

test("a setup that outlives its run keeps other runs out of its worker until it ends", () =>
  withPool(2, async (cores) => {
    const [second, released] = [gate(), gate()];
    let setups = 0;
    const calls = [];
    const keyed = batch().stage((n) => note(n), {
      workers: cores,
      key: (n) => n,
      capture: { note: proxy((n) => void calls.push(n)) },
    });
    await keyed.drain(range(20));
    calls.length = 0;
    await batch().stage(() => wait(), {
      workers: cores,
      capture: {
        wait: proxy(() => second),
        begin: proxy(() => ++setups === 2 ? (second.open(), released) : undefined),
      },
      setup: () => begin(),
    }).drain(range(4));

    const done = keyed.drain(range(20));
    await until(() => calls.length > 0);
    assert.ok(await settled(() => calls.length, 200) < 20, "the second worker's keys wait");
    released.open();
    await done;
    assert.equal(calls.length, 20);
  }));
