/** Finds out what a run was waiting for in the gaps between its rounds, where slots do not tell. */
import type { NodeView, RunParts } from "./run_view.ts";
import { Stalls } from "./stalls.ts";

/** More slots would have been used, or at least all are. */
function isFull({ metrics: { busy, backedUp, blocked }, slots }: NodeView): boolean {
  return busy >= slots || backedUp && !blocked;
}

export class Gaps {
  private readonly run: RunParts;
  private readonly latency: number[] = [];
  private readonly stalls: Stalls[] = [];

  constructor(run: RunParts) {
    this.run = run;
  }

  /** Milliseconds for which the node had calls in flight, and no part of the run lacked slots. */
  latencyOf(node: number): number {
    return this.latency[node] ?? 0;
  }

  stallsOf(node: number): Stalls {
    return this.stalls[node] ??= new Stalls();
  }

  /** This much time has passed in the state that the last round left. */
  spend(time: number): void {
    const { nodes, admission, sink, order } = this.run;
    let full = admission.metrics.busy + sink.metrics.busy;
    for (let i = 1; i < nodes.length; i++) if (isFull(nodes[i]!)) full++;
    for (let i = 1; i < nodes.length; i++) {
      const node = nodes[i]!;
      const { busy } = node.metrics;
      const stalls = this.stallsOf(i);
      if (busy > 0) {
        if (full === 0) this.latency[i] = this.latencyOf(i) + time;
        const own = isFull(node);
        // The call that ended the gap has settled by now, but its result has not been delivered.
        const index = order.ordered ? order.passed.next?.index : undefined;
        stalls.extend(time, full === +own, own, index, order.ordered && !own && order.size > busy);
      }
      stalls.note(node.finished + node.emitted);
    }
  }
}
