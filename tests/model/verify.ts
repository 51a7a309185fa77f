/** Runs a scenario, puts it through every check, and reports what a replay needs. */
import * as callChecks from "./check_calls.ts";
import * as liveChecks from "./check_live.ts";
import {
  checkChunks,
  checkCounts,
  checkEachResult,
  checkEnding,
  checkOutcomes,
  cutOffOf,
} from "./check_results.ts";
import { model } from "./model.ts";
import { fitToRuntime } from "./pipeline.ts";
import { runScenario } from "./run_scenario.ts";
import { describe } from "./scenario.ts";

const RESULT_CHECKS = [checkEnding, checkCounts, checkOutcomes, checkEachResult, checkChunks];
const SHOWN_PER_CHECK = 3;

/** Gives what was seen of the run, or throws if any of it is wrong. */
export async function verify(scenario) {
  const seen = await runScenario(fitToRuntime(scenario));
  const run = { scenario, seen, expected: model(scenario), cutOff: cutOffOf(seen) };
  const problems = seen.hung ? [`${seen.hung}. ${lastCalls(seen)}`] : [];
  // The results of a run that had to be aborted are incomplete, but its calls can still be judged.
  const checks = [
    ...seen.hung ? [] : [...RESULT_CHECKS, ...Object.values(liveChecks)],
    ...Object.values(callChecks),
  ];
  for (const check of checks) {
    const found = [...check(run)];
    problems.push(...found.slice(0, SHOWN_PER_CHECK));
    if (found.length > SHOWN_PER_CHECK) problems.push(`(${found.length} such in all)`);
  }
  if (problems.length === 0) return seen;
  const replay = `Replay it with MODEL_SEED=${scenario.seed}. The scenario is:`;
  throw new Error([...problems, "", replay, describe(scenario)].join("\n"));
}

function lastCalls({ logs }) {
  const inputs = [...logs].map(([name, { calls }]) => `${calls.at(-1)?.input} in ${name}`);
  return `The last calls were for input ${inputs.join(", ")}`;
}
