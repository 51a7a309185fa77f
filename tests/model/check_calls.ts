/** Checks the calls that the logs show against what the manual promises of them. */
import { runtime } from "../support/test.ts";
import { idOf, keyOf } from "./items.ts";
import { priorityOf, stagesBeside } from "./scenario.ts";

function* stagesOf({ scenario, seen }) {
  for (const stage of scenario.stages) {
    const log = seen.logs.get(stage.name);
    const beside = stagesBeside(scenario, stage);
    // Without a pool, a chained stage runs in the workers of an earlier one as well as in its own.
    const most = Math.max(stage.workers, 1) * (scenario.pooled ? 1 : beside.length);
    const keptItsWorkers = !beside.some(({ name }) => seen.stagesWithLostWorkers.has(name)) &&
      new Set(log.calls.map(({ worker }) => worker)).size <= most &&
      (stage.workers === 0 || seen.cancelled.size === 0 && !scenario.maxFailures);
    yield { stage, ...log, keptItsWorkers };
  }
}

const nameOf = (stage, call) => `attempt ${call.attempt} at ${idOf(call)} in ${stage.name}`;

/** Only the loss of a worker makes an attempt run twice. */
export function* checkAttempts(run) {
  for (const { stage, calls, keptItsWorkers } of stagesOf(run)) {
    const turns = run.expected.turns.get(stage.name);
    const workersOf = new Map();
    for (const call of calls) {
      const name = nameOf(stage, call);
      if (!turns.has(idOf(call))) yield `The model has no ${name}`;
      if (call.attempt > (stage.attempts ?? 1)) yield `There is no room for ${name}`;
      if (run.scenario.cancellations.get(call.input) === "before") {
        yield `An item that came cancelled got ${name}`;
      }
      if (workersOf.has(name) && (keptItsWorkers || workersOf.get(name) === call.worker)) {
        yield `No worker was lost, yet ${name} ran twice`;
      }
      workersOf.set(name, call.worker);
    }
  }
}

export function* checkKeys(run) {
  for (const { stage, calls, keptItsWorkers } of stagesOf(run)) {
    if (!stage.keys) continue;
    const lastCalls = new Map();
    for (const call of calls) {
      const key = keyOf(stage, call);
      const last = lastCalls.get(key);
      if (last?.lastSeen > call.position && !outlivedItsThread(stage, last, call)) {
        yield `A key ran twice at once (${stage.place}): ${nameOf(stage, call)} began during ` +
          nameOf(stage, last);
      }
      if (last && keptItsWorkers && last.worker !== call.worker) {
        yield `A key changed its worker at ${nameOf(stage, call)}`;
      }
      lastCalls.set(key, call);
    }
  }
}

/** Deno cannot stop a thread in mid-step, so a starved one may finish that step after its exit. */
function outlivedItsThread(stage, call, next) {
  return runtime === "deno" && stage.place === "thread" && call.worker !== next.worker &&
    !call.endangersWorker;
}

/** The items of a key start in order, as do all those of a stage that may keep state. */
export function* checkCallOrder(run) {
  const { scenario, expected } = run;
  for (const { stage, calls } of stagesOf(run)) {
    const mayKeepState = scenario.ordered && stage.workers === 0 && stage.concurrency === 1;
    // In an unordered run the order of arrival is known only at the stages that read the input.
    const keyed = stage.keys && (scenario.ordered || stage.from === "input");
    if (stage.chunk || !(stage.keys ? keyed : mayKeepState)) continue;
    const turns = expected.turns.get(stage.name);
    const lastTurns = new Map();
    const ended = new Set();
    for (const call of calls) {
      const name = nameOf(stage, call);
      // A finished call runs again if its result was lost with its worker.
      if (ended.has(name)) continue;
      if (call.ended) ended.add(name);
      const line = `${stage.keys && keyOf(stage, call)} ${priorityOf(scenario, call.input)}`;
      const turn = turns.get(idOf(call));
      if (turn < lastTurns.get(line)) yield `A later item began before ${name}`;
      lastTurns.set(line, turn);
    }
  }
}

export function* checkConcurrency(run) {
  for (const { stage, calls, keptItsWorkers } of stagesOf(run)) {
    let running = [];
    for (const call of calls) {
      if (call.heldSlot === undefined || run.seen.cancelled.has(call.input)) continue;
      running = [...running.filter(({ heldSlot }) => heldSlot > call.position), call];
      const inWorker = running.filter(({ worker }) => worker === call.worker).length;
      const slots = stage.concurrency * Math.max(stage.workers, 1);
      if (inWorker > stage.concurrency || keptItsWorkers && running.length > slots) {
        yield `${running.length} calls ran, ${inWorker} in one worker, with ${nameOf(stage, call)}`;
      }
    }
  }
}

function firstCalls(calls) {
  const begun = new Set();
  return calls.filter((call) => begun.size < begun.add(idOf(call)).size);
}

/**
 * A chunk counts as a call for the latest input that it holds. One that a stage has started on may
 * be tried again as it is, since its earlier inputs have to finish.
 */
export function* checkCutOff(run) {
  if (!run.cutOff) return;
  for (const { stage, calls, cutOff } of stagesOf(run)) {
    const late = (stage.chunk ? firstCalls(calls) : calls).filter(({ position, latest }) =>
      position > cutOff && latest > run.cutOff.last
    );
    // Each slot of a worker may have been starting a call, and a generator's first line runs some
    // time after the call that made it.
    const allowed = stage.concurrency * (stage.workers || (stage.generator ? 1 : 0));
    if (late.length > allowed) {
      yield `${late.length} calls for inputs after ${run.cutOff.last} began after the cut-off in ` +
        `${stage.name} (${stage.place}), the first for ${late[0].latest}`;
    }
  }
}
