/** One call, inside a worker. */
import type { CallContext, Feedback } from "../call/context.ts";
import { FIRST_CREDIT, type Seq } from "../protocol/messages.ts";

/** A generator under way. */
export class Stream {
  readonly generator: Generator | AsyncGenerator;
  credit = FIRST_CREDIT;
  /** Some of its values have been reported, so the pool can no longer run it again. */
  public = false;
  /** When it last ran out of credit. */
  stalledAt = 0;

  constructor(generator: Generator | AsyncGenerator) {
    this.generator = generator;
  }
}

export class Job implements Feedback {
  readonly seq: Seq;
  readonly index: number;
  readonly order: number;
  readonly attempt: number;
  readonly timeout: number;
  readonly urgent: boolean;
  moved = false;
  value: unknown;
  context: CallContext | undefined = undefined;
  /** Its place on the board, or -1 while it is not running. */
  slot = -1;
  /** When it started, moved on by any time that does not count against it. */
  started = 0;
  timer: ReturnType<typeof setTimeout> | undefined = undefined;
  /** What `ctx.push` was given. It leaves with the next outcome, so a second run repeats nothing. */
  pushed: unknown[] | undefined = undefined;
  stream: Stream | undefined = undefined;
  /** It was cancelled or has timed out: its outcome is of no use. */
  abandoned = false;

  constructor(
    seq: Seq,
    value: unknown,
    index: number,
    order: number,
    attempt: number,
    timeout: number,
    urgent: boolean,
  ) {
    this.seq = seq;
    this.value = value;
    this.index = index;
    this.order = order;
    this.attempt = attempt;
    this.timeout = timeout;
    this.urgent = urgent;
  }

  push(item: unknown): void {
    (this.pushed ??= []).push(item);
  }
}
