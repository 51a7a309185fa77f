/** What a scenario gives when one item at a time goes as far as it can, and nothing is cancelled. */
import { range } from "../support/test.ts";
import { countOf, faultOf, generated, idOf, inputItem, itemsIn, mapped, passes } from "./items.ts";

const ERRORS = {
  throw: "planned",
  exit: "WorkerError",
  kill: "WorkerError",
  overrun: "TimeoutError",
};

/** The error that a call ends with once its attempts are used up, if it fails. */
export function plannedError(stage, items) {
  const attempts = range(stage.attempts ?? 1).map((i) => faultOf(stage, items, i + 1));
  return attempts.every(Boolean) ? ERRORS[attempts.at(-1).kind] : undefined;
}

export function success(stage, item) {
  return { stage, item, text: `${idOf(item)} leaves ${stage.name} as ${item.hash}` };
}

/** A join reports the failure of either branch, so the text leaves out which one it was. */
export function failure(stage, item, error) {
  const how = stage.joined ? "a branch" : `${stage.name} with ${error}`;
  return { stage, item, error, text: `${idOf(item)} fails in ${how}` };
}

function call(stage, item) {
  const error = plannedError(stage, [item]);
  if (stage.generator) {
    const count = error ? faultOf(stage, [item], 1).after ?? 0 : countOf(stage, item);
    return { values: range(count).map((position) => generated(stage, item, position)), error };
  }
  if (error) return { values: [], error };
  if (stage.filter) return { values: passes(stage, item) ? [item] : [] };
  return { values: [mapped(stage, item)] };
}

/**
 * Gives the `outcomes` of each input in the order of an ordered run, and for each stage the `turns`
 * at which it meets its items. Which items share a chunk can depend on timing, so each one leaves
 * the stage after the chunk by itself here, and the checks see to the chunks.
 */
export function model({ stages, inputs }) {
  const turns = new Map(stages.map(({ name }) => [name, new Map()]));
  const join = stages.find((stage) => stage.needs);
  let own;

  function visit(stage, item) {
    const turn = turns.get(stage.name);
    turn.set(idOf(item), turn.size);
    return stage.chunk ? { values: [mapped(stage, item)] } : call(stage, item);
  }

  function run(stage, item) {
    const { values, error } = visit(stage, item);
    for (const value of values) send(stage, value);
    if (error) own.push(failure(stage, item, error));
  }

  function send(from, item) {
    const readers = stages.filter((stage) => stage.from === from.name);
    if (readers.length === 0) return own.push(success(from, item));
    if (!readers[0].joined) return readers.forEach((reader) => run(reader, item));
    const [left, right] = readers.map((reader) => visit(reader, item));
    const error = left.error ?? right.error;
    if (error) return own.push(failure(readers[0], item, error));
    const lefts = left.values.length === 0 && right.values.length > 0 ? [undefined] : left.values;
    for (const value of lefts) run(join, itemsIn({ left: value, right: right.values[0] })[0]);
  }

  const isLaterBranch = ({ stage }) => Number(stage.name === "right");
  const outcomes = range(inputs).map((input) => {
    own = [];
    send({ name: "input" }, inputItem(input));
    return own.sort((a, b) => isLaterBranch(a) - isLaterBranch(b));
  });
  return { outcomes, turns };
}
