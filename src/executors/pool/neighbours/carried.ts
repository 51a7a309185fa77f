/**
 * An item that has already been through later stages, in the worker of the first. The engine moves it
 * from stage to stage as it does any value, so order and statistics need not know, and each of those
 * stages settles its call at once.
 */
import { Tagged } from "../../../call/context.ts";
import { toError } from "../../../errors.ts";
import type { ChainEnd } from "../../../protocol/messages.ts";
import type { Call } from "../../executor.ts";

export class Carried {
  /** The last stage's value or, if it failed, its input. */
  readonly value: unknown;
  /** The position in the chain of the last stage that it has been through. */
  readonly #last: number;
  readonly #ending: "gave" | "dropped" | Error;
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
    const [last, , value, queue] = end;
    const output = queue === undefined ? value : new Tagged(queue, value);
    return last === 0 ? output : new Carried(output, last, ran);
  }

  constructor(
    value: unknown,
    last: number,
    ran: readonly number[],
    ending: "gave" | "dropped" | Error = "gave",
  ) {
    this.value = value;
    this.#last = last;
    this.#ran = ran;
    this.#ending = ending;
  }

  /** Settles the next stage's call, whose item this is, and gives the time that the call took. */
  settle(call: Call, filter: boolean): number {
    const ending = this.#ending;
    const ran = this.#ran[++this.#at] ?? 0;
    if (this.#at < this.#last) call.resolve(filter || this, ran);
    else if (ending === "gave" && !filter) call.resolve(this.value, ran);
    else {
      call.restore(this.value);
      if (typeof ending === "string") call.resolve(ending === "gave", ran);
      else call.reject(ending, ran);
    }
    return ran;
  }
}
