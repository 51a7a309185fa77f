import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { places } from "../support/places.ts";
import { range, runScript, test, until } from "../support/test.ts";

for (const [place, options] of Object.entries(places)) {
  test(`ctx.push after its call has ended feeds the item back, ${place}`, async () => {
    const values = await batch().stage((n, ctx) => {
      if (n % 500 === 1) ctx.state.earlier?.push(-n);
      ctx.state.earlier = ctx;
      return n;
    }, { ...options, workers: options.workers && 1, setup: () => ({}) }).values(range(3000));
    assert.deepEqual(values.filter((n) => n < 0), range(6).map((i) => -500 * i - 1));
  });
}

test("a push from a worker that comes after the run's end is reported", async () => {
  const { stderr, code } = await runScript(`import { batch } from "millrace";
    await batch().stage((n, ctx) => void (ctx.state.push = ctx.push), {
      name: "late", workers: 1, setup: () => ({}), teardown: ({ push }) => push(1),
    }).run([0]);`);
  assert.match(stderr, /"late" called ctx\.push after its call had ended.*the run is over/);
  assert.equal(code, 0);
});

const NEXT = {
  chunk: (pipeline) => pipeline.chunk(10),
  "custom stage": (pipeline) =>
    pipeline.pipe(async function* (items) {
      yield* items;
    }),
};

for (const [name, follow] of Object.entries(NEXT)) {
  test(`ctx.push still works when its item has moved on to a ${name}`, async () => {
    let first;
    const run = follow(batch().stage((n, ctx) => (first ??= ctx, n))).start();
    run.push(1);
    await until(() => run.stats().stages[1].received === 1);
    first.push(2);
    assert.deepEqual((await run.results()).flatMap(({ value }) => value), [1, 2]);
  });
}
