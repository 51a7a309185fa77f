/** Follows one input, or one chunk of them, until nothing that came from it is left. */
import { type Result, RunError, toError } from "../../errors.ts";
import type { AsyncContext } from "../../runtime/async_context.ts";
import type { InputInfo, JournalRecord } from "../journal.ts";

export interface Resolvers {
  resolve(value: unknown): void;
  reject(reason: unknown): void;
}

/** How an input came into the run. */
export interface Arrival extends Partial<Pick<InputInfo, "priority" | "timeout" | "id" | "key">> {
  readonly origin: InputInfo["origin"];
  readonly asyncContext?: AsyncContext | undefined;
  /** It has a signal of its own. */
  readonly cancellable?: boolean | undefined;
  readonly submit?: Resolvers | undefined;
}

const FROM_SOURCE: Arrival = { origin: "source" };

export class InputTracker {
  readonly input: unknown;
  index: number;
  readonly arrival: Arrival;
  /** For a chunk, the trackers of its items, each of which it holds. */
  members: readonly InputTracker[] | undefined = undefined;
  isChunk = false;
  /** Its results go to `submit` alone. */
  submitted: boolean;
  /** Why it is to fail at the input, without being run. */
  refusal: Error | undefined = undefined;
  record: JournalRecord | undefined = undefined;
  /** The tracker that knows whether this one is cancelled. */
  private owner: InputTracker = this;
  private cancellation: { reason: unknown; error: Error; reported: boolean } | undefined =
    undefined;
  private pendingSubmit: Resolvers | undefined;
  private answersMembers = true;
  private dropReason: string | undefined = undefined;
  /** Some items of the chunk have no timeout of their own. */
  private partlyTimed = false;
  private hasDeadLetter = false;
  private hasBegun = false;
  private listener: (() => void) | undefined = undefined;
  private holds = 1;

  constructor(input: unknown, index: number, arrival: Arrival = FROM_SOURCE) {
    this.input = input;
    this.index = index;
    this.arrival = arrival;
    this.pendingSubmit = arrival.submit;
    this.submitted = arrival.submit !== undefined;
  }

  /**
   * The tracker of a chunk, which takes over one hold on each item's. The chunk is one call, so it has
   * the highest priority and the shortest timeout of its items.
   */
  static ofChunk(
    parts: readonly { tracker: InputTracker | undefined }[],
    value: unknown,
    index: number,
  ): InputTracker | undefined {
    if (!parts.some(({ tracker }) => tracker)) return undefined;
    const items = parts.map(({ tracker }) => tracker);
    let priority = -Infinity;
    let timeout: number | undefined;
    for (const item of items) {
      const own = item?.arrival.timeout;
      priority = Math.max(priority, item?.priority ?? 0);
      if (own !== undefined) timeout = Math.min(timeout ?? own, own);
    }
    const chunk = new InputTracker(value, index, { origin: "source", priority, timeout });
    chunk.isChunk = true;
    chunk.members = items.filter((item) => item !== undefined);
    chunk.submitted = items.every((item) => item?.submitted);
    chunk.partlyTimed = items.some((item) =>
      item?.arrival.timeout === undefined || item.partlyTimed
    );
    return chunk;
  }

  /**
   * A tracker for one value, which takes over a hold on this one. If it is not `certain` that the
   * value came from this input, it is not tied to the input's async context, signal or `submit`.
   */
  forValue(certain: boolean): InputTracker {
    const asyncContext = certain ? this.asyncContext : undefined;
    const part = new InputTracker(this.input, this.index, {
      ...this.arrival,
      asyncContext,
      submit: undefined,
    });
    part.members = [this];
    if (certain) part.owner = this.owner;
    part.partlyTimed = this.partlyTimed;
    part.submitted = certain && this.submitted;
    part.answersMembers = certain;
    return part;
  }

  /** Takes over a hold on `whole`, the chunk of which this one is a part, and its record. */
  replace(whole: InputTracker): void {
    this.record = whole.record;
    this.onFinish(() => whole.release());
  }

  get priority(): number {
    return this.arrival.priority ?? 0;
  }

  get asyncContext(): AsyncContext | undefined {
    return this.arrival.asyncContext;
  }

  /** Set once its signal has aborted. */
  get cancelled(): { readonly reason: unknown; readonly error: Error } | undefined {
    return this.owner.cancellation;
  }

  /** Some stage has begun it. This is kept only for an input that a priority has moved. */
  get begun(): boolean {
    return this.owner.hasBegun;
  }

  markBegun(): void {
    this.owner.hasBegun = true;
  }

  /** One entry is all that is left of it. */
  get alone(): boolean {
    return this.holds === 1;
  }

  /** Nothing is left of it. */
  get finished(): boolean {
    return this.holds === 0;
  }

  timeoutIn(stageTimeout: number): number {
    const { timeout = stageTimeout } = this.arrival;
    return this.partlyTimed ? Math.min(timeout, stageTimeout) : timeout;
  }

  cancel(reason: unknown): void {
    this.cancellation ??= { reason, error: toError(reason), reported: false };
  }

  /** True only the first time, since a cancelled input has one failure however many entries it has. */
  claimCancellation(): boolean {
    const cancellation = this.owner.cancellation!;
    return !cancellation.reported && (cancellation.reported = true);
  }

  /** True only the first time, since an input has at most one dead letter. */
  claimDeadLetter(): boolean {
    return !this.hasDeadLetter && !this.cancelled && (this.hasDeadLetter = true);
  }

  refuse(error: Error | undefined): void {
    this.refusal ??= error;
  }

  /** The store has given it an index, and perhaps a record. */
  stored(index: number, record: JournalRecord | undefined): void {
    this.index = index;
    this.record = record;
  }

  /** Calls `listener`, before any earlier one, once nothing of it is left. */
  onFinish(listener: () => void): void {
    const earlier = this.listener;
    this.listener = earlier ? () => (listener(), earlier()) : listener;
  }

  hold(): void {
    this.holds++;
  }

  release(): void {
    if (--this.holds > 0) return;
    const why = this.dropReason ?? "the pipeline dropped it";
    this.pendingSubmit?.reject(new RunError(`Cannot give a value for item ${this.index}: ${why}`));
    this.pendingSubmit = undefined;
    this.listener?.();
    if (this.members) { for (const member of this.members) member.release(); }
  }

  /** Says why, should a `submit` be left without a value. */
  explainDrop(reason: string): void {
    for (const input of this.inputs()) input.dropReason = reason;
  }

  /** Gives a result to every `submit` that it answers. */
  answer(result: Result<unknown>): void {
    if (result.ok) this.pendingSubmit?.resolve(result.value);
    else this.pendingSubmit?.reject(result.error);
    this.pendingSubmit = undefined;
    if (this.members && this.answersMembers) {
      for (const member of this.members) member.answer(result);
    }
  }

  reject(reason: unknown): void {
    for (const input of this.inputs()) input.pendingSubmit?.reject(reason);
  }

  /** The trackers of the pipeline's own inputs behind this one. */
  inputs(): InputTracker[] {
    return this.members?.flatMap((member) => member.inputs()) ?? [this];
  }

  /** This tracker and all behind it, the nearest first. */
  lineage(): InputTracker[] {
    return [this, ...this.members?.flatMap((member) => member.lineage()) ?? []];
  }
}
