import assert from "node:assert/strict";
import { batch, toPrometheus } from "../../mod.ts";
import { liveLines, plainLine } from "../../src/observe/table.ts";
import { fakeClock } from "../support/clock.ts";
import { range, test, until } from "../support/test.ts";

test("waiting for a limit, the concurrency and a pause show wherever a run is watched", async () => {
  const clock = fakeClock();
  const run = batch().stage((n) => n, {
    name: "api",
    concurrency: { min: 3, max: 3 },
    rateLimit: { count: 1, per: 999 },
  }).start(clock.options);
  run.feed(range(4));
  await until(() => run.stats().stages[0].limited === 3);
  await clock.advance(1000);
  run.pause();
  const stats = run.stats();
  await run.abort();
  const { concurrency, limited, limitedTime } = stats.stages[0];
  assert.deepEqual([stats.paused, concurrency, limited, limitedTime], [true, 3, 2, 1000]);

  const pace = { eta: null, results: 0, stages: [0] };
  const table = liveLines(stats, pace, { columns: 100, colour: false }, 9).join("\n");
  assert.match(table, /paused.*\n.*busy +limited.*\n.*2\/3 +2 /);
  assert.match(plainLine(stats, pace), /paused.*2 waiting for a limit in api/);
  const metrics = toPrometheus(stats).replaceAll(/\{.*\}/g, "").split("\n");
  for (
    const line of [
      "paused 1",
      "stage_concurrency 3",
      "stage_limited 2",
      "stage_limited_seconds_total 1",
    ]
  ) {
    assert.ok(metrics.includes(`millrace_${line}`), line);
  }
});
