/** The one place that looks at a stage's function, and at what it has returned. */
import { tagOf } from "../util/realm.ts";
import { Tagged } from "./context.ts";

export const VALUE = 0;
/** An instance of the global `Promise`, which is the commonest case and the quickest to follow. */
export const PROMISE = 1;
/** Anything else with a `then` method, such as another realm's promise. */
export const THENABLE = 2;
/** What a sync or async generator function returns. Arrays and streams are values. */
export const GENERATOR = 3;
/** A value for a named queue. */
export const ROUTED = 4;

export type ResultKind =
  | typeof VALUE
  | typeof PROMISE
  | typeof THENABLE
  | typeof GENERATOR
  | typeof ROUTED;

/** Such a result is a `VALUE`, which a hot loop can tell without a `try`. */
export function isPrimitive(result: unknown): boolean {
  return typeof result !== "object" && typeof result !== "function" || result === null;
}

/** Such a result is a `PROMISE`. Throws for a revoked Proxy. */
export function isOwnPromise(result: unknown): result is Promise<unknown> {
  return result instanceof Promise;
}

/** Only the truth of a filter's answer matters, whatever it is. Throws what a getter throws. */
export function classify(result: unknown, filter: boolean): ResultKind {
  if (isOwnPromise(result)) return PROMISE;
  if (isPrimitive(result)) return VALUE;
  if (typeof (result as PromiseLike<unknown>).then === "function") {
    return THENABLE;
  }
  if (filter) return VALUE;
  if (Tagged.is(result)) return ROUTED;
  const tag = (result as Partial<Record<symbol, unknown>>)[Symbol.toStringTag];
  return tag === "Generator" || tag === "AsyncGenerator" ? GENERATOR : VALUE;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return classify(value, true) !== VALUE;
}

export function isGeneratorFunction(fn: object): boolean {
  return tagOf(fn).endsWith("GeneratorFunction");
}

export function isAsyncFunction(fn: object): boolean {
  return tagOf(fn).startsWith("Async");
}

/** At most one parameter, which is a name or a flat pattern such as `{ id, url }`. */
const ONE_PARAMETER =
  /^[\w$\s*]*\(\s*([\w$]*|\{[\w$\s,:.]*\}|\[[\w$\s,.]*\])\s*\)|^(async\s+)?[\w$]+\s*=>/;

/** False only for a function that surely cannot see its `ctx`, so that none need be made for it. */
export function takesContext(fn: object): boolean {
  const source = Function.prototype.toString.call(fn);
  const oneParameter = ONE_PARAMETER.test(source);
  return !oneParameter || /\barguments\b|\beval\b|\[native code\]/.test(source);
}
