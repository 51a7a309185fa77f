/**
 * A fast path that sends a source straight to the workers of the first stage, a range of
 * items at a time. While both are cheap, the source itself serves as the stage's queue.
 */
import type { RangePort } from "../../executors/executor.ts";
import { afterRealTime, defer } from "../../runtime/host.ts";
import type { Admission } from "../input/admission.ts";
import type { SourceReader, SourceSink } from "../input/source_reader.ts";
import type { FastPath } from "../input/sources.ts";
import type { Node, NodeHost } from "../nodes/node.ts";
import { StageNode } from "../nodes/stage.ts";
import { slicer } from "../time_slicer.ts";
import type { FastPathHost } from "./fast_path_host.ts";
import { InputRange } from "./input_range.ts";

/** A range is filled for at most this long, in case the source turns slow while workers wait. */
const FILLING_MS = 1;
/** The last ranges of a source shrink, so that the workers finish together, but not below this. */
const MIN_LAST_RANGE = 16;
/** While the workers have work, a range under this share of its due size waits to grow. */
const MIN_SHARE = 1 / 4;
/** A range ends early if its items seem to have this many bytes, which is several full messages. */
const MAX_BYTES = 2 ** 22;
/** An array with this many items left is long. Fewer are too few to get any code compiled. */
const LONG_INPUT = 500;
/** Workers that take no range for this long, which is two of their reports, may be blocked. */
const STALLED_MS = 50;

export class BulkDispatch implements FastPath, SourceSink {
  private readonly stage: StageNode;
  private readonly port: RangePort;
  private readonly host: NodeHost;
  private readonly admission: Admission;
  private readonly forced: boolean;
  private readonly live: boolean;
  private readonly onUse: () => void;
  private values: unknown[] = [];
  private ends = 0;
  /** How many items of an asynchronous source it is collecting for a range, or 0. */
  private collecting = 0;
  /** The stage has stalled for as long as it has finished only this many calls. */
  private stalledAt = -1;
  private cancelWatch: (() => void) | undefined = undefined;
  readonly collects: boolean;

  /** The stages must be open. */
  static from(
    first: Node | undefined,
    run: FastPathHost,
  ): BulkDispatch | undefined {
    const able = first instanceof StageNode && first.executor!.ranges && !first.executor!.generates;
    return able ? new BulkDispatch(first, run) : undefined;
  }

  private constructor(
    stage: StageNode,
    { host, admission, forced, live, onUse, cutsOff }: FastPathHost,
  ) {
    this.stage = stage;
    this.port = stage.executor!.ranges!;
    this.host = host;
    this.admission = admission;
    this.forced = forced;
    this.live = live;
    this.onUse = onUse;
    // What it has collected is sent when the source is closed, which would be after the cut-off.
    this.collects = !cutsOff;
  }

  pull(source: SourceReader, space: number): boolean {
    const { stage, admission } = this;
    const cheap = this.forced || source.async || source.left !== undefined ||
      admission.sources.burst.cheap;
    const allowed = stage.maxInFlight(stage.spaceAfter());
    // A feed has to fill the stage's queue meanwhile, since what ends the wait may come after the feed.
    const isHeld = this.live && (allowed === 0 || stage.finished === this.stalledAt);
    const wanted = cheap && !isHeld
      ? this.port.rangeSize((source.left ?? 0) >= LONG_INPUT)
      : undefined;
    stage.setReadsSourceDirectly(wanted !== undefined);
    if (wanted === undefined) return false;
    const share = Math.max(
      MIN_LAST_RANGE,
      this.port.shortestRange,
      Math.ceil((source.left ?? Infinity) / stage.slots / 2),
    );
    const due = Math.min(wanted, share);
    const most = Math.min(due, space, allowed - stage.inFlight);
    // Whatever stands in the way wakes the run loop as it clears.
    const ahead = stage.waiting + admission.pending;
    if (most <= 0 || ahead > 0 || most < MIN_SHARE * Math.min(due, stage.inFlight)) {
      if (this.live) this.cancelWatch ??= this.watchForStall();
      return true;
    }

    this.values = [];
    if (source.async) {
      this.collecting = most;
      source.pull(1, this);
      return true;
    }
    const began = slicer.read();
    this.ends = began + FILLING_MS;
    source.pull(most, this);
    admission.sources.burst.end(began, this.values.length);
    this.sendRange();
    return true;
  }

  private watchForStall(): () => void {
    const { finished } = this.stage;
    return afterRealTime(STALLED_MS, () => {
      this.cancelWatch = undefined;
      this.stalledAt = finished;
      this.host.loop.wake();
    });
  }

  /** Tells whether the range has room for more bytes. */
  private add(value: unknown): boolean {
    const { gauge } = this.stage;
    gauge.note(value);
    return this.values.push(value) * gauge.peak < MAX_BYTES;
  }

  private sendRange(): void {
    const { stage, admission, values, host: { loop, order } } = this;
    this.values = [];
    if (values.length === 0 || loop.over) return;
    this.port.runRange(new InputRange(stage, order, values, admission.reserve(values.length)));
    this.onUse();
    loop.wake();
  }

  collect(value: unknown): boolean | undefined {
    if (this.collecting === 0) return undefined;
    const { values } = this;
    // What has come by the time that the source has to wait for something does not wait with it.
    if (values.length === 0) defer(() => values === this.values && this.endCollecting());
    if (this.add(value) && values.length < this.collecting && slicer.tick()) return true;
    this.endCollecting();
    return false;
  }

  private endCollecting(): void {
    const { values, stage, admission, host: { loop } } = this;
    if (this.collecting === 0 || loop.over) return;
    this.collecting = 0;
    if (values.length >= MIN_LAST_RANGE && stage.waiting + admission.pending === 0) {
      return this.sendRange();
    }
    this.giveBack();
    loop.wake();
  }

  giveBack(): void {
    const { values } = this;
    if (values.length === 0) return;
    this.values = [];
    for (const value of values) this.admission.offer(value);
  }

  sourceEnded(): void {
    this.cancelWatch = void this.cancelWatch?.();
    this.endCollecting();
    this.stage.setReadsSourceDirectly(false);
  }

  offerAll(array: readonly unknown[], from: number, end: number): number {
    return (this.values = array.slice(from, end)).length;
  }

  offer(value: unknown): boolean {
    const hasRoom = this.add(value);
    if (this.admission.pending === 0) return hasRoom && slicer.now < this.ends;
    // The source has pushed an item into its own run, and this one has to wait behind that.
    this.giveBack();
    return false;
  }
}
