/** The calls that a worker has been sent and has not started. They get no object until they start. */
import { unpack } from "../codec/values.ts";
import type { CallId, CallsMessage } from "../protocol/messages.ts";
import { type CallFields, SpanReader } from "../protocol/spans.ts";

/** What is left of one message. */
export class Delivery {
  readonly urgent: boolean;
  readonly moved: boolean;
  readonly chained: boolean;
  readonly epoch: number;
  /** Its calls have no timeout, and need not be reported one by one. */
  readonly plain: boolean;
  private readonly values: unknown[];
  private readonly first: CallId;
  private readonly spans: SpanReader;
  private at = 0;

  constructor([_kind, items, first, spans, urgent, epoch, moved, chained]: CallsMessage) {
    this.values = unpack(items);
    this.first = first;
    this.spans = new SpanReader(spans);
    // An item that could not cross closes its message, and leaves a value that is no call's.
    this.values.length = this.spans.calls;
    this.urgent = urgent;
    this.moved = moved;
    this.chained = chained;
    this.epoch = epoch;
    this.plain = !urgent && !moved && !this.spans.hasTimeouts;
  }

  get size(): number {
    return this.values.length - this.at;
  }

  get nextId(): CallId {
    return this.first + this.at;
  }

  fieldsOf(id: CallId): CallFields {
    return this.spans.at(id - this.first);
  }

  /** Takes the next call out, and gives its item. */
  shift(): unknown {
    const value = this.values[this.at];
    this.values[this.at++] = undefined;
    return value;
  }

  /** Removes all but the next `keep` calls, and gives their items. */
  truncate(keep: number): unknown[] {
    return this.values.splice(this.at + keep);
  }
}

export class Inbox {
  private deliveries: Delivery[] = [];

  get size(): number {
    return this.deliveries.reduce((sum, { size }) => sum + size, 0);
  }

  /** The message that holds the next call. */
  get head(): Delivery | undefined {
    const { deliveries } = this;
    while (deliveries.length > 0 && deliveries[0]!.size === 0) deliveries.shift();
    return deliveries[0];
  }

  add(delivery: Delivery): void {
    this.deliveries.push(delivery);
  }

  /** Removes all but the first `keep` calls, and gives the first that it removed. */
  truncate(keep: number, onMoved: (id: CallId, item: unknown) => void): CallId | undefined {
    let first: CallId | undefined;
    for (const delivery of this.deliveries) {
      if (delivery.size > keep) {
        const from = delivery.nextId + keep;
        const items = delivery.truncate(keep);
        if (delivery.moved) items.forEach((item, i) => onMoved(from + i, item));
        first ??= from;
      }
      keep = Math.max(0, keep - delivery.size);
    }
    return first;
  }
}
