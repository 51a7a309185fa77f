/**
 * Failures that no fault of the item planned, but that the manual allows: a call that was really
 * late on a slow host, or that went down with its worker. Each needs evidence.
 */
import { idOf, itemsIn } from "./items.ts";
import { stagesBeside } from "./scenario.ts";

export function isAccident(scenario, seen, stage, result) {
  const items = itemsIn(result.input);
  const { calls } = seen.logs.get(stage.name);
  const id = idOf(items[0]);
  const own = calls.filter((call) => call.input === items[0].input && idOf(call) === id);
  if (result.error.name === "TimeoutError") return wasLate(scenario, seen, stage, result, own);
  return result.error.name === "WorkerError" && lostItsWorker(scenario, seen, stage, own);
}

function wasLate(scenario, seen, stage, result, own) {
  const limits = itemsIn(result.input).map(({ input }) =>
    scenario.itemTimeouts.get(input) ?? stage.timeout ?? Infinity
  );
  const limit = limits.reduce((a, b) => Math.min(a, b));
  if (limit === Infinity) return false;
  const call = own.find(({ attempt }) => attempt === result.attempts);
  // A worker can be starved between starting a call and the call's first line.
  if (!call) return stage.workers > 0;
  // Timers and `Date.now()` round to milliseconds.
  return seen.failureTimes.get(result.error) - call.notBefore >= limit - 5;
}

function lostItsWorker(scenario, seen, stage, own) {
  if (stage.workers === 0) return false;
  const { calls } = seen.logs.get(stage.name);
  const endangered = new Set(
    calls.filter((call) => call.endangersWorker || seen.cancelled.has(call.input))
      .map(({ worker }) => worker),
  );
  // A slow host can cost any worker its life, if a call in it has a limit or is cut off.
  const anyWorker = seen.stagesWithLostWorkers.has(stage.name) &&
      (seen.stagesWithTimeouts.has(stage.name) || !!(scenario.maxFailures && stage.generator)) ||
    stagesBeside(scenario, stage).some((other) => other !== stage && endangersOthers(seen, other));
  // A moved item cannot be sent again, whether it had started or not.
  const moved = scenario.transfer && !stage.filter && !stage.attempts && !stage.chunk;
  if (moved) return anyWorker || endangered.size > 0;
  if (stage.concurrency === 1 && !stage.generator) return false;
  return own.some(({ worker }) => anyWorker || endangered.has(worker));
}

/** The logs of two stages do not tell which of their workers are the same. */
function endangersOthers(seen, { name }) {
  return seen.stagesWithTimeouts.has(name) ||
    seen.logs.get(name).calls.some((call) =>
      call.endangersWorker || seen.cancelled.has(call.input)
    );
}
