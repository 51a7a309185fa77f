/** Collects what a worker has to tell, and sends it as one report. */
import { Tagged } from "../call/context.ts";
import { onFirstLoss } from "../codec/lost_class.ts";
import { Packer, type Serialise } from "../codec/packer.ts";
import {
  type CallId,
  type Channel,
  Kind,
  Op,
  type Refusal,
  spansCalls,
} from "../protocol/messages.ts";
import { realTime } from "../runtime/host.ts";

export class Outbox {
  /** Calls that have ended since the last report. */
  finished = 0;
  full = false;
  readonly onInstance = onFirstLoss((loss) => this.channel.send([Kind.lostClass, undefined, loss]));
  private work = 0;
  private copy = 0;
  private stageTimes: number[] | undefined = undefined;
  private readonly channel: Channel;
  private readonly serialise: Serialise;
  private readonly passedOn: boolean;
  private packer: Packer;
  private entries: number[] = [];
  /** The `Op` and the call that would only add to the count of the last entry. */
  private lastOp: Op | undefined = undefined;
  private nextId: CallId = 0;

  constructor(channel: Channel, serialise: Serialise, passedOn: boolean) {
    this.passedOn = passedOn;
    this.channel = channel;
    this.serialise = serialise;
    this.packer = new Packer(serialise, true, this.onInstance);
  }

  get empty(): boolean {
    return this.entries.length === 0;
  }

  countCall(time: number): void {
    this.finished++;
    this.work += time;
  }

  countCopying(time: number): void {
    this.copy += time;
  }

  /** A stage of a chain of this length has taken that long. */
  countStage(position: number, length: number, time: number): void {
    (this.stageTimes ??= new Array(length).fill(0))[position]! += time;
  }

  note(op: Op, id: CallId): void {
    const { entries } = this;
    if (op === this.lastOp && id === this.nextId) entries[entries.length - 1]!++;
    else entries.push(this.lastOp = op, id, 1);
    this.nextId = spansCalls(op) ? id + 1 : id;
  }

  add(op: Op, id: CallId, value: unknown): void {
    this.full = !this.packer.add(value);
    this.note(op, id);
  }

  /** As `countCall` and `add` together, in fewer calls, for a call that has returned this value. */
  addValue(op: Op, id: CallId, value: unknown, time: number): void {
    this.finished++;
    this.work += time;
    this.full = !this.packer.add(value);
    if (this.lastOp !== op || id !== this.nextId) return this.note(op, id);
    this.entries[this.entries.length - 1]!++;
    this.nextId++;
  }

  /** Adds what the function returned or yielded, which may be for a named queue. */
  output(op: Op, id: CallId, value: unknown): void {
    if (Tagged.is(value)) {
      this.add(Op.queue, id, value.queue);
      this.add(op === Op.carried ? Op.value : op, id, value.value);
    } else this.add(op, id, value);
  }

  flush(): void {
    if (this.empty) return;
    const { channel, entries, packer, finished, work, copy } = this;
    this.entries = [];
    this.lastOp = undefined;
    this.full = false;
    this.packer = new Packer(this.serialise, true, this.onInstance);
    this.finished = this.work = 0;
    const stageTimes = this.stageTimes ?? null;
    this.stageTimes = undefined;
    const began = realTime();
    const { payload, transfer, refused, size } = packer.finish(
      this.passedOn && stageTimes === null,
    );
    const refusals = refused
      ? Array.from(refused, ([at, { message, path }]): Refusal => [at, message, path])
      : null;
    channel.send(
      [Kind.report, payload, entries, refusals, finished, work, copy, size, realTime(), stageTimes],
      transfer,
    );
    this.copy = realTime() - began;
  }
}
