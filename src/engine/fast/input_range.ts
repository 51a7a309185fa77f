/** Inputs in a row that go through a worker stage together, with one entry for all of them. */
import type { Call, CallRange } from "../../executors/executor.ts";
import { Sample } from "../../metrics/stage_metrics.ts";
import { realTime } from "../../runtime/host.ts";
import { StageNode } from "../nodes/stage.ts";
import { ItemEntry } from "../order/item_entry.ts";
import type { ResultOrder } from "../order/result_order.ts";

function part(values: unknown[], from: number, count: number): unknown[] {
  return count === values.length ? values : values.slice(from, from + count);
}

export class InputRange implements CallRange {
  readonly values: readonly unknown[];
  size: number;
  private readonly stage: StageNode;
  private readonly order: ResultOrder;
  private readonly sentAt = realTime();
  /** The entry of the first item that is left, which keeps the place of the others too. */
  private head: ItemEntry;

  constructor(stage: StageNode, order: ResultOrder, values: unknown[], index: number) {
    this.values = values;
    this.size = values.length;
    this.stage = stage;
    this.order = order;
    this.head = new ItemEntry(values[0], index, stage);
    order.append(this.head, values.length);
    stage.adopt(this.head, values.length);
  }

  get first(): Call {
    return this.head;
  }

  shift(): Call {
    const { metrics } = this.stage;
    const entry = this.detach(1);
    if (metrics.isSampleDue()) entry.setSample(metrics.sample(this.sentAt));
    return entry;
  }

  resolve(outputs: unknown[], from: number, count: number, ran: number): void {
    const { stage } = this;
    stage.metrics.record(new Sample(count, this.sentAt), ran);
    if (stage.spec.filter || stage.outputs.length > 0) {
      for (let i = 0; i < count; i++) this.detach(1).resolve(outputs[from + i], ran);
    } else {
      stage.resolvedRange(this.detach(count), part(outputs, from, count));
    }
  }

  resolveChained(outputs: unknown[], from: number, count: number, ran: readonly number[]): boolean {
    const stages = [this.stage];
    while (stages.length < ran.length) {
      const next = stages.at(-1)!.onlyOutput;
      if (!(next instanceof StageNode) || next.spec.filter) return false;
      stages.push(next);
    }
    const last = stages.at(-1)!;
    if (last.outputs.length > 0 || last.spaceAfter() < count) return false;
    stages.forEach((stage, at) => {
      stage.metrics.record(new Sample(count, at === 0 ? this.sentAt : realTime()), ran[at]);
      if (at === 0) return;
      stage.begin();
      stage.count(count, count, count);
    });
    this.stage.resolvedRange(this.detach(count), part(outputs, from, count), last);
    return true;
  }

  /** Gives the head, which from now on stands for this many items only. */
  private detach(count: number): ItemEntry {
    const { head, values } = this;
    if ((this.size -= count) === 0) return head;
    this.head = new ItemEntry(values[values.length - this.size], head.index + count, this.stage);
    this.head.setSequence(head.sequence + count);
    this.order.divide(head, this.head);
    return head;
  }
}
