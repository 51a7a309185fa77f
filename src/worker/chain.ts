/** Takes an item through several stages in one worker. Each gets a copy, as if the item had travelled. */
import {
  classify,
  GENERATOR,
  isPrimitive,
  PROMISE,
  ROUTED,
  THENABLE,
  VALUE,
} from "../call/classify.ts";
import { CallContext, Tagged } from "../call/context.ts";
import { NOT_PLAIN, PlainCopier } from "../codec/plain.ts";
import { type Medium, pack, unpack } from "../codec/values.ts";
import { toError } from "../errors.ts";
import { CHAIN_END, type ChainEnd } from "../protocol/messages.ts";
import { realTime } from "../runtime/host.ts";
import { placeFrames } from "../shipping/frames.ts";
import type { Context } from "../types/stage_options.ts";
import type { Outbox } from "./outbox.ts";
import type { StageCode } from "./stages.ts";

export interface Link extends StageCode {
  readonly filter: boolean;
}

/** What the pool has said of the call that is running. */
export interface ChainHost {
  /** Its outcome is wanted, but no later stage is to start, say because the run is paused. */
  isRecalled(): boolean;
  isStopped(): boolean;
}

type Values = Iterable<unknown> | AsyncIterable<unknown>;

const ended = (...end: ChainEnd): Tagged => new Tagged(CHAIN_END, end);

/** Whether what a chain gave says that a later stage has failed. */
export function isFailure(output: unknown): boolean {
  return Tagged.is(output) && (output.value as ChainEnd)[1] === "threw";
}

/** The `ctx` of a later stage, whose call is part of the first stage's. */
class LaterContext extends CallContext {
  readonly #first: Context;

  constructor(first: Context, state: unknown) {
    super(first.index, 1, state, first);
    this.#first = first;
  }

  override get signal(): AbortSignal {
    return this.#first.signal;
  }
}

export class Chain {
  /** The stage whose promise or generator the current call waits for. */
  awaited: Link | undefined = undefined;
  private readonly links: readonly Link[];
  /** After a call of more milliseconds, the item goes on in the next stage's own workers. */
  private readonly patience: number;
  private readonly medium: Medium;
  private readonly outbox: Outbox;
  private readonly host: ChainHost;
  private readonly copier = new PlainCopier(Infinity);
  /** When the current stage's call began. */
  private since = 0;

  constructor(
    links: readonly Link[],
    patience: number,
    medium: Medium,
    outbox: Outbox,
    host: ChainHost,
  ) {
    this.links = links;
    this.patience = patience;
    this.medium = medium;
    this.outbox = outbox;
    this.host = host;
  }

  /** Gives the last stage's value or a `ChainEnd`, or a promise or a generator of those. */
  call(item: unknown, context: Context): unknown {
    const { fn } = this.links[0]!;
    this.since = realTime();
    return this.follow(0, undefined, fn(item, context), context);
  }

  /** The stage at this position has returned `output` for a copy of `input`. */
  private follow(at: number, input: unknown, output: unknown, context: Context): unknown {
    const { links, copier } = this;
    try {
      for (;;) {
        const { filter } = links[at]!;
        const kind = isPrimitive(output) ? VALUE : classify(output, filter);
        if (kind === PROMISE || kind === THENABLE) {
          return this.followLater(at, input, output, context);
        }
        const isSlow = this.count(at) > this.patience;
        if (kind === GENERATOR) return this.generate(at, input, output as Values);
        if (kind === ROUTED) return this.gave(at, input, output);
        if (filter && !output) return ended(at, "dropped");

        let value = filter ? input : output;
        if (at < links.length - 1 && (isSlow || this.host.isRecalled())) {
          return this.gave(at, input, value);
        }
        let copy = copier.alone(value);
        if (copy === NOT_PLAIN) copy = value = this.cross(value, true);
        if (at === links.length - 1) return copy;
        // The next stage may change its copy, and its failure must show the item as it came.
        if (copy === value && !isPrimitive(copy)) copy = this.cross(value, false);
        const { fn, takesContext, state } = links[++at]!;
        input = value;
        output = fn(copy, takesContext ? new LaterContext(context, state) : undefined!);
      }
    } catch (thrown) {
      return this.failed(at, input, thrown);
    }
  }

  private followLater(at: number, input: unknown, promise: unknown, context: Context): unknown {
    this.awaited = this.links[at];
    return Promise.resolve(promise).then((output) => {
      this.awaited = undefined;
      return this.host.isStopped() ? undefined : this.follow(at, input, output, context);
    }, (thrown) => {
      this.awaited = undefined;
      return this.failed(at, input, thrown);
    });
  }

  /** A generator ends the chain, so this is for the calls that were sent before the pool knew of it. */
  private async *generate(at: number, input: unknown, values: Values) {
    let isEmpty = true;
    const gave = (value: unknown): Tagged => (isEmpty = false, this.gave(at, input, value));
    this.awaited = this.links[at];
    try {
      if (at > 0) yield ended(at, "generates", input);
      if (Symbol.asyncIterator in values) {
        for await (const value of values) yield gave(value);
      } else {
        // `for await` would resolve a promise that it yields, which is refused outside a chain.
        for (const value of values) yield gave(value);
      }
      if (at > 0 && isEmpty) yield ended(at, "dropped");
    } catch (thrown) {
      yield this.failed(at, input, thrown);
    } finally {
      this.awaited = undefined;
    }
  }

  private gave(at: number, input: unknown, output: unknown): Tagged {
    return Tagged.is(output)
      ? ended(at, "routed", input, this.cross(output.value, true), output.queue)
      : ended(at, "gave", this.cross(output, true));
  }

  private failed(at: number, input: unknown, thrown: unknown): Tagged {
    this.count(at);
    if (at === 0) throw thrown;
    let error;
    try {
      error = this.cross(placeFrames(toError(thrown)), false);
    } catch (refusal) {
      error = refusal;
    }
    return ended(at, "threw", input, error);
  }

  private count(at: number): number {
    const { since } = this;
    const time = (this.since = realTime()) - since;
    this.outbox.countStage(at, this.links.length, time);
    return time;
  }

  /** The value as another worker would get it. Throws the `CloneError` for one that cannot cross. */
  private cross(value: unknown, move: boolean): unknown {
    const { medium, outbox: { onInstance } } = this;
    const { payload, refused } = pack([value], { medium, move, onInstance });
    if (refused) throw refused.get(0);
    return unpack(payload)[0];
  }
}
