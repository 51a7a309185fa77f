/** What all nodes of a running graph share: taking a cell in, and sending it on. */
import type { PlanNode } from "../plan/plan.ts";
import { Tagged } from "../call/context.ts";
import { ABSORBED, ACTIVE, type Cell, DROPPED, EARLY, FAILED, SUCCEEDED } from "./cell.ts";
import type { Engine } from "./engine.ts";
import type { JoinNode } from "./join_node.ts";
import { Meter } from "./meter.ts";
import type { Gate } from "./order.ts";
import { route } from "./route.ts";
import type { Ticket } from "./ticket.ts";

/** As it stands, a node passes its cells straight on: the input, an entry and a deal are such. */
export class Node {
  readonly id: number;
  readonly name: string;
  readonly plan: PlanNode;
  readonly engine: Engine;
  readonly meter = new Meter();
  readonly outputs: Node[] = [];
  /** For each node's id, 1 if values can come from there to here. */
  upstream: Uint8Array = new Uint8Array();
  /** The one reader, where a value goes to it with no decision to make. */
  sole: Node | undefined = undefined;
  /** The joins that wait for the cells at this node. */
  readonly joins: JoinNode[] = [];
  /** The joins that gather what comes of each value that leaves this node. */
  readonly forks: JoinNode[] = [];
  /** Among one input's results, those of a lower rank come first. */
  rank = 0;
  /** Cells get here in the order of results, with or without a gate. */
  inOrder = false;
  gate: Gate | undefined = undefined;
  /** Cells waiting for the gate. They count against the window, never against the queue. */
  early = 0;
  /** Calls that it can run at once. */
  slots = 1;
  /** For a deal, its readers, the one that has waited longest first. */
  readonly rota: Node[] = [];
  /** It starts no more work for the inputs after this one. */
  lastIndex = Infinity;

  constructor(plan: PlanNode, engine: Engine) {
    this.id = plan.id;
    this.name = plan.name;
    this.plan = plan;
    this.engine = engine;
  }

  /** Its share of the window. */
  get capacity(): number {
    return 0;
  }

  /** Items waiting before it. */
  get queued(): number {
    return 0;
  }

  /** Calls in flight. */
  get busy(): number {
    return 0;
  }

  /** No cell is here. An open chunk, or a custom stage's state, may still hold values. */
  get idle(): boolean {
    return this.early === 0;
  }

  /** It may give values with no more coming in. */
  get holding(): boolean {
    return false;
  }

  /** How many more cells it has room for; zero or less when it is full. */
  room(): number {
    return this.roomAfter();
  }

  /** How many more cells it could start on at once. */
  appetite(): number {
    let most = 0;
    for (const output of this.outputs) most = Math.max(most, output.appetite());
    return most;
  }

  /** The room of the fullest reader. */
  roomAfter(): number {
    const { sole, outputs } = this;
    if (sole !== undefined) return sole.room();
    if (outputs.length === 0) return this.engine.outlet.room();
    let least = Infinity;
    for (const output of outputs) least = Math.min(least, output.room());
    return least;
  }

  accept(cell: Cell): void {
    cell.node = this;
    this.meter.received++;
    if (this.gate === undefined) return this.take(cell);
    cell.state = EARLY;
    this.early++;
  }

  /** The gate lets the cell through. */
  release(cell: Cell): void {
    cell.state = ACTIVE;
    this.early--;
    this.take(cell);
  }

  protected take(cell: Cell): void {
    this.send(cell, cell.value);
  }

  /** Does what can be done now. The engine calls it on every node, in order, after any change. */
  pump(): void {
    this.gate?.advance();
  }

  /** Nothing more is coming for now: give up what is held. */
  flush(): void {}

  /** Whether the run has given up on this cell. */
  protected refuses(cell: Cell): boolean {
    return cell.index > this.lastIndex && !this.engine.order.spared?.has(cell);
  }

  /** Drops a cell that is not going to be run, and with it any join that waits for it. */
  protected forsake(cell: Cell): void {
    const { intake, failure, outlet } = this.engine;
    this.engine.wake();
    if (failure) cell.ticket?.reject(failure.error);
    if (cell.ticket) intake.journal?.spoil(cell.ticket);
    if (this.joins.length > 0 && this.spoilJoins(cell)) outlet.dropped++;
    this.drop(cell);
  }

  /** Keeps the cell's joins from running, and tells whether nothing else had. */
  private spoilJoins({ scope }: Cell): boolean {
    return this.joins.reduce((first, join) => join.spoil(scope!) && first, true);
  }

  /** How many of its values may be on their way to the outlet, so that later stages can be full. */
  reach(): number {
    const later = this.engine.nodes.filter((node) => node.upstream[this.id]);
    return later.reduce((sum, node) => sum + node.capacity, this.plan.queueSize);
  }

  /** An item's signal has aborted, and it may be held here. */
  withdraw(): void {}

  /** Settles a cell of a cancelled item. The first to learn of that fails, and the others vanish. */
  dismiss(cell: Cell, input: Ticket): void {
    if (input.reported) {
      this.spoilJoins(cell);
      return this.absorb(cell);
    }
    input.reported = true;
    this.fail(cell, input.cancelled!, 1);
  }

  /** The run is over. */
  close(_reason: unknown): Promise<void> | void {}

  /** Sends a cell on with a new value. Until then it holds the value that came in. */
  send(cell: Cell, value: unknown): void {
    this.meter.emitted++;
    const { sole } = this;
    if (typeof value === "object" && value instanceof Tagged) return route(this, cell, value);
    if (sole !== undefined) {
      cell.value = value;
      sole.accept(cell);
    } else if (this.outputs.length === 0) {
      cell.value = value;
      this.engine.outlet.finish(cell, SUCCEEDED);
    } else route(this, cell, value);
  }

  /** Makes a second cell at this node, right behind the first. */
  split(cell: Cell): Cell {
    for (const join of this.joins) join.expect(cell.scope!);
    return this.engine.order.split(cell);
  }

  fail(cell: Cell, error: Error, attempts: number): void {
    const { index, value: input } = cell;
    const first = this.spoilJoins(cell);
    cell.value = { ok: false, index, stage: this.name, input, error, attempts };
    this.meter.failed++;
    this.engine.failing(cell, error, first);
    this.settle(cell, FAILED);
  }

  /** The item goes no further. Inside a join's branches, that is the join's to count. */
  drop(cell: Cell): void {
    this.meter.dropped++;
    if (this.joins.length === 0) this.engine.outlet.dropped++;
    this.settle(cell, DROPPED);
  }

  /** The cell has served its purpose, and takes no more room. */
  absorb(cell: Cell): void {
    this.settle(cell, ABSORBED);
  }

  private settle(cell: Cell, state: number): void {
    const { scope } = cell;
    this.engine.outlet.finish(cell, state);
    for (const join of this.joins) join.account(scope!);
  }
}
