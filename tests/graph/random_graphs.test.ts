import assert from "node:assert/strict";
import process from "node:process";
import fc from "fast-check";
import { build, model, plain, stageArbitrary } from "../support/graphs.ts";
import { collect } from "../support/places.ts";
import { range, test } from "../support/test.ts";

const RUNS = Number(process.env.GRAPH_RUNS ?? 400);

const WAYS = {
  run: (pipeline, inputs) => pipeline.run(inputs),
  stream: (pipeline, inputs) => collect(pipeline.stream(inputs)),
  inline: (pipeline, inputs) => pipeline.run(inputs, { inline: true }),
  async live(pipeline, inputs) {
    const run = pipeline.start();
    const reading = collect(run);
    for (const input of inputs) await run.push(input);
    run.close();
    return await reading;
  },
};

/** Every third run has room for no value beyond those that keep it going. */
const memoryFor = (inputs) => inputs % 3 === 0 ? { queueMemory: 1e-6 } : {};

function graphs(stage = stageArbitrary) {
  return [fc.array(stage, { minLength: 1, maxLength: 6, size: "max" }), fc.nat(25)];
}

test(
  "random graphs with tiny queues give the results of a sequential model, in its order",
  () =>
    fc.assert(
      fc.asyncProperty(
        ...graphs(),
        fc.constantFrom(...Object.keys(WAYS)),
        async (stages, n, way) => {
          const { pipeline, nodes } = build(stages, undefined, memoryFor(n));
          assert.deepEqual(
            (await WAYS[way](pipeline, range(n))).map(plain),
            model(nodes, range(n)),
          );
        },
      ),
      { seed: 1, numRuns: RUNS, timeout: 20_000, endOnFailure: RUNS === 400 },
    ),
  { deadline: 300 * RUNS },
);

test("unordered, they give the same values wherever no stage depends on the order", () => {
  const orderless = stageArbitrary.map((stage) => ({ ...stage, deals: false, size: 1 }));
  const sorted = (results) =>
    results.filter((result) => "value" in result).map((result) => JSON.stringify(result)).sort();
  return fc.assert(
    fc.asyncProperty(...graphs(orderless), async (stages, n) => {
      const { pipeline, nodes } = build(stages, undefined, memoryFor(n));
      const results = await pipeline.run(range(n), { ordered: false });
      assert.deepEqual(sorted(results.map(plain)), sorted(model(nodes, range(n))));
    }),
    { seed: 2, numRuns: RUNS / 2, timeout: 20_000, endOnFailure: true },
  );
}, { deadline: 300 * RUNS });

for (const isolation of ["thread", "process"]) {
  test(`random graphs keep to the model with ${isolation} workers`, () =>
    fc.assert(
      fc.asyncProperty(...graphs(), async (stages, n) => {
        const { pipeline, nodes } = build(stages, isolation);
        assert.deepEqual(
          (await pipeline.run(range(n + 10))).map(plain),
          model(nodes, range(n + 10)),
        );
      }),
      { seed: 3, numRuns: Math.ceil(RUNS / 80), timeout: 60_000, endOnFailure: true },
    ), { deadline: 400 * RUNS });
}
