/** Sends a value on where there is something to decide: branches, conditions, queues and joins. */
import { RunError, show, toError } from "../errors.ts";
import { atOnce } from "../plan/rules.ts";
import { CallContext, Tagged } from "../call/context.ts";
import { type Cell, SUCCEEDED } from "./cell.ts";
import type { JoinNode, Scope } from "./join_node.ts";
import type { Node } from "./node.ts";

/** A reader that gets the value, or whose `when` threw at it. */
interface Taker {
  node: Node;
  error: Error | undefined;
}

function reads(node: Node, queue: string): boolean {
  if (node.plan.kind === "deal") return node.outputs.some((output) => reads(output, queue));
  return node.plan.queues?.includes(queue) ?? queue === "default";
}

function takersOf(node: Node, cell: Cell, queue: string, value: unknown): Taker[] {
  const { rota } = node;
  const takers: Taker[] = [];
  for (const output of rota.length > 0 ? rota : node.outputs) {
    if (!reads(output, queue)) continue;
    const { when } = output.plan;
    try {
      if (when && !atOnce("when", when(value, new CallContext(cell.index, 1, undefined, cell)))) {
        continue;
      }
      takers.push({ node: output, error: undefined });
    } catch (thrown) {
      takers.push({ node: output, error: toError(thrown) });
    }
    if (rota.length > 0) {
      rota.push(...rota.splice(rota.indexOf(output), 1));
      break;
    }
  }
  return takers;
}

export function route(node: Node, cell: Cell, sent: unknown): void {
  const [queue, value] = sent instanceof Tagged ? [sent.queue, sent.value] : ["default", sent];
  if (node.outputs.length === 0 && queue === "default") {
    cell.value = value;
    return node.engine.outlet.finish(cell, SUCCEEDED);
  }
  if (!node.outputs.some((output) => reads(output, queue))) {
    node.meter.emitted--;
    const reason = `Cannot send a value from stage ${show(node.name)} to the queue ${show(queue)}`;
    const wayOut = `Give a later stage { queues: [${show(queue)}] }`;
    return node.fail(cell, new RunError(`${reason}: no stage reads it. ${wayOut}`), 1);
  }
  const takers = takersOf(node, cell, queue, value);
  if (takers.length === 0) return node.drop(cell);

  const before = cell.scope;
  const forks = node.forks.filter((join) =>
    takers.some((taker) => taker.node === join || taker.node.joins.includes(join))
  );
  // One cell for each taker and one for each join's result, all made before any can finish.
  const cells = [cell];
  while (cells.length < takers.length + forks.length) {
    cells.push(node.engine.order.split(cells.at(-1)!));
  }
  let scope: Scope | undefined;
  if (forks.length > 0 || node.joins.length > 0) {
    scope = { meetings: [...before?.meetings ?? []], path: before?.path ?? [] };
    forks.forEach((join, i) => join.open(scope!, cells[takers.length + i]!));
    cells.forEach((each, i) =>
      each.scope = { meetings: scope!.meetings, path: [...scope!.path, i] }
    );
    for (const join of forks) for (const outer of join.joins) outer.expect(scope);
  }

  takers.forEach(({ node: taker, error }, i) => {
    const each = cells[i]!;
    each.value = taker.plan.kind === "deal" ? sent : value;
    if (taker.plan.kind === "join") return (taker as JoinNode).receive(each, node);
    for (const join of taker.joins) join.expect(scope!);
    if (error === undefined) return taker.accept(each);
    each.node = taker;
    taker.meter.received++;
    taker.fail(each, error, 1);
  });
  for (const join of forks) join.account(scope!);
  for (const join of node.joins) join.account(before!);
}
