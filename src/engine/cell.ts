/** A value on its way through the graph. One cell serves an item from the input to its result. */
import type { Call } from "../executors/executor.ts";
import type { Allowance } from "./budget.ts";
import type { Scope } from "./join_node.ts";
import type { Sample } from "./meter.ts";
import type { Node } from "./node.ts";
import type { StageNode } from "./stage_node.ts";
import type { Ticket } from "./ticket.ts";

/** At a node, waiting for earlier cells to get there first. */
export const EARLY = 0;
/** At a node: queued, running, or keeping a place in the order for values still to come. */
export const ACTIVE = 1;
/** `value` is a result's value. This state and those after it are final. */
export const SUCCEEDED = 2;
/** `value` is a `Failure`. */
export const FAILED = 3;
export const DROPPED = 4;
/** Its value lives on inside a chunk, a join or a custom stage, so it takes no room in the window. */
export const ABSORBED = 5;
/** `value` is an array: the results' values for the inputs from `index` on. */
export const MANY = 6;

/** The values of `Cell.last`. */
export const INSIDE = 0;
export const LAST_OF_INPUT = 1;
export const LAST_OF_GROUP = 2;

/** While a stage runs it, the cell is also the executor's `Call`, which saves an object per call. */
export class Cell implements Call {
  declare value: unknown;
  declare index: number;
  declare node: Node;
  declare state: number;
  /** The next cell in the order of results. `null` once the outlet has left this one behind. */
  declare next: Cell | undefined | null;
  /** Whether it ends the run of cells that came from one input. */
  declare last: number;
  declare order: number;
  /** Only where something needs to know what became of the input. */
  declare ticket: Ticket | undefined;
  /** Only between a fork and its join. */
  declare scope: Scope | undefined;
  /** The generator's call that this cell counts against until it is delivered. */
  declare origin: Allowance | undefined;
  /** Only while it is being timed. */
  declare sample: Sample | undefined;

  constructor(value: unknown, index: number, node: Node, ticket: Ticket | undefined) {
    this.value = value;
    this.index = index;
    this.node = node;
    this.state = ACTIVE;
    this.next = undefined;
    this.last = LAST_OF_INPUT;
    this.order = 0;
    this.ticket = ticket;
    this.scope = undefined;
    this.origin = undefined;
    this.sample = undefined;
  }

  get attempt(): number {
    return 1;
  }

  get timeout(): number {
    return this.ticket?.timeout ?? (this.node as StageNode).timeout;
  }

  get lane(): number {
    return (this.node as StageNode).keys?.laneOf(this) ?? -1;
  }

  resolve(value: unknown, ran?: number): void {
    (this.node as StageNode).resolved(this, value, ran);
  }

  emit(value: unknown): boolean {
    return (this.node as StageNode).emitted(this, value);
  }

  end(ran?: number): void {
    (this.node as StageNode).ended(this, ran);
  }

  reject(error: Error, ran?: number, attempts = 1): void {
    (this.node as StageNode).rejected(this, error, ran, attempts);
  }

  push(item: unknown): void {
    this.node.engine.intake.feedBack(item, this.ticket);
  }
}
