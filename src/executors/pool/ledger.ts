/** The calls that one worker holds: sends them, and settles them from its reports. */
import { CloneError, toError } from "../../errors.ts";
import { Tagged } from "../../call/context.ts";
import {
  type Channel,
  FIRST_CREDIT,
  FULL,
  Kind,
  Op,
  type ReportMessage,
  type Seq,
} from "../../protocol/messages.ts";
import type { Call, Convoy } from "../executor.ts";
import { CallTable } from "./call_table.ts";

/** A generator of which the engine has seen a value, and which can therefore never run again. */
interface Flow {
  seq: Seq;
  /** The engine wants no more for now. */
  paused: boolean;
  /** The worker waits for credit. */
  stalled: boolean;
  credit: number;
}

interface LedgerEvents {
  /** The call did not start, and is for any worker again. */
  back(call: Call): void;
  /** The call ran out of time or memory, and the worker has to go even if it was cancelled. */
  fatal(call: Call | undefined, error: Error): void;
  /** Something that the call produced cannot cross. */
  spoilt(call: Call, error: Error): void;
}

const MOST_CREDIT = 1024;

export class Ledger {
  readonly calls: CallTable = new CallTable();
  readonly flows: Map<Call, Flow> = new Map();
  /** Calls that nobody waits for but that may still be running, with when they were given up. */
  readonly ghosts: Map<Seq, number> = new Map();
  /** Calls that it was sent and has not handed back. */
  given = 0;
  /** The calls whose buffers were moved to it, and which can run nowhere else. */
  readonly moved: WeakSet<Call> = new WeakSet();
  epoch = 0;
  readonly channel: Channel;
  private readonly events: LedgerEvents;

  constructor(channel: Channel, events: LedgerEvents) {
    this.channel = channel;
    this.events = events;
  }

  /** The slots that are not free for a call of this order: a stalled generator lends its own. */
  occupied(order: number): number {
    let count = this.calls.size + this.ghosts.size;
    if (this.flows.size === 0) return count;
    for (const [call, flow] of this.flows) if (flow.stalled && call.order > order) count--;
    return count;
  }

  get stalled(): boolean {
    if (this.flows.size > 0) {
      for (const flow of this.flows.values()) {
        if (flow.stalled) return true;
      }
    }
    return false;
  }

  get next(): Seq {
    return this.calls.last + 1;
  }

  enter(calls: Call[], moved: boolean): void {
    for (const call of calls) this.calls.add(call);
    if (moved) { for (const call of calls) this.moved.add(call); }
    this.given += calls.length;
  }

  enterConvoy(convoy: Convoy): void {
    this.given += convoy.size;
    this.calls.addConvoy(convoy);
  }

  /** Gives the number of calls that were handed back. */
  settle(report: ReportMessage, values: unknown[]): number {
    const [, , entries, finished, work, , size, , refusals] = report;
    const refused = refusals &&
      new Map(refusals.map(([at, message, path]) => [at, new CloneError(message, { path })]));
    const ran = finished > 0 ? work / finished : 0;
    const { calls, events } = this;
    let at = 0;
    let handedBack = 0;
    let queue: string | undefined;
    for (let entry = 0; entry < entries.length; entry += 3) {
      const op = entries[entry] as Op;
      const step = op === Op.value || op === Op.back ? 1 : 0;
      let seq = entries[entry + 1]!;
      if (op === Op.rest) {
        this.epoch++;
        handedBack += this.reclaim(seq - 1);
        continue;
      }
      for (let left = entries[entry + 2]!; left > 0; left--, seq += step) {
        const plain = op === Op.value && !refused && queue === undefined;
        const many = plain ? calls.resolveConvoy(seq, values, at, left, ran) : 0;
        if (many > 0) {
          at += many;
          seq += many - 1;
          left -= many - 1;
          continue;
        }
        const refusal = op <= Op.fatal ? refused?.get(at) : undefined;
        let value = op <= Op.fatal ? values[at++] : undefined;
        if (op === Op.tag) {
          queue = value as string;
          continue;
        }
        if (queue !== undefined) [value, queue] = [new Tagged(queue, value), undefined];
        const call = calls.get(seq);
        if (op === Op.returned) {
          if (call !== undefined && this.moved.delete(call)) call.value = value;
        } else if (op === Op.yield || op === Op.push || op === Op.stall || op === Op.fatal) {
          if (op === Op.fatal) events.fatal(call, value as Error);
          else if (call === undefined) continue;
          else if (refusal) events.spoilt(call, refusal);
          else this.streamed(op, seq, call, value, size / values.length);
        } else if (call === undefined) this.ghosts.delete(seq);
        else {
          calls.delete(seq);
          if (this.flows.size > 0) this.flows.delete(call);
          if (refusal) call.reject(refusal, ran);
          else if (op === Op.value) call.resolve(value, ran);
          else if (op === Op.error) call.reject(toError(value), ran);
          else if (op === Op.end) call.end(ran);
          else {
            handedBack++;
            this.given--;
            events.back(call);
          }
        }
      }
    }
    return handedBack;
  }

  resume(call: Call): void {
    const flow = this.flows.get(call);
    if (!flow) return;
    flow.paused = false;
    this.grant(flow);
  }

  /** Stops waiting for the call, which keeps its slot until the worker says that it has ended. */
  forget(call: Call): Seq | undefined {
    for (const [seq, held] of this.calls.entries()) {
      if (held !== call) continue;
      this.calls.delete(seq);
      this.flows.delete(call);
      this.ghosts.set(seq, performance.now());
      return seq;
    }
  }

  /** Takes back the calls after this one, which the worker is known never to start, and counts them. */
  reclaim(running: Seq): number {
    const { given } = this;
    for (const seq of this.ghosts.keys()) if (seq > running) this.ghosts.delete(seq);
    for (const [seq, call] of this.calls.entries()) {
      if (seq <= running) continue;
      this.calls.delete(seq);
      this.given--;
      this.events.back(call);
    }
    return given - this.given;
  }

  private streamed(op: Op, seq: Seq, call: Call, value: unknown, valueBytes: number): void {
    let flow = this.flows.get(call);
    if (!flow) {
      this.flows.set(call, flow = { seq, paused: false, stalled: false, credit: FIRST_CREDIT });
    }
    if (op === Op.push) call.push(value);
    else if (op === Op.yield) {
      // Set first, since the engine may resume the call before `emit` returns.
      flow.paused = true;
      if (call.emit(value)) flow.paused = false;
    } else {
      flow.stalled = true;
      flow.credit = Math.ceil(Math.min(4 * flow.credit, MOST_CREDIT, 4 * FULL / (valueBytes || 1)));
      this.grant(flow);
    }
  }

  private grant(flow: Flow): void {
    if (flow.paused || !flow.stalled) return;
    flow.stalled = false;
    this.channel.send([Kind.credit, undefined, flow.seq, Math.max(flow.credit, 1)]);
  }
}
