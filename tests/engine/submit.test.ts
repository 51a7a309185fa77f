import assert from "node:assert/strict";
import { batch, RunError } from "../../mod.ts";
import { brief, places } from "../support/places.ts";
import { gate, range, test, whenIdle } from "../support/test.ts";

for (const [place, options] of Object.entries(places)) {
  test(`each submit gets its own value or error, and no result is kept, ${place}`, async () => {
    const run = batch().stage((n) => {
      if (n % 7 === 0) throw new RangeError(`no ${n}`);
      return -n;
    }, { ...options, queueSize: 4 }).start({ ordered: false });
    const answers = await Promise.all(range(100).map((n) => run.submit(n).catch(String)));
    assert.deepEqual(answers, range(100).map((n) => n % 7 ? -n : `RangeError: no ${n}`));
    assert.deepEqual(await run.results(), []);
  });
}

for (const ordered of [true, false]) {
  test(`submit ${ordered ? "waits" : "never waits"} for earlier items with ordered: ${ordered}`, async () => {
    const hold = gate();
    const run = batch().stage((n) => n ? n : hold.then(() => n), { concurrency: 2 }).start({
      ordered,
    });
    const answers = [];
    const submits = [0, 1].map((n) => run.submit(n).then((value) => answers.push(value)));
    await (ordered ? whenIdle(() => answers.length) : submits[1]);
    hold.open();
    await Promise.all(submits);
    assert.deepEqual(answers, ordered ? [0, 1] : [1, 0]);
    await run.stop();
  });
}

test("submit gives the first of several values, and the others are still worked on", async () => {
  const seen = [];
  const run = batch().stage(function* (n) {
    yield* [n, n + 1];
  }).stage((n) => (seen.push(n), n)).start();
  assert.equal(await run.submit(5), 5);
  assert.deepEqual([await run.results(), seen], [[], [5, 6]]);
});

test("submit of an item that is dropped rejects with a RunError", async () => {
  const droppers = [
    batch().filter(() => false),
    batch().stage(function* () {}),
    batch().stage((x) => x, { when: () => false }),
  ];
  for (const dropper of droppers) {
    const run = dropper.start();
    await assert.rejects(
      run.submit(1),
      (error) => error instanceof RunError && /dropped/.test(error.message),
    );
    await run.stop();
  }
});

test("submits in one chunk share its value or its error", async () => {
  const run = batch().chunk(2).stage(([a, b]) => a ? a + b : Promise.reject(new Error("zero")))
    .start();
  const answers = await Promise.all(
    [1, 2, 0, 4].map((n) => run.submit(n).catch(({ message }) => message)),
  );
  assert.deepEqual(answers, [3, 3, "zero", "zero"]);
  assert.deepEqual(await run.results(), []);
});

test("submit works through a join and a custom stage, beside pushed items whose results are kept", async () => {
  const run = batch().stage((n) => n + 1, { name: "a" }).stage((n) => n * 2, {
    name: "b",
    from: "input",
  })
    .stage(({ a, b }) => `${a} ${b}`, { needs: ["a", "b"] })
    .pipe(async function* (items) {
      yield* items;
    })
    .start();
  run.push(1);
  assert.deepEqual(await Promise.all([run.submit(2), run.submit(3)]), ["3 4", "4 6"]);
  assert.deepEqual(brief(await run.results()), ["2 2"]);
});

test("a stage may submit to its own unordered run while it has slots to spare", async () => {
  const run = batch().stage(async (n) => n ? n + await run.submit(n - 1) : 0, { concurrency: 8 })
    .start({ ordered: false });
  assert.equal(await run.submit(4), 10);
  await run.stop();
});
