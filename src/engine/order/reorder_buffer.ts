/** Hands a node its entries in the order of results, however they arrive. */
import { type ItemEntry, type Position, SUCCEEDED, WAITING_FOR_ORDER } from "./item_entry.ts";
import type { ResultOrder } from "./result_order.ts";

interface OrderedNode extends Position {
  /** For each node's id, 1 if values can come from there to here. */
  readonly upstream: Uint8Array;
  release(entry: ItemEntry): void;
}

/** It stores nothing: the entries wait in their places in the order, which it follows with a cursor. */
export class ReorderBuffer {
  /** Nothing up to this entry can still reach the node. */
  private passed: ItemEntry;
  private readonly node: OrderedNode;
  private readonly order: ResultOrder;

  constructor(node: OrderedNode, order: ResultOrder) {
    this.node = node;
    this.order = order;
    this.passed = order.passed;
  }

  /** The last entry that it has passed. The sink may have gone beyond where it last stopped. */
  get cursor(): ItemEntry {
    return this.passed.next === null ? this.order.passed : this.passed;
  }

  advance(): void {
    const { node } = this;
    let passed = this.cursor;
    for (let entry = passed.next; entry; entry = passed.next) {
      if (entry.state < SUCCEEDED) {
        if (entry.node !== node) {
          if (node.upstream[entry.node.id]) break;
        } else if (entry.state === WAITING_FOR_ORDER) node.release(entry);
      }
      passed = entry;
    }
    this.passed = passed;
  }
}
