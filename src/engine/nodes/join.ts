/** Joins the branches that come of each value that leaves a fork. */
import type { Gauge } from "../memory/gauge.ts";
import { ACTIVE, CONSUMED, deeper, type ItemEntry, type JoinContext } from "../order/item_entry.ts";
import { type Join, Node } from "./node.ts";

/** The join of one value. */
interface PendingJoin {
  /** Keeps the result's place in the order, behind the entries of the branches. */
  readonly result: ItemEntry;
  /** Entries that are still in the branches. */
  expected: number;
  readonly arrivals: { as: string; from: Node; value: unknown; path: readonly number[] }[];
  failed: boolean;
  cutOff: boolean;
  onComplete?: ((failed: boolean) => void) | undefined;
  /** One of its failures has been delivered, which stands for all of them. */
  reported: boolean;
}

function byPath(a: { path: readonly number[] }, b: { path: readonly number[] }): number {
  const at = a.path.findIndex((step, i) => step !== b.path[i]);
  return at === -1 ? 0 : a.path[at]! - b.path[at]!;
}

export class JoinNode extends Node implements Join {
  private waiting = 0;
  /** By the node that gives them, the values that wait for those of other branches. */
  private readonly branches = new Map<Node, { held: number; gauge: Gauge }>();

  override get idle(): boolean {
    return this.waiting === 0;
  }

  override startableNow(): number {
    return this.plan.reads.length === 1 ? super.startableNow() : 0;
  }

  /** The fork itself is expected, until it has served every branch. */
  open(result: ItemEntry): PendingJoin {
    this.waiting++;
    result.moveTo(this, result.value, ACTIVE);
    result.forgetItems();
    return { result, expected: 1, arrivals: [], failed: false, cutOff: false, reported: false };
  }

  expect(context: JoinContext): void {
    this.pendingIn(context).expected++;
  }

  account(context: JoinContext): void {
    const pending = this.pendingIn(context);
    if (--pending.expected === 0) this.complete(pending);
  }

  receive(entry: ItemEntry, value: unknown, from: Node): void {
    const context = entry.joinContext!;
    const { as } = this.plan.reads.find((edge) => edge.from === from.id)!;
    const branch = this.branchOf(from);
    branch.gauge.note(value);
    branch.held++;
    this.pendingIn(context).arrivals.push({ as, from, value, path: context.path });
    this.host.sink.finish(entry, from, value, CONSUMED);
  }

  markFailed(context: JoinContext): boolean {
    const pending = this.pendingIn(context);
    return !pending.failed && (pending.failed = true);
  }

  isIntact(context: JoinContext): boolean {
    const { failed, cutOff } = this.pendingIn(context);
    return !failed && !cutOff;
  }

  markCutOff(context: JoinContext, onComplete?: (failed: boolean) => void): void {
    const pending = this.pendingIn(context);
    pending.cutOff = true;
    pending.onComplete ??= onComplete;
  }

  claimReport(context: JoinContext): boolean {
    const pending = this.pendingIn(context);
    return !pending.reported && (pending.reported = true);
  }

  private branchOf(giver: Node): { held: number; gauge: Gauge } {
    const known = this.branches.get(giver);
    if (known) return known;
    const gauge: Gauge = this.host.memory.gaugeFor({ count: () => branch.held, idle: () => 0 });
    const branch = { held: 0, gauge };
    this.branches.set(giver, branch);
    this.host.memory.addBranch(gauge);
    return branch;
  }

  /** Only the run's fullest branch waits, and only while another branch has work, which is sure to end. */
  protected override memoryFor(giver: Node): number {
    const { memory, nodes } = this.host;
    const { gauge } = this.branchOf(giver);
    const isOther = (node: Node): boolean =>
      node !== giver && node.joins.includes(this) && !giver.upstream[node.id] &&
      !node.upstream[giver.id] && node.plan.kind === "stage";
    const waits = memory.isFullestBranch(gauge) &&
      nodes.some((node) => isOther(node) && !node.idle);
    return waits ? memory.spaceAt(gauge) : Infinity;
  }

  private pendingIn({ joins }: JoinContext): PendingJoin {
    return joins[this.id] as PendingJoin;
  }

  private complete({ result, arrivals, failed, cutOff, onComplete }: PendingJoin): void {
    this.waiting--;
    for (const { from } of arrivals) this.branchOf(from).held--;
    onComplete?.(failed);
    if (failed || cutOff) return this.consume(result);
    if (arrivals.length === 0) return this.drop(result);

    const sorted = arrivals.splice(0).sort(byPath);
    let joined: Record<string, unknown>[] = [{}];
    for (const name of new Set(this.plan.reads.map((edge) => edge.as))) {
      const values = sorted.filter(({ as }) => as === name).map(({ value }) => value);
      if (values.length === 0) values.push(undefined);
      joined = joined.flatMap((part) => values.map((value) => ({ ...part, [name]: value })));
    }
    const context = result.joinContext!;
    joined.forEach((value, i) => {
      const current = result;
      if (i < joined.length - 1) result = this.split(current);
      current.setJoinContext(deeper(context, i));
      this.send(current, value);
    });
  }
}
