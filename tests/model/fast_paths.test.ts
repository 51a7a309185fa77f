import assert from "node:assert/strict";
import { test } from "../support/test.ts";
import { itemsOf } from "./check_results.ts";
import { idOf } from "./items.ts";
import { DEADLINE_MS } from "./run_scenario.ts";
import { drawScenario } from "./scenario.ts";
import { verify } from "./verify.ts";

const isPlain = (stage) =>
  stage.concurrency === 1 && !stage.waits && !stage.generator && !stage.chunk && !stage.keys &&
  !stage.attempts && !stage.timeout && stage.queueSize === undefined;

/**
 * The first scenario that may take a fast path and whose results leave nothing to timing. Ranges wait
 * for every worker to be up, so with two the first could do all the work before any range is sent.
 */
function firstScenarioIn(place) {
  for (let seed = 1;; seed++) {
    const scenario = drawScenario(seed);
    const { source, shape, stages, ordered, maxFailures, transfer } = scenario;
    const fits = ["array", "iterator"].includes(source) && shape === "line" && ordered &&
      !scenario.sharing && !maxFailures && !transfer && stages.length === 2 &&
      stages.every(isPlain) &&
      stages[0].place === place && stages[0].workers <= 1 && stages[1].place === "main";
    if (fits) return scenario;
  }
}

const summary = (result) =>
  `${result.index} ${result.stage} ${result.ok} ${idOf(itemsOf(result)[0])} ${result.value?.hash}`;

const PATHS = {
  main: ["fusedStages"],
  thread: ["bulkDispatch", "plainCalls"],
  process: ["bulkDispatch", "plainCalls"],
};

for (const [place, paths] of Object.entries(PATHS)) {
  test(`forcing ${paths.join(" and ")} on or off changes no result (${place})`, async () => {
    const scenario = firstScenarioIn(place);
    const on = await verify({ ...scenario, fastPaths: true });
    const off = await verify({ ...scenario, fastPaths: false });
    assert.deepEqual(on.results.map(summary), off.results.map(summary));
    assert.deepEqual([...off.fastPaths], []);
    for (const path of paths) {
      assert.ok(
        on.fastPaths.has(path),
        `The scenario of seed ${scenario.seed} did not take ${path}`,
      );
    }
  }, { deadline: 3 * DEADLINE_MS });
}
