import assert from "node:assert/strict";
import { batch } from "../../mod.ts";
import { places } from "../support/places.ts";
import { range, test } from "../support/test.ts";

for (const [place, options] of Object.entries(places)) {
  test(`a thrown Response's Retry-After is obeyed, ${place}`, async () => {
    const delays = [];
    await batch().stage((_, { attempt }) => {
      if (attempt > 1) return;
      throw new Response(null, { status: 429, headers: { "retry-after-ms": "7" } });
    }, { ...options, retry: 2 }).values([0], { on: { retry: ({ delay }) => delays.push(delay) } });
    assert.deepEqual(delays, [7]);
  });
}

test("a call in a worker counts from its start, not until its end", async () => {
  const started = await batch().stage(async (_, { state }) => {
    state.started++;
    while (state.started < 3) await new Promise((resolve) => setTimeout(resolve, 1));
    return state.started;
  }, {
    workers: 1,
    concurrency: 3,
    setup: () => ({ started: 0 }),
    rateLimit: { count: 1, per: 5 },
  }).values(range(3));
  assert.deepEqual(started, [3, 3, 3]);
}, { deadline: 15_000 });
