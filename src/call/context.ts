/** The `ctx` of one call, alike on the calling thread and in a worker. */
import { ConfigError, show } from "../errors.ts";
import type { Context, Routed } from "../types/stage_options.ts";
import { markHandled } from "../util/realm.ts";

/** What `ctx.to` returns. */
export class Tagged<T = unknown> implements Routed<T> {
  readonly queue: string;
  readonly value: T;
  readonly #brand = true;

  /** Unlike `instanceof`, this cannot throw, not even for a revoked Proxy. */
  static is(value: unknown): value is Tagged {
    return typeof value === "object" && value !== null && #brand in value;
  }

  constructor(queue: string, value: T) {
    this.queue = queue;
    this.value = value;
  }

  get [Symbol.toStringTag](): "Routed" {
    return "Routed";
  }
}

function to<T>(queue: string, value: T): Routed<T> {
  if (typeof queue !== "string") {
    throw new ConfigError(`Cannot route a value: its queue must be a string, got ${show(queue)}`);
  }
  markHandled(value);
  return new Tagged(queue, value);
}

/** Receives what a function gives to `ctx.push`. */
export interface Feedback {
  push(item: unknown): void;
}

/** One is made for every call, so all but four fields wait until they are asked for. */
export class CallContext implements Context {
  declare readonly index: number;
  declare readonly attempt: number;
  declare readonly state: unknown;
  declare private readonly feedback: Feedback;
  declare private controller: AbortController | undefined;

  constructor(index: number, attempt: number, state: unknown, feedback: Feedback) {
    this.index = index;
    this.attempt = attempt;
    this.state = state;
    this.feedback = feedback;
    this.controller = undefined;
  }

  get signal(): AbortSignal {
    return (this.controller ??= new AbortController()).signal;
  }

  // Getters, so that `(item, { to, push }) => …` works.
  get to(): Context["to"] {
    return to;
  }

  get push(): Context["push"] {
    return (item) => {
      markHandled(item);
      if (!this.controller?.signal.aborted) this.feedback.push(item);
    };
  }

  /** For a logger, which would otherwise walk into the engine. */
  toJSON(): object {
    return { index: this.index, attempt: this.attempt, state: this.state };
  }

  /** Aborts `ctx.signal`, after which `ctx.push` does nothing. */
  static abort(context: CallContext, reason: unknown): void {
    (context.controller ??= new AbortController()).abort(reason);
  }
}
