/**
 * An item that has already been through later stages, in the worker of the first. The engine moves it
 * from stage to stage as it does any value, so order and statistics need not know, and each of those
 * stages settles its call at once.
 */
import { Tagged } from "../../../call/context.ts";
import { toError } from "../../../errors.ts";
import type { ChainEnd } from "../../../protocol/messages.ts";
import type { Call } from "../../executor.ts";

type Ending = "gave" | "dropped" | Tagged | Error;

export class Carried {
  /** The last stage's value or, where a failure may need that, its input. */
  readonly value: unknown;
  /** The position in the chain of the last stage that it has been through. */
  readonly #last: number;
  readonly #ending: Ending;
  /** The mean milliseconds of each stage's calls. */
  readonly #ran: readonly number[];
  #at = 0;

  /** Unlike `instanceof`, this cannot throw. */
  static is(value: unknown): value is Carried {
    return typeof value === "object" && value !== null && #last in value;
  }

  /** What the first stage gives the engine for an item that left the chain in this way. */
  static of(end: ChainEnd, ran: readonly number[]): unknown {
    if (end[1] === "dropped") return new Carried(undefined, end[0], ran, "dropped");
    if (end[1] === "threw") return new Carried(end[2], end[0], ran, toError(end[3]));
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

  /** Settles the next stage's call, whose item this is. */
  settle(call: Call, filter: boolean): void {
    const ending = this.#ending;
    const ran = this.#ran[++this.#at] ?? 0;
    if (this.#at < this.#last) call.resolve(filter || this, ran);
    else if (ending === "gave" && !filter) call.resolve(this.value, ran);
    else {
      call.restore(this.value);
      if (typeof ending === "string") call.resolve(ending === "gave", ran);
      else if (Tagged.is(ending)) call.resolve(ending, ran);
      else call.reject(ending, ran);
    }
  }
}
