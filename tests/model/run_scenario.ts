/** Runs a scenario through the public API, and gathers all that can be seen of it from outside. */
import { OVERRIDES } from "../../src/plan/overrides.ts";
import { range, sleep, withFolder } from "../support/test.ts";
import { withBytes } from "./behaviour.ts";
import { EVENT, openLog } from "./call_log.ts";
import { inputItem, itemsIn } from "./items.ts";
import { buildPipeline, poolOf } from "./pipeline.ts";
import { isSubmitted, priorityOf } from "./scenario.ts";

const POLL_MS = 5;
/** Idleness is counted in polls, so time for which the host starves this process does not count. */
const MAX_IDLE_POLLS = 4000;
/** The limit for a run that keeps making calls and still never ends. */
export const DEADLINE_MS = 240_000;

export function runScenario(scenario) {
  return withFolder(async (folder) => {
    const logs = new Map(scenario.stages.map((stage) => [stage.name, openLog(stage, folder)]));
    const seen = {
      results: [],
      failureTimes: new Map(),
      answers: new Map(),
      cancelled: new Map(),
      fastPaths: new Set(),
      stagesWithTimeouts: new Set(),
      stagesWithLostWorkers: new Set(),
      workersLeft: 0,
    };
    const controller = new AbortController();
    const signals = itemSignals(scenario, seen);
    const markCutOff = cutOffMarker(scenario, logs);
    const options = runOptions(scenario, seen, controller.signal, markCutOff);
    const watchdog = watch(logs, seen, signals);
    const shared = poolOf(scenario);
    const pipeline = buildPipeline(scenario, logs, shared);
    const finished = (scenario.source === "live"
      ? runLive(scenario, pipeline, options, seen, signals)
      : runSource(scenario, pipeline, options, seen, markCutOff))
      .finally(() =>
        shared?.close()
      )
      .catch((error) => void (seen.error = error));

    seen.hung = await Promise.race([finished, watchdog.alarm]);
    watchdog.stop();
    signals.close();
    if (seen.hung) {
      controller.abort(new Error(seen.hung));
      let timer;
      await Promise.race([finished, new Promise((resolve) => timer = setTimeout(resolve, 5000))]);
      clearTimeout(timer);
    }
    // A pool's workers outlast the run, whose events therefore do not tell of their end.
    if (shared) seen.workersLeft = shared.stats().workers;
    seen.logs = new Map([...logs].map(([name, log]) => [name, log.close()]));
    return seen;
  });
}

function runOptions(scenario, seen, signal, markCutOff) {
  const { ordered, maxFailures, cancellations, fastPaths: forced } = scenario;
  let failures = 0;
  function noteTimeout({ stage, error }) {
    if (error.name === "TimeoutError") seen.stagesWithTimeouts.add(stage);
  }
  const on = {
    failure(result) {
      seen.failureTimes.set(result.error, Date.now());
      noteTimeout(result);
      const counts = itemsIn(result.input).every(({ input }) => !cancellations.has(input));
      if (counts && ++failures === maxFailures) markCutOff();
    },
    retry: noteTimeout,
    workerStart: () => void seen.workersLeft++,
    workerExit({ stage, error }) {
      seen.workersLeft--;
      if (error) seen.stagesWithLostWorkers.add(stage);
    },
    end: ({ stats }) => void (seen.stats = stats),
    listenerError: ({ error }) => void (seen.listenerError = error),
  };
  if (scenario.source === "live" || scenario.reader === "drain") {
    on.result = (result) => void seen.results.push(result);
  }
  return {
    ...{ ordered, maxFailures, signal, on, queueMemory: scenario.queueMemory },
    deadLetters: scenario.deadLetters ? { max: 100_000 } : undefined,
    [OVERRIDES]: {
      fastPaths: {
        fusedStages: forced,
        bulkDispatch: forced,
        plainCalls: forced,
        chainedStages: forced,
      },
      onFastPath: (path) => seen.fastPaths.add(path),
    },
  };
}

/** Gives the function that notes in every log that the run knows of its cut-off by now. */
function cutOffMarker(scenario, logs) {
  return () => {
    for (const { name, workers } of scenario.stages) {
      const { markCutOff } = logs.get(name);
      // The run may tell its workers later in the same turn than it tells the test.
      if (workers > 0) queueMicrotask(markCutOff);
      else markCutOff();
    }
  };
}

/** The signals of the items that are to be cancelled. */
function itemSignals({ cancellations, stages }, seen) {
  const controllers = new Map();
  const timers = [];
  function cancel(input) {
    if (seen.cancelled.has(input)) return;
    const reason = Object.assign(new Error(`Input ${input} is cancelled`), { name: "Cancelled" });
    seen.cancelled.set(input, reason);
    controllers.get(input).abort(reason);
  }
  return {
    signalFor(input) {
      const when = cancellations.get(input);
      if (when === undefined) return undefined;
      controllers.set(input, new AbortController());
      if (when === "before") cancel(input);
      else if (when !== "running") timers.push(setTimeout(cancel, when, input));
      return controllers.get(input).signal;
    },
    stalled(name, input) {
      const stage = stages.find((stage) => stage.name === name);
      if (stage.faults.get(input)?.kind === "hang") cancel(input);
    },
    close: () => timers.forEach((timer) => clearTimeout(timer)),
  };
}

/** Follows the logs, to cancel the calls that hang and to notice a run that has stopped moving. */
function watch(logs, seen, signals) {
  const deadline = Date.now() + DEADLINE_MS;
  let timer;
  let idlePolls = 0;
  let results = 0;
  const alarm = new Promise((resolve) => {
    timer = setInterval(() => {
      idlePolls = seen.results.length > results ? 0 : idlePolls + 1;
      results = seen.results.length;
      for (const [name, log] of logs) {
        for (const { event, input } of log.read()) {
          if (event !== EVENT.alive) idlePolls = 0;
          if (event === EVENT.stall) signals.stalled(name, input);
        }
      }
      if (idlePolls > MAX_IDLE_POLLS) resolve("The run has stopped moving");
      else if (Date.now() > deadline) resolve("The run has passed its deadline");
    }, POLL_MS);
  });
  return { alarm, stop: () => clearInterval(timer) };
}

function itemFor(scenario, input) {
  return scenario.transfer ? withBytes(inputItem(input)) : inputItem(input);
}

function sourceOf(scenario, markCutOff) {
  if (scenario.source === "array") return range(scenario.inputs).map((n) => itemFor(scenario, n));
  function* items() {
    let input = 0;
    try {
      for (; input < scenario.inputs; input++) yield itemFor(scenario, input);
    } finally {
      // In an ordered run the closing of the source shows the cut-off sooner than the failure does.
      if (input < scenario.inputs && scenario.maxFailures) markCutOff();
    }
  }
  if (scenario.source === "iterator") return items();
  return (async function* () {
    for (const item of items()) {
      if (item.input % 700 === 699) await sleep(1);
      yield item;
    }
  })();
}

/** Reads with a pause now and then, so that the reader's backpressure comes into play. */
async function readInto(results, stream) {
  for await (const result of stream) if (results.push(result) % 900 === 0) await sleep(3);
}

async function runSource(scenario, pipeline, options, seen, markCutOff) {
  const source = sourceOf(scenario, markCutOff);
  if (scenario.reader === "stream") await readInto(seen.results, pipeline.stream(source, options));
  else if (scenario.reader === "drain") await pipeline.drain(source, options);
  else {
    seen.results = await pipeline.run(source, options).catch((error) => {
      seen.results = error.results ?? [];
      throw error;
    });
  }
}

async function runLive(scenario, pipeline, options, seen, signals) {
  const run = pipeline.start(options);
  seen.kept = [];
  const reading = scenario.reader === "stream" && readInto(seen.kept, run).catch(() => {});
  const submits = [];
  try {
    for (const input of range(scenario.inputs)) {
      const item = itemFor(scenario, input);
      const own = {
        priority: priorityOf(scenario, input) || undefined,
        timeout: scenario.itemTimeouts.get(input),
        signal: signals.signalFor(input),
      };
      const given = Object.values(own).some(Boolean) ? own : undefined;
      if (isSubmitted(scenario, input)) {
        submits.push(
          run.submit(item, given).then(
            (value) => seen.answers.set(input, { ok: true, value }),
            (error) => seen.answers.set(input, { ok: false, error }),
          ),
        );
      } else {
        const room = run.push(item, given);
        if (scenario.awaitsPushes) await room;
      }
      if (input % 250 === 249) await sleep(0);
    }
  } catch (error) {
    // A run that has given up refuses further items.
    if (!scenario.maxFailures || error.name !== "RunError") seen.pushError = error;
  }
  run.close();
  await reading;
  try {
    const kept = await run.results();
    if (!reading) seen.kept = kept;
  } catch (error) {
    if (!reading) seen.kept = error.results ?? [];
    throw error;
  } finally {
    await Promise.all(submits);
    seen.deadLetters = run.deadLetters.list();
  }
}
