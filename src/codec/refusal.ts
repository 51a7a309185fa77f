/** The wording of a value that cannot cross. */
import { CloneError, isError, messageOf, show } from "../errors.ts";
import { isNodeStream } from "../util/realm.ts";

/** A property, an index, or a place in a Map or a Set. */
export type Step = string | number | { get: unknown } | { list: "keys" | "values"; at: number };

/** Thrown inside a walk, and cheap to drop: an error's uncloneable properties are just skipped. */
export class Uncloneable {
  readonly what: string;
  readonly advice: string;
  /** It concerns the value as a whole, not the place that the walk had reached. */
  readonly whole: boolean;

  constructor(what: string, advice: string, whole = false) {
    this.what = what;
    this.advice = advice;
    this.whole = whole;
  }
}

function render(step: Step): string {
  if (typeof step === "number") return `[${step}]`;
  if (typeof step === "string") {
    if (/^(0|[1-9]\d*)$/.test(step)) return `[${step}]`;
    return /^[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${show(step)}]`;
  }
  return "get" in step ? `.get(${show(step.get)})` : `.${step.list}()[${step.at}]`;
}

/** The error for what stopped a walk at the end of `steps`. */
export function refusal(thrown: unknown, steps: readonly Step[]): CloneError {
  if (thrown instanceof Uncloneable) {
    const path = thrown.whole ? "value" : `value${steps.map(render).join("")}`;
    return new CloneError(`Cannot clone ${path}: it is ${thrown.what}. ${thrown.advice}`, { path });
  }
  const path = `value${steps.map(render).join("")}`;
  const reason = isError(thrown) ? messageOf(thrown) : show(thrown);
  return new CloneError(`Cannot clone ${path}: reading it threw: ${reason}`, {
    path,
    cause: thrown,
  });
}

/** Refuses an object whose state lives in the runtime, and which would arrive as `{}`. */
export function refusePlatformObject(value: object, tag: string): void {
  if (isNodeStream(value) && ("_readableState" in value || "_writableState" in value)) {
    throw new Uncloneable("a stream", "Send the data that it holds.");
  }
  if (tag === "Object") return;
  if (!(tag in globalThis) && !/Generator$|Iterator|^KeyObject$|^[A-Z]\w+\.[A-Z]/.test(tag)) return;
  const advice = tag === "URL"
    ? "Send its href."
    : tag === "Promise"
    ? "Await it first."
    : "Send the data that it holds.";
  throw new Uncloneable(`an instance of ${tag}`, advice);
}
