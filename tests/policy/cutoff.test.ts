import assert from "node:assert/strict";
import { batch, proxy, RunError } from "../../mod.ts";
import { gate, idle, range, test } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

testBoth("a worker starts nothing after the failure that ends the run", async (isolation) => {
  const { results } = await batch().stage((n) => n === 9000 ? null.x : n, { workers: 1, isolation })
    .run(range(20_000), { maxFailures: 1 }).catch((error) => error);
  assert.deepEqual(results.map(({ index }) => index), range(9001));
});

testBoth(
  "calls that wait in a worker are recalled when another stage ends the run",
  async (isolation) => {
    const [blocked, failed] = [gate(), gate()];
    const started = [];
    const tell = proxy((n) => (started.push(n), blocked.open(), failed));
    const error = await batch()
      .stage((n) => n < 5000 ? n : tell(n), { workers: 1, isolation, capture: { tell } })
      .stage((n) => n === 4990 ? blocked.then(() => null.x) : n)
      .run(range(9000), { maxFailures: 1, on: { failure: failed.open } }).catch((error) => error);
    assert.ok(error instanceof RunError);
    assert.deepEqual([started, error.results.length], [[5000], 4991]);
  },
);

/** Item 5 fails after the others have passed the first stage, in this order. */
function failingLate(order) {
  const holds = range(10).map(gate);
  const pipeline = batch().stage((n) => holds[n].then(() => n === 5 ? null.x : n), {
    concurrency: 10,
  });
  return { pipeline, go: () => [...order, 5].forEach((n) => holds[n].open()) };
}

for (const ordered of [true, false]) {
  for (
    const shape of [
      "an open chunk",
      "closed chunks that wait",
      "chunks of chunks",
      "a custom stage's chunks",
    ]
  ) {
    test(`of ${shape}, the earlier items go on and the later ones do not, ordered: ${ordered}`, async () => {
      const { pipeline, go } = failingLate([0, 1, 9, 2, 8, 7, 3, 6, 4]);
      const failed = gate();
      const saved = [];
      const save = async (rows) => (await failed, saved.push(...rows.flat()));
      const chunked = pipeline.chunk(
        shape === "an open chunk" ? 100 : shape === "chunks of chunks" ? 1 : 2,
      );
      const whole = shape === "chunks of chunks"
        ? chunked.chunk(2).stage(save)
        : shape === "a custom stage's chunks"
        ? chunked.pipe(async function* (chunks) {
          for await (const rows of chunks) yield await save(rows);
        })
        : chunked.stage(save);
      const running = whole.run(range(10), {
        maxFailures: 1,
        ordered,
        on: { failure: failed.open, start: () => void idle().then(go) },
      });
      if (ordered) failed.open();
      await assert.rejects(running, RunError);
      assert.deepEqual(saved.sort(), range(5));
    });
  }
}

for (const fails of [false, true]) {
  test(`what is cut out of a chunk has no part in its ${fails ? "failure" : "result"}`, async () => {
    const { pipeline, go } = failingLate([0, 1, 9, 2, 8, 7, 3, 6, 4]);
    const failed = gate();
    const run = pipeline.chunk(2).stage(async (rows) => {
      await failed;
      if (fails) throw new Error("not saved");
      return rows;
    }).start({
      maxFailures: 1,
      ordered: false,
      deadLetters: true,
      on: { failure: failed.open, start: () => void idle().then(go) },
    });
    const answers = range(5).map((n) => run.submit(n).catch(({ message }) => message));
    for (const n of [5, 6, 7, 8, 9]) run.push(n);
    run.close();
    const { results } = await run.results().then(assert.fail, (error) => error);
    assert.deepEqual(results.map(({ index }) => index), [5]);
    assert.deepEqual(
      await Promise.all(answers),
      fails ? range(5).map(() => "not saved") : [[0, 1], [0, 1], [2], [3], [4]],
    );
    const letters = run.deadLetters.list().map(({ input }) => input);
    assert.deepEqual(letters.sort(), fails ? range(6) : [5]);
  });
}

test("a call in flight that fails after the cut-off is reported, and not retried", async () => {
  const [begun, failed] = [gate(), gate()];
  const { results } = await batch().stage(async (n) => {
    await (n === 0 ? begun : (begun.open(), failed));
    throw new Error(`no ${n}`);
  }, { concurrency: 2, retry: { delay: 0, when: ({ message }) => message !== "no 0" } })
    .run([0, 1], { maxFailures: 1, on: { failure: failed.open } }).catch((error) => error);
  assert.deepEqual(results.map(({ error, attempts }) => [error.message, attempts]), [["no 0", 1], [
    "no 1",
    1,
  ]]);
});
