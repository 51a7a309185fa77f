/** Warns that the copy of an instance is without the methods and getters of its class. */
import { show } from "../errors.ts";
import { warn } from "../runtime/host.ts";
import { warnOnce } from "../util/warn_once.ts";

/** The stage that values are sent to. All runs of it have the same `site`. */
export interface Receiver {
  readonly name: string;
  readonly fn: object;
  readonly site?: object | undefined;
}

const warned = new WeakSet<object>();
/** By prototype, the names and functions of the stages, for a batch that is built for each request. */
const told = new WeakMap<object, Set<string>>();
/** Prototypes that have nothing to lose. */
const bare = new WeakSet<object>();

function membersOf(prototype: object): string[] {
  const above = Object.getPrototypeOf(prototype);
  // The last of a chain is `Object.prototype`, of this realm or another.
  if (above === null) return [];
  const own = Object.getOwnPropertyNames(prototype).filter((key) => key !== "constructor");
  return [...new Set([...own, ...membersOf(above)])];
}

/** Says what a copy of `instance` would lack, if anything. */
function lossOf(instance: object): string | undefined {
  const prototype = Object.getPrototypeOf(instance);
  if (prototype === null || bare.has(prototype)) return undefined;
  const members = membersOf(prototype).map((key) => `\`${key}\``);
  if (members.length === 0) return void bare.add(prototype);
  const more = members.length > 3 ? ` and ${members.length - 3} more` : "";
  return `an instance of ${prototype.constructor?.name || "a class"} as a plain object, without ` +
    members.slice(0, 3).join(", ") + more;
}

/** Gives a listener for instances that tells of the first which loses anything. */
export function onFirstLoss(tell: (loss: string) => void): (instance: object) => void {
  let found = false;
  return (instance) => {
    const loss = found ? undefined : lossOf(instance);
    if (loss === undefined) return;
    found = true;
    tell(loss);
  };
}

/** `subject` is such as "A worker gives back". */
export function warnOfLostResult(subject: string, loss: string): void {
  warnOnce(`${subject} ${loss}. Return plain data, and make the instance from it afterwards.`);
}

export function warnOfLostClass(stage: Receiver, instance: object): void {
  const loss = warned.has(stage.site ?? stage) ? undefined : lossOf(instance);
  if (loss === undefined) return;
  warned.add(stage.site ?? stage);
  const prototype = Object.getPrototypeOf(instance);
  const stages = told.get(prototype) ?? new Set();
  const key = `${stage.name} ${stage.fn}`;
  if (stages.has(key)) return;
  told.set(prototype, stages.add(key));
  warn(
    `The workers of stage ${show(stage.name)} get ${loss}. ` +
      "Send plain data, and make the instance from it inside the function.",
    undefined,
  );
}
