/** A worker's unsettled calls by their id. Ids come in a row, so each message is one array. */
import type { CallId } from "../../protocol/messages.ts";
import type { Call, CallRange } from "../executor.ts";

interface SentMessage {
  readonly first: CallId;
  readonly length: number;
  /** A settled call leaves a hole. The items of a range have no call here until one is asked for. */
  readonly calls: (Call | undefined)[];
  readonly range: CallRange | undefined;
  readonly chained: boolean;
  unsettled: number;
}

export class CallTable {
  size = 0;
  /** How many of them go on through later stages. */
  chained = 0;
  /** The last id given out. */
  last: CallId = 0;
  /** Those with unsettled calls, in order. */
  private messages: SentMessage[] = [];

  add(calls: Call[], chained: boolean, range?: CallRange): void {
    const length = range?.size ?? calls.length;
    this.messages.push({ first: this.last + 1, length, calls, range, chained, unsettled: length });
    if (chained) this.chained += length;
    this.last += length;
    this.size += length;
  }

  /** Resolves up to `most` calls from this one on, if it is the next of a range. Gives their number. */
  resolveRange(id: CallId, outputs: unknown[], from: number, most: number, ran: number): number {
    const message = this.rangeAt(id);
    if (message === undefined) return 0;
    const count = Math.min(most, message.range!.size);
    this.settled(message, count);
    message.range!.resolve(outputs, from, count, ran);
    return count;
  }

  /** The same for calls that have been through a whole chain, if the range can take them as they are. */
  resolveChained(
    id: CallId,
    outputs: unknown[],
    from: number,
    most: number,
    ran: readonly number[],
  ): number {
    const message = this.rangeAt(id);
    const count = Math.min(most, message?.range?.size ?? 0);
    if (count === 0 || !message!.range!.resolveChained(outputs, from, count, ran)) return 0;
    // A listener may have ended the run meanwhile.
    if (this.size > 0) this.settled(message!, count);
    return count;
  }

  private rangeAt(id: CallId): SentMessage | undefined {
    const message = this.messageOf(id);
    return message?.range && id === message.first + message.length - message.range.size
      ? message
      : undefined;
  }

  get(id: CallId): Call | undefined {
    const message = this.messageOf(id);
    return message && callAt(message, id - message.first);
  }

  isChained(id: CallId): boolean {
    return this.messageOf(id)?.chained === true;
  }

  /** `get` must have given the call. */
  delete(id: CallId): void {
    const message = this.messageOf(id)!;
    message.calls[id - message.first] = undefined;
    this.settled(message, 1);
  }

  /** Gives 0 for a call that is not here. */
  idOf(call: Call): CallId {
    for (const { first, calls } of this.messages) {
      const at = calls.indexOf(call);
      if (at >= 0) return first + at;
    }
    return 0;
  }

  /** The calls from this id on, in order. Later changes do not affect the list. */
  entries(from: CallId = 0): [CallId, Call][] {
    const entries: [CallId, Call][] = [];
    for (const message of this.messages) {
      for (let at = Math.max(0, from - message.first); at < message.length; at++) {
        const call = callAt(message, at);
        if (call !== undefined) entries.push([message.first + at, call]);
      }
    }
    return entries;
  }

  clear(): void {
    this.messages = [];
    this.size = this.chained = 0;
  }

  private messageOf(id: CallId): SentMessage | undefined {
    const { messages } = this;
    let low = 0;
    for (let high = messages.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (messages[middle]!.first <= id) low = middle;
      else high = middle - 1;
    }
    const message = messages[low];
    return message && id >= message.first && id < message.first + message.length
      ? message
      : undefined;
  }

  private settled(message: SentMessage, count: number): void {
    this.size -= count;
    if (message.chained) this.chained -= count;
    if ((message.unsettled -= count) === 0) this.messages.splice(this.messages.indexOf(message), 1);
  }
}

/** Splits a range into calls as far as this position. */
function callAt({ calls, range, length }: SentMessage, at: number): Call | undefined {
  while (range !== undefined && length - range.size <= at) {
    calls[length - range.size] = range.shift();
  }
  return calls[at];
}
