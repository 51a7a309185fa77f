/** Compares a run's results with the model's. Each check yields a sentence for what it finds wrong. */
import { isAccident } from "./accidents.ts";
import { descendsFrom, idOf, isWhole, itemsIn } from "./items.ts";
import { failure, plannedError, success } from "./model.ts";
import { priorityOf } from "./scenario.ts";

export const itemsOf = (result) => itemsIn(result.ok ? result.value : result.input);

const errorText = ({ name, message }) => name === "Error" ? message : name;

/**
 * The inputs at which the run gave up. Those before `first` must finish, and those after `last`
 * must not start. The two differ only where the failure was a chunk's.
 */
export function cutOffOf(seen) {
  if (seen.error?.name !== "RunError") return undefined;
  const failures = seen.results.filter(({ ok }) => !ok);
  // A join may report another branch's failure than the one that was counted.
  const index = Number(/at item (\d+)/.exec(seen.error.message)?.[1]);
  const atIndex = failures.filter((result) => result.index === index);
  const isCause = ({ error }) => error === seen.error.cause;
  const cause = atIndex.find(isCause) ?? failures.find(isCause) ?? atIndex[0];
  if (!cause) return undefined;
  const inputs = itemsOf(cause).map(({ input }) => input);
  return { first: Math.min(...inputs), last: Math.max(...inputs) };
}

export function* checkEnding({ scenario, seen, cutOff }) {
  const { maxFailures = Infinity, cancellations } = scenario;
  const failures = seen.results.filter(({ ok }) => !ok);
  const counted = failures.filter((result) =>
    itemsOf(result).every(({ input }) => !cancellations.has(input))
  );
  if (seen.error && !(cutOff && failures.length >= maxFailures)) {
    yield `The run rejected after ${failures.length} failures: ${seen.error.stack}`;
  }
  if (!seen.error && counted.length >= maxFailures) yield "The run went on past maxFailures";
  if (seen.pushError) yield `A push failed: ${seen.pushError.stack}`;
  if (seen.listenerError) yield `A listener failed: ${seen.listenerError.stack}`;
  if (seen.workersLeft !== 0) yield `${seen.workersLeft} workers started and did not exit`;
  if (scenario.fastPaths === false && seen.fastPaths.size > 0) {
    yield `The run took ${[...seen.fastPaths]} with the fast paths off`;
  }
}

export function* checkCounts({ scenario, seen, cutOff }) {
  const { received, succeeded, failed, dropped } = seen.stats;
  const counts = JSON.stringify({ received, succeeded, failed, dropped });
  const values = seen.results.filter(({ ok }) => ok).length;
  if (succeeded !== values || succeeded + failed !== seen.results.length) {
    yield `The statistics say ${counts} of ${seen.results.length} results, ${values} of them values`;
  }
  if (!cutOff && received !== scenario.inputs) yield `The statistics miss inputs: ${counts}`;
  const oneResultEach = scenario.shape !== "broadcast" &&
    !scenario.stages.some((stage) => stage.generator || stage.chunk);
  if (oneResultEach && succeeded + failed + dropped !== received) {
    yield `The statistics do not add up: ${counts}`;
  }
}

/** Each input has the model's outcomes, but for those that something allowed has kept from it. */
export function* checkOutcomes({ scenario, seen, expected, cutOff }) {
  const byInput = expected.outcomes.map(() => []);
  for (const result of seen.results) {
    const stage = scenario.stages.find(({ name }) => name === result.stage);
    for (const item of itemsOf(result)) {
      const outcome = result.ok
        ? success(stage, item)
        : failure(stage ?? { name: result.stage }, item, errorText(result.error));
      byInput[item.input].push({ ...outcome, result });
    }
  }
  const inOrder = scenario.ordered && !scenario.stages.at(-1).chunk;

  for (const [input, outcomes] of byInput.entries()) {
    const wanted = new Map(expected.outcomes[input].map((outcome, turn) => [outcome.text, turn]));
    const losses = [];
    let lastTurn = -1;
    for (const { text, stage, item, result } of outcomes) {
      if (!result.ok && result.error === seen.cancelled.get(input)) continue;
      const turn = wanted.get(text);
      if (wanted.delete(text)) {
        if (inOrder && turn < lastTurn) yield `"${text}" comes out of order`;
        lastTurn = turn;
      } else if (
        !result.ok &&
        (isExplained(scenario, seen, stage, result) || lostItsRetry(cutOff, stage, result))
      ) {
        losses.push({ stage, item });
      } else yield `"${text}" is unexpected or comes twice${result.ok ? "" : `: ${result.error}`}`;
    }

    if (input >= cutOff?.first) continue;
    if (seen.cancelled.has(input) && outcomes.some(({ result }) => !result.ok)) continue;
    for (const [text, turn] of wanted) {
      const outcome = expected.outcomes[input][turn];
      if (!losses.some((loss) => takesAway(scenario, loss, outcome))) yield `"${text}" is missing`;
    }
  }
}

function isExplained(scenario, seen, stage, result) {
  const planned = stage.chunk && plannedError(stage, result.input) === errorText(result.error);
  return planned || isAccident(scenario, seen, stage, result);
}

/** A call that was in flight at the cut-off, for a later input, may fail and is not tried again. */
function lostItsRetry(cutOff, stage, result) {
  return result.attempts < stage?.attempts &&
    itemsOf(result).every(({ input }) => input > cutOff?.first);
}

/** Whether an outcome could not come about after this failure. */
function takesAway(scenario, loss, outcome) {
  const inBranch = scenario.shape === "broadcast" && ["left", "right"].includes(loss.stage.name);
  return descendsFrom(outcome.item, loss.item) && (!inBranch || outcome.stage === loss.stage);
}

export function* checkEachResult({ scenario, seen, cutOff }) {
  const lastIndexes = new Map();
  for (const result of seen.results) {
    const stage = scenario.stages.find(({ name }) => name === result.stage);
    const [item] = itemsOf(result);
    const name = `The result of ${idOf(item)} from ${result.stage}`;
    if (result.index !== item.input) yield `${name} has index ${result.index}`;
    if (result.ok && scenario.transfer && !isWhole(result.value)) yield `${name} lost its bytes`;
    if (seen.cancelled.has(item.input)) continue;
    const mayStopEarly = stage?.generator || lostItsRetry(cutOff, stage, result);
    if (!result.ok && !mayStopEarly && result.attempts !== (stage?.attempts ?? 1)) {
      yield `${name} failed after ${result.attempts} attempts`;
    }
    if (!scenario.ordered || stage?.chunk) continue;
    // Results come in the order of admission, which is that of the inputs only within a priority.
    const priority = priorityOf(scenario, item.input);
    const lastIndex = lastIndexes.get(priority);
    if (result.index < lastIndex) yield `${name} comes after index ${lastIndex}`;
    lastIndexes.set(priority, result.index);
  }
}

export function* checkChunks({ scenario, seen, expected, cutOff }) {
  const stage = scenario.stages.at(-1);
  if (!stage.chunk) return;
  const { size, maxWait, groups } = stage.chunk;
  const turns = expected.turns.get(stage.name);
  const lastTurns = new Map();
  const flushed = new Set();
  for (const result of seen.results.filter((result) => result.stage === stage.name)) {
    const items = itemsOf(result);
    const name = `The chunk from ${idOf(items[0])}`;
    const group = items[0].input % groups;
    if (items.length > size) yield `${name} has ${items.length} items`;
    if (items.some(({ input }) => input % groups !== group)) yield `${name} mixes groups`;
    if (result.ok && result.value.some(({ first, input }) => first && isDoomed(stage, input))) {
      yield `${name} should have failed`;
    }
    if (!scenario.ordered) continue;
    if (flushed.has(group)) yield `${name} follows one that was not full`;
    if (items.length < size && maxWait === undefined && !cutOff) flushed.add(group);
    for (const item of items) {
      const line = `${group} ${priorityOf(scenario, item.input)}`;
      const turn = turns.get(idOf(item));
      if (turn < lastTurns.get(line)) yield `${name} has ${idOf(item)} out of order`;
      lastTurns.set(line, turn);
    }
  }
}

function isDoomed(stage, input) {
  return stage.faults.get(input)?.times >= (stage.attempts ?? 1);
}
