/** The inputs that wait to be admitted, by priority. */
import { PriorityQueue } from "../../util/priority_queue.ts";
import type { InputTracker } from "../order/input_tracker.ts";

export interface PendingInput {
  readonly value: unknown;
  readonly index: number;
  readonly tracker: InputTracker | undefined;
  readonly fromSource: boolean;
  /** When it came, roughly. */
  readonly since: number;
}

export class PendingInputs {
  size = 0;
  /** How many of them a source gave. The others were pushed or fed back. */
  fromSources = 0;
  private readonly queue = new PriorityQueue<PendingInput>();
  /** Those with a signal of their own, by their tracker. One that is removed may still lie in the queue. */
  private readonly cancellable = new Map<InputTracker, PendingInput>();
  private removed = 0;

  get nextPriority(): number {
    return this.queue.nextPriority;
  }

  push(input: PendingInput): void {
    const { tracker } = input;
    if (tracker?.arrival.cancellable) this.cancellable.set(tracker, input);
    this.size++;
    if (input.fromSource) this.fromSources++;
    this.queue.push(input, tracker?.priority ?? 0, 0);
  }

  /** There must be one. */
  shift(): PendingInput {
    this.size--;
    let input = this.queue.shift();
    for (; this.isRemoved(input); this.removed--) input = this.queue.shift();
    if (input.tracker?.arrival.cancellable) this.cancellable.delete(input.tracker);
    if (input.fromSource) this.fromSources--;
    return input;
  }

  /** Takes out the input of this tracker, if it is here. */
  remove(tracker: InputTracker): PendingInput | undefined {
    const input = this.cancellable.get(tracker);
    if (!this.cancellable.delete(tracker)) return undefined;
    // Removed inputs would pile up behind a stalled stage.
    if (++this.removed > --this.size) {
      this.removed -= this.queue.remove((each) => this.isRemoved(each)).length;
    }
    return input;
  }

  /** Empties it, and gives what it held in the order in which it came. */
  take(): PendingInput[] {
    return Array.from({ length: this.size }, () => this.shift()).sort((a, b) => a.index - b.index);
  }

  private isRemoved({ tracker }: PendingInput): boolean {
    return this.removed > 0 && !!tracker?.arrival.cancellable && !this.cancellable.has(tracker);
  }
}
