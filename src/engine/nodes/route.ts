/** Sends a value on where there is something to decide: branches, conditions, queues and joins. */
import { CallContext, Tagged } from "../../call/context.ts";
import { RunError, show, toError } from "../../errors.ts";
import { atOnce } from "../../plan/rules.ts";
import { inContext } from "../../runtime/async_context.ts";
import {
  ACTIVE,
  deeper,
  type ItemEntry,
  type JoinContext,
  SUCCEEDED,
} from "../order/item_entry.ts";
import type { Join, Node, NodeHost } from "./node.ts";

/** A reader that gets the value, or whose `when` threw at it. */
interface Taker {
  node: Node;
  error: Error | undefined;
}

function reads(node: Node, queue: string): boolean {
  if (node.plan.kind === "roundRobin") return node.outputs.some((output) => reads(output, queue));
  return node.plan.queues?.includes(queue) ?? queue === "default";
}

export class Router {
  /** The position, in its reader's `queues`, of the queue that the last value went to. */
  lastRank = 0;
  private readonly node: Node;
  private readonly host: NodeHost;
  private readonly nodes: readonly Node[];
  /** The joins that gather what comes of each value that leaves the node. */
  private readonly forks: readonly Join[];
  /** For a round-robin, its readers, the one that has waited longest first. */
  private rotation: Node[] | undefined;

  constructor(node: Node, host: NodeHost, nodes: readonly Node[], forks: readonly Join[]) {
    this.node = node;
    this.host = host;
    this.nodes = nodes;
    this.forks = forks;
  }

  /** For a round-robin, the reader whose turn it is. */
  get next(): Node | undefined {
    return (this.rotation ?? this.node.outputs)[0];
  }

  route(entry: ItemEntry, sent: unknown): void {
    const { node } = this;
    const [queue, value] = Tagged.is(sent) ? [sent.queue, sent.value] : ["default", sent];
    const isResult = node.outputs.length === 0 && queue === "default";
    if (!isResult && !node.outputs.some((output) => reads(output, queue))) {
      return node.fail(entry, this.noReader(queue), 1);
    }
    node.count(0, 0, 1);
    if (isResult) return this.host.sink.finish(entry, node, value, SUCCEEDED);
    const takers = this.takersOf(entry, queue, value);
    if (takers.length === 0) return node.drop(entry);

    const before = entry.joinContext;
    const forks = this.forks.filter((join) =>
      takers.some(({ node }) => node === join || node.joins.includes(join))
    );
    // One entry for each taker and one for each join's result, all made before any can finish.
    const entries = [entry];
    while (entries.length < takers.length + forks.length) {
      entries.push(this.host.order.split(entries.at(-1)!));
    }
    let context: JoinContext | undefined;
    if (forks.length > 0 || node.joins.length > 0) {
      const joins = [...before?.joins ?? []];
      context = { joins, path: before?.path ?? [] };
      forks.forEach((join, i) => joins[join.id] = join.open(entries[takers.length + i]!));
      entries.forEach((each, i) => each.setJoinContext(deeper(context!, i)));
      for (const join of forks) for (const outer of join.joins) outer.expect(context);
    }

    takers.forEach(({ node: taker, error }, i) => {
      const each = entries[i]!;
      const { kind, queues } = taker.plan;
      if (kind === "join") return (taker as Join).receive(each, value, node);
      for (const join of taker.joins) join.expect(context!);
      if (error === undefined) {
        const rank = this.lastRank = queues?.indexOf(queue) ?? 0;
        return taker.accept(each, kind === "roundRobin" ? sent : value, rank);
      }
      each.moveTo(taker, value, ACTIVE);
      taker.count(1, 0, 0);
      taker.fail(each, error, 1);
    });
    for (const join of forks) join.account(context!);
    for (const join of node.joins) join.account(before!);
  }

  private takersOf(entry: ItemEntry, queue: string, value: unknown): Taker[] {
    const { plan, outputs } = this.node;
    const rotation = plan.kind === "roundRobin" ? this.rotation ??= [...outputs] : undefined;
    const takers: Taker[] = [];
    for (const output of rotation ?? outputs) {
      if (!reads(output, queue)) continue;
      try {
        if (output.plan.when && !this.ask(output.plan.when, entry, value)) continue;
        takers.push({ node: output, error: undefined });
      } catch (thrown) {
        takers.push({ node: output, error: toError(thrown) });
      }
      if (rotation) {
        rotation.push(...rotation.splice(rotation.indexOf(output), 1));
        break;
      }
    }
    return takers;
  }

  private ask(
    when: NonNullable<Node["plan"]["when"]>,
    { index, tracker }: ItemEntry,
    value: unknown,
  ): boolean {
    const context = new CallContext(index, 1, undefined, {
      push: (item) => this.host.feedBack(item, tracker),
    });
    return atOnce("when", inContext(tracker?.asyncContext, () => when(value, context)));
  }

  private noReader(queue: string): RunError {
    const { name, id } = this.node;
    const lister = this.nodes.find((other) => other.id > id && other.plan.queues?.includes(queue));
    const wayOut = lister
      ? `Stage ${show(lister.name)} lists that queue but reads another stage. Give it { from: ${
        show(name.split("/").at(-1))
      } }`
      : `Give a later stage { queues: [${show(queue)}] }`;
    const what = `Cannot send a value from stage ${show(name)} to the queue ${show(queue)}`;
    return new RunError(`${what}: no stage reads it. ${wayOut}`);
  }
}
