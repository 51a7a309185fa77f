/** A value on its way through the graph. One entry serves an item from the input to its result. */
import type { Call } from "../../executors/executor.ts";
import type { Sample } from "../../metrics/stage_metrics.ts";
import type { AsyncContext } from "../../runtime/async_context.ts";
import type { ChunkContents } from "./chunk_contents.ts";
import type { InputTracker } from "./input_tracker.ts";
import type { CallQuota } from "./output_limit.ts";

/** At a node, waiting for earlier entries to get there first. */
export const WAITING_FOR_ORDER = 0;
/** At a node: queued, with the executor, or keeping a place in the order for values still to come. */
export const ACTIVE = 1;
/** `value` is a result's value. This state and those after it are final. */
export const SUCCEEDED = 2;
/** `value` is a `Failure`. */
export const FAILED = 3;
export const DROPPED = 4;
/** Its value lives on inside a chunk, a join or a custom stage, so it takes no room in the window. */
export const CONSUMED = 5;
/** `value` is an array: the results' values for the inputs from `index` on. */
export const RESULT_RANGE = 6;

/** The values of `ends`: whether an entry is the last that came from one input, or of another group. */
export const NOTHING = 0;
export const INPUT = 1;
export const GROUP = 2;

/** The node at which an entry is. */
export interface Position {
  readonly id: number;
  readonly name: string;
  /** Among one input's results, those of a lower rank come first. */
  readonly rank: number;
  /** A failure's turn has come. False if another branch of a join has failed for the same value. */
  claimFailure(entry: ItemEntry): boolean;
  /** `ctx.push`, which a function may call long after its entry has moved on. */
  pushed(entry: ItemEntry, item: unknown): void;
}

/** A stage, which hears what becomes of its calls. */
export interface CallListener extends Position {
  readonly timeout: number;
  workerOf(call: ItemEntry): number;
  resolved(call: ItemEntry, value: unknown, ran: number | undefined): void;
  yielded(call: ItemEntry, value: unknown): boolean;
  ended(call: ItemEntry, ran: number | undefined): void;
  rejected(call: ItemEntry, error: Error, ran: number | undefined, attempts: number): void;
  interrupted(call: ItemEntry): void;
  recalled(call: ItemEntry): void;
  stillRunning(call: ItemEntry, stopped: Promise<void>): void;
}

/** What an entry carries between a fork and its join. */
export interface JoinContext {
  /** By the id of the join, that node's own note of the value that left the fork. */
  readonly joins: readonly unknown[];
  /** The entry's position at every branching and generator, which orders it without the list. */
  readonly path: readonly number[];
}

/** The context of the `position`th value that comes of an entry. */
export function deeper({ joins, path }: JoinContext, position: number): JoinContext {
  return { joins, path: [...path, position] };
}

/** While a stage runs it, the entry is also the executor's `Call`, which saves an object per call. */
export class ItemEntry implements Call {
  declare value: unknown;
  declare index: number;
  declare node: Position;
  declare state: number;
  /** The next entry in the order of results. `null` once the sink has left this one behind. */
  declare next: ItemEntry | undefined | null;
  declare ends: number;
  /** In an unordered run, once an input has several entries, how many of them are not delivered. */
  declare siblings: { left: number } | undefined;
  declare sequence: number;
  /** Only where something needs to know what became of the input. */
  declare tracker: InputTracker | undefined;
  /** Only between a fork and its join. */
  declare joinContext: JoinContext | undefined;
  /** The generator's call that this entry counts against until it is delivered. */
  declare quota: CallQuota | undefined;
  /** Only for a chunk, and what came of one. */
  declare contents: ChunkContents | undefined;
  /** Only while it is being timed. */
  declare sample: Sample | undefined;

  constructor(value: unknown, index: number, node: Position, tracker?: InputTracker, ends = INPUT) {
    this.value = value;
    this.index = index;
    this.node = node;
    this.state = ACTIVE;
    this.next = undefined;
    this.ends = ends;
    this.siblings = undefined;
    this.sequence = 0;
    this.tracker = tracker;
    this.joinContext = undefined;
    this.quota = undefined;
    this.contents = undefined;
    this.sample = undefined;
  }

  /** The lowest index of the inputs behind it. */
  get earliest(): number {
    return this.contents === undefined ? this.index : this.contents.earliest;
  }

  /** A twin that is not in the order yet. */
  copy(): ItemEntry {
    const copy = new ItemEntry(this.value, this.index, this.node, this.tracker);
    copy.joinContext = this.joinContext;
    copy.quota = this.quota;
    copy.contents = this.contents;
    this.tracker?.hold();
    this.quota?.hold();
    return copy;
  }

  /** Makes it stand for something else, whose hold on `tracker` it takes over. */
  become(
    value: unknown,
    index: number,
    tracker: InputTracker | undefined,
    contents?: ChunkContents,
  ): void {
    this.value = value;
    this.index = index;
    this.tracker = tracker;
    this.contents = contents;
  }

  moveTo(node: Position, value: unknown, state: number): void {
    this.node = node;
    this.value = value;
    this.state = state;
  }

  /** A stage has made something else of the chunk. */
  forgetItems(): void {
    if (this.contents?.items) {
      this.contents = { earliest: this.contents.earliest, items: undefined };
    }
  }

  setSequence(sequence: number): void {
    this.sequence = sequence;
  }

  setJoinContext(context: JoinContext | undefined): void {
    this.joinContext = context;
  }

  setSample(sample: Sample | undefined): void {
    this.sample = sample;
  }

  /** Counts it against this quota in place of the one before, or against none. */
  chargeTo(quota: CallQuota | undefined): void {
    if (quota !== undefined && !quota.open) return;
    quota?.hold();
    this.quota?.release();
    this.quota = quota;
  }

  /** With no list to tell an input's last entry, this one and `other` count down to it together. */
  addSibling(other: ItemEntry): void {
    other.ends = this.ends;
    other.siblings = this.siblings ??= { left: 1 };
    other.siblings.left++;
  }

  /** Tells whether it completes an input. What is put behind it from now on does not. */
  markDelivered(): boolean {
    const { ends, siblings } = this;
    this.ends = GROUP;
    return ends === INPUT && (siblings === undefined || --siblings.left === 0);
  }

  /** For `ResultOrder` alone. */
  link(next: ItemEntry | undefined | null, ends: number): void {
    this.next = next;
    this.ends = ends;
  }

  get attempt(): number {
    return 1;
  }

  get timeout(): number {
    return this.timeoutIn((this.node as CallListener).timeout);
  }

  timeoutIn(timeout: number): number {
    return this.tracker === undefined ? timeout : this.tracker.timeoutIn(timeout);
  }

  get worker(): number {
    return (this.node as CallListener).workerOf(this);
  }

  get asyncContext(): AsyncContext | undefined {
    return this.tracker?.asyncContext;
  }

  get cancelled(): boolean {
    return this.tracker?.cancelled !== undefined;
  }

  resolve(value: unknown, ran?: number): void {
    (this.node as CallListener).resolved(this, value, ran);
  }

  emit(value: unknown): boolean {
    return (this.node as CallListener).yielded(this, value);
  }

  end(ran?: number): void {
    (this.node as CallListener).ended(this, ran);
  }

  reject(error: Error, ran?: number, attempts = 1): void {
    (this.node as CallListener).rejected(this, error, ran, attempts);
  }

  push(item: unknown): void {
    this.node.pushed(this, item);
  }

  restore(value: unknown): void {
    this.value = value;
  }

  interrupted(): boolean {
    (this.node as CallListener).interrupted(this);
    return false;
  }

  recalled(): void {
    (this.node as CallListener).recalled(this);
  }

  stillRunning(stopped: Promise<void>): void {
    (this.node as CallListener).stillRunning(this, stopped);
  }
}
