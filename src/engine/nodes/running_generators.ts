/** The calls of one stage that have turned out to be generators: their values, and their pauses. */
import { lentSlots } from "../../call/slot_lending.ts";
import { markHandled } from "../../util/realm.ts";
import { deeper, type ItemEntry } from "../order/item_entry.ts";
import { type CallQuota, OutputLimit } from "../order/output_limit.ts";
import { slicer } from "../time_slicer.ts";
import type { Node, NodeHost } from "./node.ts";

interface RunningGenerator {
  readonly call: ItemEntry;
  readonly sequence: number;
  /** Keeps the place of the values to come, and holds the call's input meanwhile. */
  place: ItemEntry;
  count: number;
  readonly quota: CallQuota | undefined;
}

export class RunningGenerators {
  private readonly node: Node;
  private readonly host: NodeHost;
  private readonly local: boolean;
  private readonly running = new Map<ItemEntry, RunningGenerator>();
  private readonly pausedCalls = new Set<RunningGenerator>();
  private readonly limit: OutputLimit | undefined;
  /** The first `sequence` that the limit applies to. */
  private readonly firstLimited: number;
  /** Values that a stage on this thread may still emit in this round. */
  private burst = 1;

  constructor(node: Node, host: NodeHost, local: boolean, firstLimited: number) {
    this.node = node;
    this.host = host;
    this.local = local;
    this.firstLimited = firstLimited;
    if (host.order.ordered) {
      this.limit = new OutputLimit(node.plan.queueSize + node.wiring.downstreamCapacity());
    }
  }

  get paused(): number {
    return this.pausedCalls.size;
  }

  lendsTo(sequence: number): boolean {
    return lentSlots(this.pausedCalls, sequence) > 0;
  }

  /** Sends a value on, and tells whether the generator may go on. */
  emit(call: ItemEntry, value: unknown): boolean {
    const { node } = this;
    const generator = this.running.get(call) ?? this.open(call);
    const entry = generator.place;
    generator.place = node.split(entry);
    if (generator.quota) entry.chargeTo(generator.quota);
    if (node.joins.length > 0) entry.setJoinContext(deeper(entry.joinContext!, generator.count++));
    markHandled(value);
    node.send(entry, value);
    this.host.loop.wake();
    if ((!this.local || --this.burst > 0 && slicer.tick()) && this.mayGoOn(generator)) return true;
    this.pausedCalls.add(generator);
    return false;
  }

  /** Resumes the generators that may go on while `hasSlot`, and gives the values emitted meanwhile. */
  resume(burst: number, hasSlot: () => boolean, resume: (call: ItemEntry) => void): number {
    this.burst = burst;
    for (const generator of [...this.pausedCalls]) {
      if (slicer.stalled || !hasSlot()) break;
      if (this.mayGoOn(generator) && this.pausedCalls.delete(generator)) resume(generator.call);
    }
    return burst - this.burst;
  }

  /** Whether the entry keeps the place of a generator's next value. */
  keepsPlace(entry: ItemEntry): boolean {
    return this.find((place) => place === entry).length > 0;
  }

  /** The calls whose next value would get a place that matches. */
  find(match: (place: ItemEntry) => boolean): ItemEntry[] {
    return [...this.running.values()].filter(({ place }) => match(place)).map(({ call }) => call);
  }

  /** The call is over. Gives the entry that holds its place. */
  close(call: ItemEntry): ItemEntry {
    const generator = this.running.get(call);
    if (generator === undefined) return call;
    this.running.delete(call);
    this.pausedCalls.delete(generator);
    generator.quota?.close();
    const { place, count } = generator;
    if (this.node.joins.length > 0) place.setJoinContext(deeper(place.joinContext!, count));
    return place;
  }

  private open(call: ItemEntry): RunningGenerator {
    const { sequence } = call;
    const quota = sequence >= this.firstLimited ? this.limit?.quotaFor(sequence) : undefined;
    call.forgetItems();
    const generator = { call, sequence, place: this.node.split(call), count: 0, quota };
    this.running.set(call, generator);
    // The executor knows the call by this entry, so it cannot move on with a value.
    this.node.consume(call);
    return generator;
  }

  private mayGoOn({ quota, place }: RunningGenerator): boolean {
    const { node, host } = this;
    return !quota?.spent && !host.loop.over && (node.spaceAfter() > 0 || node.oldestHere === place);
  }
}
