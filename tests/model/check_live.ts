/** Checks what only a live run has: the answers of `submit`, kept results and dead letters. */
import { isDeepStrictEqual } from "node:util";
import { itemsOf } from "./check_results.ts";
import { inputItem, isWhole } from "./items.ts";
import { isSubmitted } from "./scenario.ts";

export function* checkAnswers({ seen, cutOff }) {
  const firstResults = new Map();
  for (const result of seen.results.toReversed()) {
    for (const { input } of itemsOf(result)) firstResults.set(input, result);
  }
  for (const [input, { ok, value, error }] of seen.answers) {
    const result = firstResults.get(input);
    if (!ok && error === seen.cancelled.get(input)) continue;
    if (error?.name === "RunError" && (!result || input >= cutOff?.first)) continue;
    if (ok ? result?.ok && isDeepStrictEqual(value, result.value) : error === result?.error) {
      continue;
    }
    yield `The submit of ${input} got ${error ?? JSON.stringify(value)}, not its first result`;
  }
}

export function* checkKeptResults({ scenario, seen }) {
  if (!seen.kept) return;
  const textOf = (result) => `${result.stage} ${result.ok} ${result.index}`;
  const wanted = seen.results.filter((result) =>
    itemsOf(result).some(({ input }) => !isSubmitted(scenario, input))
  );
  if (!isDeepStrictEqual(seen.kept.map(textOf).sort(), wanted.map(textOf).sort())) {
    yield `The reader got ${seen.kept.length} results, not the ${wanted.length} of pushed items`;
  }
}

export function* checkDeadLetters({ scenario, seen }) {
  if (!scenario.deadLetters) return;
  const failed = new Set(
    seen.results.filter(({ ok }) => !ok).flatMap(itemsOf).map(({ input }) => input),
  );
  for (const { input: item } of seen.deadLetters) {
    const name = `The dead letter of ${item.input}`;
    if (!failed.delete(item.input)) yield `${name} has no failure, or comes twice`;
    if (item.hash !== inputItem(item.input).hash) yield `${name} is not the original input`;
    if (scenario.transfer && !isWhole(item)) yield `${name} lost its bytes`;
  }
  for (const input of failed) {
    if (!seen.cancelled.has(input)) yield `Input ${input} failed and has no dead letter`;
  }
}
