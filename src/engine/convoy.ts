/** Inputs in a row that go through a worker stage together, with one cell for all of them. */
import type { Call, Convoy } from "../executors/executor.ts";
import { realTime } from "../runtime/host.ts";
import { Cell, LAST_OF_INPUT, MANY } from "./cell.ts";
import type { StageNode } from "./stage_node.ts";

export class InputConvoy implements Convoy {
  readonly values: readonly unknown[];
  size: number;
  private readonly stage: StageNode;
  private readonly departed = realTime();
  /** The cell of the first item that is left, which keeps the place of the others too. */
  private head: Cell;

  constructor(stage: StageNode, values: unknown[], index: number) {
    const { order } = stage.engine;
    this.values = values;
    this.size = values.length;
    this.stage = stage;
    this.head = new Cell(values[0], index, stage, undefined);
    order.append(this.head);
    order.live += values.length - 1;
    stage.adopt(this.head, values.length);
  }

  get first(): Call {
    return this.head;
  }

  shift(): Call {
    const { meter } = this.stage;
    const cell = this.detach(1);
    if (--meter.untilSample <= 0) {
      cell.sample = meter.sample();
      cell.sample.arrived = cell.sample.started = this.departed;
    }
    return cell;
  }

  resolve(outputs: unknown[], from: number, count: number, ran: number): void {
    const { stage, departed } = this;
    const { meter, engine } = stage;
    meter.record({ arrived: departed, started: departed, weight: count }, ran);
    if (stage.filter || stage.outputs.length > 0) {
      for (let i = 0; i < count; i++) this.detach(1).resolve(outputs[from + i], ran);
      return;
    }
    const cell = this.detach(count);
    cell.value = count === outputs.length ? outputs : outputs.slice(from, from + count);
    stage.inFlight -= count;
    meter.finished += count;
    meter.emitted += count;
    engine.wake();
    engine.outlet.finish(cell, MANY);
  }

  /** Gives the head, which from now on stands for this many items only. */
  private detach(count: number): Cell {
    const { head, values, stage: { engine: { order } } } = this;
    if ((this.size -= count) === 0) return head;
    const next = this.head = order.split(head);
    order.live--;
    head.last = LAST_OF_INPUT;
    next.value = values[values.length - this.size];
    next.index += count;
    next.order = head.order + count;
    return head;
  }
}
