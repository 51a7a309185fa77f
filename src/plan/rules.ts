/** The vocabulary in which options are checked. */
import { ConfigError, show } from "../errors.ts";
import { LONGEST_DELAY } from "../runtime/host.ts";
import { isPromise, markHandled, tagOf } from "../util/realm.ts";

interface Rule {
  /** Completes "… must be". */
  readonly says: string;
  readonly holds: (value: unknown) => boolean;
  /** The options inside it, where the value is a plain object. */
  readonly fields?: Rules;
  readonly required?: boolean;
}

export type Rules = Readonly<Record<string, Rule>>;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function rule(says: string, holds: Rule["holds"]): Rule {
  return { says, holds };
}

export function numeric(says: string, holds: (value: number) => boolean): Rule {
  return rule(says, (value) => typeof value === "number" && holds(value));
}

export function oneOf(...choices: string[]): Rule {
  const listed = choices.map(show);
  const says = `${listed.slice(0, -1).join(", ")} or ${listed.at(-1)}`;
  return rule(says, (value) => choices.includes(value as string));
}

export function record(fields: Rules): Rule {
  return { says: `an object with ${Object.keys(fields).join(", ")}`, holds: isRecord, fields };
}

export function either(first: Rule, second: Rule): Rule {
  const holds = (value: unknown) => first.holds(value) || second.holds(value);
  return { ...first, ...second, says: `${first.says} or ${second.says}`, holds };
}

export function oneOrMany(one: Rule): Rule {
  const holds = (value: unknown) =>
    Array.isArray(value) ? value.length > 0 && [...value].every(one.holds) : one.holds(value);
  return { ...one, says: `${one.says}, or a non-empty array of those`, holds };
}

export function required(base: Rule): Rule {
  return { ...base, required: true };
}

export const count: Rule = numeric("a positive integer", (n) => Number.isSafeInteger(n) && n > 0);
export const limit: Rule = rule(count.says, (n) => n === Infinity || count.holds(n));
export const positive: Rule = numeric("a positive number", (n) => n > 0);
export const flag: Rule = rule("true or false", (value) => typeof value === "boolean");
export const callback: Rule = rule("a function", (value) => typeof value === "function");
export const text: Rule = rule("a non-empty string", (s) => typeof s === "string" && s !== "");
export const signal: Rule = rule(
  "an AbortSignal",
  (value) => value instanceof AbortSignal || tagOf(value) === "AbortSignal",
);
export const texts: Rule = rule(
  "a non-empty array of different names",
  (list) =>
    Array.isArray(list) && list.length > 0 && list.every(text.holds) &&
    new Set(list).size === list.length,
);
export const delay: Rule = numeric(
  `a number of milliseconds from 0 to ${LONGEST_DELAY}`,
  (n) => n >= 0 && n <= LONGEST_DELAY,
);
export const period: Rule = numeric(
  `a positive number of milliseconds, at most ${LONGEST_DELAY}`,
  (n) => n > 0 && n <= LONGEST_DELAY,
);
export const timeout: Rule = rule(period.says, (n) => n === Infinity || period.holds(n));

/** Throws the `ConfigError` "Cannot `action`: …" for the first option that breaks its rule. */
export function check(action: string, options: unknown, rules: Rules, prefix = ""): void {
  if (!isRecord(options)) refuse(action, `options must be an object, got ${show(options)}`);
  for (const name of Object.keys(options)) {
    const value = options[name];
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules).join(", ");
      const option = `${prefix}${name} (got ${show(value)})`;
      refuse(action, `unknown option ${option}. The options here are ${known}`);
    }
    if (value !== undefined) checkValue(action, prefix + name, value, rules[name]!);
  }
  for (const name in rules) {
    if (rules[name]!.required && options[name] === undefined) {
      checkValue(action, prefix + name, undefined, rules[name]!);
    }
  }
}

export function checkValue(action: string, name: string, value: unknown, rule: Rule): void {
  if (!rule.holds(value)) refuse(action, `${name} must be ${rule.says}, got ${show(value)}`);
  if (!rule.fields) return;
  if (Array.isArray(value)) {
    value.forEach((each, i) => checkValue(action, `${name}[${i}]`, each, rule));
  } else if (isOptions(value)) check(action, value, rule.fields, `${name}.`);
}

function isOptions(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && !(SHARED in value);
}

export function refuse(action: string, reason: string): never {
  throw new ConfigError(`Cannot ${action}: ${reason}`);
}

/** On a `breaker()`, a `cache()` or a `rateLimit()`, holds the name of the option that takes it. */
export const SHARED: unique symbol = Symbol("millrace.shared");

/** Options that may instead be given as the shared object made from them. */
export function shareable(kind: string, fields: Rules): Rule {
  const holds = (value: unknown) =>
    isRecord(value) && (!(SHARED in value) || value[SHARED] === kind);
  return { says: `${record(fields).says}, or a ${kind}()`, holds, fields };
}

/** A copy that later changes to the caller's objects do not reach, without undefined options. */
export function snapshot<T extends object>(options: T, rules: Rules): T {
  const copy: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const fields = rules[name]?.fields;
    const copyOf = (part: unknown) => fields && isOptions(part) ? snapshot(part, fields) : part;
    if (Array.isArray(value)) copy[name] = Array.from(value, copyOf);
    else copy[name] = name === "capture" ? { ...value } : copyOf(value);
  }
  return copy as T;
}

/** Passes on what a callback gave. A promise is truthy and equals nothing, so it would mislead. */
export function atOnce<T>(option: string, answer: T): T {
  if (!isPromise(answer)) return answer;
  markHandled(answer);
  refuse(
    `use ${option}`,
    "it must answer at once, got a promise. Make it synchronous, and do the waiting in a stage",
  );
}
