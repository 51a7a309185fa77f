/** Owns the calls that one worker has been sent, from then until they are settled and have stopped. */
import { Tagged } from "../../call/context.ts";
import { lentSlots } from "../../call/slot_lending.ts";
import { Encoded } from "../../codec/encoded.ts";
import { FULL_MESSAGE_BYTES, type Packed } from "../../codec/packer.ts";
import { CloneError, toError } from "../../errors.ts";
import {
  type CallId,
  carriesValue,
  CHAIN_END,
  type ChainEnd,
  type Channel,
  ENTRY_LENGTH,
  FIRST_CREDIT,
  Kind,
  Op,
  type Refusal,
  spansCalls,
} from "../../protocol/messages.ts";
import { spanOf, spansOf } from "../../protocol/spans.ts";
import type { Call, CallRange } from "../executor.ts";
import { AbandonedCalls } from "./abandoned_calls.ts";
import { CallTable } from "./call_table.ts";
import { Carried, LaterGenerator } from "./neighbours/carried.ts";

/** The credit of a call whose first output has been passed on, so that it can never run again. */
interface GeneratorCredit {
  readonly id: CallId;
  /** The engine wants no more values for now. */
  held: boolean;
  credit: number;
  /** Set if the generator is that of a later stage in the chain. */
  later?: LaterGenerator;
}

/** A call that was in a worker when that ended. */
interface HeldCall extends Pick<GeneratorCredit, "id" | "later"> {
  readonly call: Call;
  /** Either keeps it from running again. */
  readonly moved: boolean;
  readonly hasOutput: boolean;
  readonly chained: boolean;
}

export interface InFlightEvents {
  /** The call did not start, and is for any worker again. */
  returned(call: Call): void;
  /** The worker has to go, even if the call was cancelled meanwhile. */
  exceeded(id: CallId, limit: "timeout" | "maxMemory"): void;
  /** Something that the call produced cannot cross. */
  refused(call: Call, error: Error): void;
  pushedLate(item: unknown, refusal: Error | undefined): void;
  /** A key no longer waits for its abandoned call, which had this timeout. */
  keyReleased(timeout: number): void;
}

/** A report, with its values unpacked. */
export interface Report {
  readonly entries: number[];
  readonly values: unknown[];
  readonly refusals: Refusal[] | null;
  /** The mean milliseconds of its calls, and the mean bytes of its values. */
  readonly ran: number;
  readonly valueBytes: number;
  /** The mean milliseconds of each stage of the chain, if any call was chained. */
  readonly chainRan: readonly number[];
}

/** How a message's calls are sent. See `CallsMessage`. */
export type Manner = Record<"urgent" | "moved" | "chained", boolean>;

/** Credit grows fourfold at each grant, up to what makes a round trip negligible or fills 4 messages. */
const CREDIT_GROWTH = 4;
const MAX_CREDIT = 1024;
const MAX_CREDIT_BYTES = 4 * FULL_MESSAGE_BYTES;

export class InFlightCalls {
  /** Calls that it was sent and has not handed back. */
  given = 0;
  /** Some call has turned out to be a generator. */
  hasGenerated = false;
  readonly abandoned: AbandonedCalls;
  private readonly calls = new CallTable();
  private readonly credits = new Map<Call, GeneratorCredit>();
  /** The generators that wait in the worker for credit. */
  private readonly paused = new Set<Call>();
  private readonly moved = new WeakSet<Call>();
  /** The worker's hand-backs that have been heard of. Each message carries the count. */
  private epoch = 0;
  private readonly channel: Channel;
  private readonly events: InFlightEvents;

  constructor(channel: Channel, events: InFlightEvents) {
    this.channel = channel;
    this.events = events;
    this.abandoned = new AbandonedCalls(events.keyReleased);
  }

  /** The calls that somebody waits for. */
  get size(): number {
    return this.calls.size;
  }

  /** Those that go on through later stages. */
  get chained(): number {
    return this.calls.chained;
  }

  get lastId(): CallId {
    return this.calls.last;
  }

  get generators(): number {
    return this.credits.size;
  }

  get pausedGenerators(): number {
    return this.paused.size;
  }

  isPaused(call: Call): boolean {
    return this.paused.has(call);
  }

  /** Nothing of the call has been passed on, and its item is still here. */
  mayRunAgain(call: Call): boolean {
    return !this.credits.has(call) && !this.moved.has(call);
  }

  get(id: CallId): Call | undefined {
    return this.calls.get(id);
  }

  /** The slots that are not free for a call with this sequence number. */
  occupied(sequence: number): number {
    const lent = this.paused.size === 0 ? 0 : lentSlots(this.paused, sequence);
    return this.calls.size + this.abandoned.size - lent;
  }

  send(calls: Call[], { payload, transfer }: Packed, { urgent, moved, chained }: Manner): void {
    const { channel, lastId, epoch } = this;
    const spans = spansOf(calls);
    channel.send([Kind.calls, payload, lastId + 1, spans, urgent, epoch, moved, chained], transfer);
    if (moved) { for (const call of calls) this.moved.add(call); }
    this.given += calls.length;
    this.calls.add(calls, chained);
  }

  sendRange(range: CallRange, { payload }: Packed, chained: boolean): void {
    const { channel, lastId, epoch } = this;
    const spans = spanOf(range.first, range.size);
    channel.send([Kind.calls, payload, lastId + 1, spans, false, epoch, false, chained]);
    this.given += range.size;
    this.calls.add([], chained, range);
  }

  settle({ entries, values, refusals, ran, valueBytes, chainRan }: Report): void {
    const refused = refusals &&
      new Map(refusals.map(([at, message, path]) => [at, new CloneError(message, { path })]));
    let at = 0;
    let queue: string | undefined;
    for (let entry = 0; entry < entries.length; entry += ENTRY_LENGTH) {
      let [op, id, left] = entries.slice(entry, entry + ENTRY_LENGTH) as [Op, CallId, number];
      if (op === Op.carried) {
        op = Op.value;
        for (
          let count;
          left > 0 && (count = this.calls.resolveChained(id, values, at, left, chainRan));
        ) {
          [id, at, left] = [id + count, at + count, left - count];
        }
        for (let i = at; i < at + left; i++) {
          values[i] = new Carried(values[i], chainRan.length - 1, chainRan);
        }
      }
      const hasValue = carriesValue(op);
      const step = spansCalls(op) ? 1 : 0;
      while (left > 0) {
        const plain = op === Op.value && !refused && queue === undefined;
        let count = plain ? this.calls.resolveRange(id, values, at, left, ran) : 0;
        if (count === 0) {
          // Only what goes to the next stage as it is may stay encoded.
          const passes = (op === Op.value || op === Op.yield) && queue === undefined;
          const value = !hasValue ? undefined : passes ? values[at] : Encoded.decoded(values[at]);
          const refusal = hasValue ? refused?.get(at) : undefined;
          const output = queue === undefined
            ? value
            : queue === CHAIN_END
            ? Carried.of(value as ChainEnd, chainRan)
            : new Tagged(queue, value);
          queue = op === Op.queue ? value as string : undefined;
          if (op !== Op.queue) this.apply(op, id, output, refusal, ran, valueBytes);
          count = 1;
        }
        if (hasValue) at += count;
        id += step * count;
        left -= count;
      }
    }
  }

  private apply(
    op: Op,
    id: CallId,
    value: unknown,
    refusal: Error | undefined,
    ran: number,
    bytes: number,
  ): void {
    const { events } = this;
    if (op === Op.latePush) return events.pushedLate(value, refusal);
    if (op === Op.started) return this.calls.get(id)?.started?.();
    if (op === Op.timedOut) return events.exceeded(id, "timeout");
    if (op === Op.outOfMemory) return events.exceeded(id, "maxMemory");
    if (op === Op.handBack) {
      this.epoch++;
      return this.takeBack(id);
    }
    const call = this.calls.get(id);
    this.hasGenerated ||= op === Op.yield || op === Op.end;
    if (op === Op.yield || op === Op.push || op === Op.paused) {
      if (call && refusal) events.refused(call, refusal);
      else if (call) this.progressed(op, id, call, value, bytes);
    } else if (call === undefined) this.abandoned.stopped(id);
    else if (op === Op.notStarted || op === Op.returned) {
      if (this.moved.delete(call)) call.restore(value);
      this.giveBack(id, call);
    } else {
      this.forget(id, call);
      if (refusal) call.reject(refusal, ran);
      else if (op === Op.value) call.resolve(value, ran);
      else if (op === Op.error) call.reject(toError(value), ran);
      else call.end(ran);
    }
  }

  private progressed(op: Op, id: CallId, call: Call, value: unknown, valueBytes: number): void {
    let state = this.credits.get(call);
    if (!state) this.credits.set(call, state = { id, held: false, credit: FIRST_CREDIT });
    if (op === Op.push) call.push(value);
    else if (LaterGenerator.is(value)) state.later = value;
    else if (op === Op.yield) {
      // Set first, since the engine may resume the call before `emit` returns.
      state.held = true;
      if (call.emit(state.later?.gives(value as Carried) ?? value)) state.held = false;
    } else {
      this.paused.add(call);
      const affordable = MAX_CREDIT_BYTES / (valueBytes || 1);
      state.credit = Math.ceil(Math.min(CREDIT_GROWTH * state.credit, MAX_CREDIT, affordable));
      if (!state.held) this.resume(call);
    }
  }

  resume(call: Call): void {
    const state = this.credits.get(call);
    if (!state) return;
    state.held = false;
    if (this.paused.delete(call)) {
      this.channel.send([Kind.credit, undefined, state.id, state.credit]);
    }
  }

  /** Stops waiting for the call, which keeps its slot until it has stopped. Gives its id, or 0. */
  abandon(call: Call): CallId {
    const id = this.calls.idOf(call);
    if (id === 0) return id;
    this.forget(id, call);
    this.abandoned.add(id, call);
    return id;
  }

  /** Takes back the calls from this one on, which the worker is known never to start. */
  takeBack(first: CallId): void {
    this.abandoned.stoppedFrom(first);
    for (const [id, call] of this.calls.entries(first)) {
      if (!this.moved.has(call) && this.calls.get(id) === call) this.giveBack(id, call);
    }
  }

  /** The worker is gone. Gives the calls that it held. */
  takeAll(): HeldCall[] {
    const held = this.calls.entries().map(([id, call]) => {
      const credit = this.credits.get(call);
      const [moved, chained] = [this.moved.has(call), this.calls.isChained(id)];
      return { id, call, moved, hasOutput: !!credit, chained, later: credit?.later };
    });
    this.clear();
    this.abandoned.stoppedFrom(0);
    return held;
  }

  /** Forgets the calls that somebody waited for. */
  clear(): void {
    for (const held of [this.calls, this.credits, this.paused]) held.clear();
  }

  private giveBack(id: CallId, call: Call): void {
    this.forget(id, call);
    this.given--;
    this.events.returned(call);
  }

  private forget(id: CallId, call: Call): void {
    this.calls.delete(id);
    if (this.credits.size > 0 && this.credits.delete(call)) this.paused.delete(call);
  }
}
