/** Takes from a stage the items that are cancelled or cut off: before a call, or in the middle of one. */
import type { Executor } from "../../executors/executor.ts";
import type { ItemEntry } from "../order/item_entry.ts";
import type { Node, NodeHost } from "./node.ts";
import type { RunningGenerators } from "./running_generators.ts";

interface Stage extends Pick<Node, "cutoff" | "failCancelled" | "freeQueueSpace"> {
  readonly executor: Executor | undefined;
  /** Frees the call's slot, and gives the entry that holds its place in the order. */
  withdraw(call: ItemEntry): ItemEntry;
  /** Takes the entries that match out of its queue. */
  removeWaiting(match: (entry: ItemEntry) => boolean): ItemEntry[];
}

export class UnwantedCalls {
  /** An item has been cancelled since the queue was last looked through. */
  queueMayHaveCancelled = false;
  private readonly stage: Stage;
  private readonly host: NodeHost;
  /** The calls in flight whose items have a signal of their own. */
  private readonly cancellable = new Set<ItemEntry>();
  /** The calls that had started in a worker which is gone. They count as begun while they wait. */
  private readonly begun = new WeakSet<ItemEntry>();

  constructor(stage: Stage, host: NodeHost) {
    this.stage = stage;
    this.host = host;
  }

  /** Readies a call to be handed over. If it is cancelled or cut off, it is settled instead. */
  admit(call: ItemEntry): boolean {
    const { stage, stage: { cutoff } } = this;
    const begun = cutoff !== undefined && this.begun.has(call);
    if (call.cancelled) stage.failCancelled(stage.withdraw(call));
    else if (cutoff?.excludes(call)) cutoff.drop(stage.withdraw(call));
    else if (!begun && cutoff?.mayNotBegin(call)) cutoff.dropUnbegun(stage.withdraw(call));
    else {
      if (!begun) cutoff?.trim(call);
      if (call.tracker?.arrival.cancellable) this.cancellable.add(call);
      return true;
    }
    return false;
  }

  markBegun(call: ItemEntry): void {
    this.begun.add(call);
  }

  /** The call is settled. */
  forget(call: ItemEntry): void {
    this.cancellable.delete(call);
  }

  /** Has the executor give back the unstarted calls that the cut-off concerns. */
  recall(): void {
    const { cutoff, executor } = this.stage;
    if (cutoff === undefined) return;
    executor?.recall((call, attempted) => {
      const entry = call as ItemEntry;
      return cutoff.excludes(entry) ||
        !attempted && !this.begun.has(entry) &&
          (cutoff.mayNotBegin(entry) || cutoff.needsTrimming(entry));
    });
  }

  /** After a cut-off, other calls that are running may finish, but a generator may be endless. */
  closeCutOff(generators: RunningGenerators): void {
    const { stage, stage: { cutoff, executor } } = this;
    for (const call of generators.find((place) => cutoff!.excludes(place))) {
      executor!.cancel(call, this.host.failure?.error);
      cutoff!.endGenerator(stage.withdraw(call));
    }
  }

  cancelInFlight(): void {
    const { stage, cancellable } = this;
    // In an ordered run a cancelled item keeps its place in the window in any case.
    this.queueMayHaveCancelled = !this.host.order.ordered;
    // The last goes first, so that ending one call does not let a later one start.
    for (const call of [...cancellable].reverse()) {
      const { cancelled } = call.tracker!;
      if (!cancelled || !cancellable.has(call)) continue;
      stage.executor!.cancel(call, cancelled.reason);
      stage.failCancelled(stage.withdraw(call));
    }
  }

  /** A cancelled item in the queue fails in its turn, or sooner if others need its place. */
  makeRoom(): void {
    const { stage, host } = this;
    if (stage.freeQueueSpace() > 0 && !host.memory.binds) return;
    this.queueMayHaveCancelled = false;
    for (const entry of stage.removeWaiting(({ cancelled }) => cancelled)) {
      entry.setSample(undefined);
      stage.failCancelled(entry);
      host.loop.wake();
    }
  }
}
