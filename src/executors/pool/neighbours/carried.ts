/**
 * An item that has already been through later stages, in the worker of the first. The engine moves it
 * from stage to stage as it does any value, so order and statistics need not know, and each of those
 * stages settles its call at once.
 */
import { Tagged } from "../../../call/context.ts";
import { toError } from "../../../errors.ts";
import type { StageSpec } from "../../../plan/plan.ts";
import type { ChainEnd } from "../../../protocol/messages.ts";
import type { Call, StagePosition } from "../../executor.ts";

/** Gives the error of the stage whose call failed. */
export type Failure = (spec: StageSpec) => Error;

type Ending = "gave" | "dropped" | Tagged | Failure;

export class Carried {
  /** The last stage's value or, where a failure may need that, its input. */
  readonly value: unknown;
  /** The position in the chain of the last stage that it has been through. */
  readonly #last: number;
  readonly #ending: Ending;
  /** The mean milliseconds of each stage's calls. */
  readonly #ran: readonly number[];
  #at = 0;
  /** Set if the last stage yielded it. Only a generator's first value is counted as the item. */
  #yielded: "first" | "later" | undefined = undefined;

  /** Unlike `instanceof`, this cannot throw. */
  static is(value: unknown): value is Carried {
    return typeof value === "object" && value !== null && #last in value;
  }

  /** What the first stage gives the engine for an item that left the chain in this way. */
  static of(end: ChainEnd, ran: readonly number[]): unknown {
    if (end[1] === "dropped") return new Carried(undefined, end[0], ran, "dropped");
    if (end[1] === "threw") return new Carried(end[2], end[0], ran, () => toError(end[3]));
    if (end[1] === "generates") return new LaterGenerator(end[0], end[2]);
    const output = end[1] === "gave" ? end[2] : new Tagged(end[4], end[3]);
    if (end[0] === 0) return output;
    return new Carried(end[2], end[0], ran, Tagged.is(output) ? output : "gave");
  }

  constructor(
    value: unknown,
    last: number,
    ran: readonly number[],
    ending: Ending = "gave",
  ) {
    this.value = value;
    this.#last = last;
    this.#ran = ran;
    this.#ending = ending;
  }

  markYielded(which: "first" | "later"): void {
    this.#yielded = which;
  }

  /** Settles the next stage's call, whose item this is. */
  settle(call: Call, spec: StageSpec, position: StagePosition): void {
    const { filter } = spec;
    const ending = this.#ending;
    const ran = this.#ran[++this.#at] ?? 0;
    if (this.#yielded === "later") position.uncountItem();
    // Otherwise the stage's own calls, for later items, could take every worker from this generator.
    else if (this.#yielded && this.#at === this.#last) position.expectGenerators();
    if (this.#at < this.#last) call.resolve(filter || this, ran);
    else if (ending === "gave" && !filter) call.resolve(this.value, ran);
    else {
      call.restore(this.value);
      if (typeof ending === "function") call.reject(ending(spec), ran);
      else if (Tagged.is(ending)) call.resolve(ending, ran);
      else if (filter) call.resolve(ending === "gave", ran);
      else call.end(ran);
    }
  }
}

/**
 * A generator that a later stage has returned in a chain. The engine gets its values from the first
 * stage's call, and they pass every stage up to its own as if each were an item.
 */
export class LaterGenerator {
  readonly #position: number;
  readonly #input: unknown;
  #hasGiven = false;

  static is(value: unknown): value is LaterGenerator {
    return typeof value === "object" && value !== null && #position in value;
  }

  constructor(position: number, input: unknown) {
    this.#position = position;
    this.#input = input;
  }

  /** To be given everything that the call yields from now on. */
  gives(output: Carried): Carried {
    output.markYielded(this.#hasGiven ? "later" : "first");
    this.#hasGiven = true;
    return output;
  }

  /** What the call is to yield last if its worker dies. */
  fails(failure: Failure): Carried {
    return this.gives(new Carried(this.#input, this.#position, [], failure));
  }
}
