/**
 * Runs drawn scenarios against the model. By default they are the quick set. `MODEL_RUNS=n` runs the
 * seeds from 1 to n instead, `MODEL_SEED=n` replays one, and the two together run that many from
 * that seed on.
 */
import process from "node:process";
import { range, test } from "../support/test.ts";
import { DEADLINE_MS } from "./run_scenario.ts";
import { drawScenario } from "./scenario.ts";
import { verify } from "./verify.ts";

/** A change to the draws gives every seed another scenario, and these must then be chosen anew. */
const QUICK_SET = {
  "a keyed generator in a worker pauses ahead of an earlier item": [4105, 8869],
  "workers hold later inputs at the cut-off": [171, 573, 582],
  "a key's call goes on after its timeout or cancellation": [92, 104, 146, 697],
  "an item's timeout holds in its chunk": [164],
  "a cancelled call blocks its worker": [1632],
  "a branch or a dead letter needs a moved buffer": [88, 166],
  "stages share a pool": [51, 95],
  "stages are chained": [8, 19, 118, 129, 173],
  "options are mixed": [12, 36, 44, 50, 101, 103, 119, 120, 123, 132, 138, 519, 1000],
};

function setting(name) {
  const text = process.env[name];
  if (!text) return undefined;
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new Error(`Cannot choose scenarios: ${name} must be a positive integer, got "${text}"`);
}

const [first, runs] = [setting("MODEL_SEED"), setting("MODEL_RUNS")];
const chosen = first || runs
  ? { "options are mixed": range(runs ?? 1).map((i) => (first ?? 1) + i) }
  : QUICK_SET;

for (const [situation, seeds] of Object.entries(chosen)) {
  for (const seed of seeds) {
    test(
      `a run agrees with the model when ${situation} (seed ${seed})`,
      () => verify(drawScenario(seed)),
      { deadline: 2 * DEADLINE_MS },
    );
  }
}
