/**
 * The fields of a message's calls, apart from their items. Neighbours mostly differ only by one in
 * `index` and `sequence`, so a whole span of them is written as one record of numbers.
 */

export interface CallFields {
  readonly index: number;
  readonly sequence: number;
  readonly attempt: number;
  readonly timeout: number;
}

// The positions in a record.
const COUNT = 0;
const INDEX = 1;
const SEQUENCE = 2;
const ATTEMPT = 3;
const TIMEOUT = 4;
const LENGTH = 5;

/** Stands for Infinity, and keeps the array one of small integers. */
const NO_TIMEOUT = -1;

/** The record of `count` calls, of which this is the first. */
export function spanOf({ index, sequence, attempt, timeout }: CallFields, count: number): number[] {
  return [count, index, sequence, attempt, timeout === Infinity ? NO_TIMEOUT : timeout];
}

export function isOneCall(spans: readonly number[]): boolean {
  return spans.length === LENGTH && spans[COUNT] === 1;
}

export function spansOf(calls: readonly CallFields[]): number[] {
  const spans = spanOf(calls[0]!, 1);
  for (let i = 1; i < calls.length; i++) {
    const call = calls[i]!;
    const previous = calls[i - 1]!;
    const follows = call.index === previous.index + 1 && call.sequence === previous.sequence + 1 &&
      call.attempt === previous.attempt && call.timeout === previous.timeout;
    if (follows) spans[spans.length - LENGTH + COUNT]!++;
    else spans.push(...spanOf(call, 1));
  }
  return spans;
}

export class SpanReader {
  private readonly spans: number[];
  /** Where the current record begins, and the position of its first call. */
  private record = 0;
  private start = 0;

  constructor(spans: number[]) {
    this.spans = spans;
  }

  get calls(): number {
    return this.spans.reduce((sum, field, at) => at % LENGTH === COUNT ? sum + field : sum, 0);
  }

  get hasTimeouts(): boolean {
    return this.spans.some((field, at) => at % LENGTH === TIMEOUT && field !== NO_TIMEOUT);
  }

  /** Positions must be asked for in rising order. */
  at(position: number): CallFields {
    const { spans } = this;
    for (; position >= this.start + spans[this.record + COUNT]!; this.record += LENGTH) {
      this.start += spans[this.record + COUNT]!;
    }
    const { record, start } = this;
    const timeout = spans[record + TIMEOUT]!;
    return {
      index: spans[record + INDEX]! + position - start,
      sequence: spans[record + SEQUENCE]! + position - start,
      attempt: spans[record + ATTEMPT]!,
      timeout: timeout === NO_TIMEOUT ? Infinity : timeout,
    };
  }
}
