/** Collects what a worker has to tell, and sends it as one report. */
import { Tagged } from "../call/context.ts";
import { Packer, type Serialise } from "../codec/packer.ts";
import { type Channel, FULL, Kind, Op, type Refusal, type Seq } from "../protocol/messages.ts";

export class Outbox {
  /** Calls that have ended since the last report, and the milliseconds that they ran. */
  finished = 0;
  work = 0;
  copy = 0;
  private readonly channel: Channel;
  private entries: number[] = [];
  private readonly serialise: Serialise;
  private packer: Packer;

  constructor(channel: Channel, serialise: Serialise) {
    this.channel = channel;
    this.serialise = serialise;
    this.packer = new Packer(serialise);
  }

  get empty(): boolean {
    return this.entries.length === 0;
  }

  get heavy(): boolean {
    return this.packer.size > FULL;
  }

  note(op: Op, seq: Seq): void {
    const { entries } = this;
    const last = entries.length - 3;
    if (last >= 0 && entries[last] === op) {
      const step = op === Op.value || op === Op.back ? entries[last + 2]! : 0;
      if (entries[last + 1]! + step === seq) return void entries[last + 2]!++;
    }
    entries.push(op, seq, 1);
  }

  add(op: Op, seq: Seq, value: unknown): void {
    this.packer.add(value);
    this.note(op, seq);
  }

  /** Adds what the function returned or yielded, which may be for a named queue. */
  output(op: typeof Op.value | typeof Op.yield, seq: Seq, value: unknown): void {
    if (value instanceof Tagged) {
      this.add(Op.tag, seq, value.queue);
      this.add(op, seq, value.value);
    } else this.add(op, seq, value);
  }

  flush(): void {
    if (this.empty) return;
    const { channel, entries, packer, finished, work, copy } = this;
    this.entries = [];
    this.packer = new Packer(this.serialise);
    this.finished = this.work = 0;
    const began = performance.now();
    const { payload, transfer, refused, size } = packer.finish();
    const refusals = refused
      ? Array.from(refused, ([at, { message, path }]): Refusal => [at, message, path])
      : null;
    channel.send(
      [Kind.report, payload, entries, finished, work, copy, size, performance.now(), refusals],
      transfer,
    );
    this.copy = performance.now() - began;
  }
}
