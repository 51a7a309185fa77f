import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { batch, toPrometheus } from "../../mod.ts";
import { test } from "../support/test.ts";
import { failOn, HOSTILE, needs } from "./support.ts";

test("the metrics carry the run's figures, with times in seconds", async () => {
  const stats = await batch({ name: "job" }).stage(failOn(2), {
    name: "s",
    retry: { attempts: 2, delay: 0 },
  })
    .drain([1, 2, 3]);
  const lines = toPrometheus(stats).split("\n");
  for (
    const line of [
      'millrace_running{batch="job"} 0',
      'millrace_succeeded_total{batch="job"} 2',
      'millrace_failures_total{batch="job",stage="s",kind="other"} 1',
      'millrace_stage_received_total{batch="job",stage="s"} 3',
      'millrace_stage_retries_total{batch="job",stage="s"} 1',
      'millrace_stage_running_seconds_count{batch="job",stage="s"} 3',
      'millrace_stage_waiting_seconds_count{batch="job",stage="s"} 3',
      `millrace_stage_running_seconds_sum{batch="job",stage="s"} ${
        stats.stages[0].running.sum / 1000
      }`,
      `millrace_elapsed_seconds{batch="job"} ${stats.elapsed / 1000}`,
    ]
  ) assert.ok(lines.includes(line), line);
});

test("promtool accepts a fresh run, an ended one and hostile names", async () => {
  const run = batch({ name: HOSTILE }).stage(failOn(2), { name: HOSTILE }).chunk(2).start();
  const fresh = run.stats();
  await run.feed([1, 2, 3]);
  await run.results();
  for (const stats of [fresh, JSON.parse(JSON.stringify(run.stats()))]) {
    const input = toPrometheus(stats);
    const { status, stderr } = spawnSync("promtool", ["check", "metrics"], { input });
    assert.equal(status, 0, String(stderr));
    assert.doesNotMatch(input, / (NaN|undefined|null)$/m);
  }
}, needs("promtool", "prometheus"));

test("several runs make one page, on which no series or metric comes twice", async () => {
  const runs = await Promise.all(
    ["a", "b", "b"].map((name) => batch({ name }).stage(failOn(2), { name: "s" }).drain([1, 2])),
  );
  const input = toPrometheus([...runs, runs[0]]);
  const { status, stderr } = spawnSync("promtool", ["check", "metrics"], { input });
  assert.equal(status, 0, String(stderr));
  assert.deepEqual(input.match(/^millrace_received_total.*/gm), [
    'millrace_received_total{batch="a"} 2',
    ...runs.slice(1).map(({ id }) => `millrace_received_total{batch="b",run="${id}"} 2`),
  ]);
  assert.equal(toPrometheus([runs[0]]), toPrometheus(runs[0]));
  assert.equal(toPrometheus([]), "");
  assert.throws(() => toPrometheus([runs[0], 7]), { name: "ConfigError", message: /got 7/ });
}, needs("promtool", "prometheus"));

test("anything but statistics is a ConfigError", () => {
  assert.throws(() => toPrometheus(undefined), { name: "ConfigError", message: /run.stats\(\)/ });
});
