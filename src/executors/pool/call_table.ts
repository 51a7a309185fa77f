/** A worker's calls by their `Seq`. Several times faster than a Map, since those come in a row. */
import type { Seq } from "../../protocol/messages.ts";
import type { Call, Convoy } from "../executor.ts";

const LENGTH = 2048;

export class CallTable {
  size = 0;
  private readonly calls = new Array<Call | undefined>(LENGTH).fill(undefined);
  /** The last `Seq` given out. The array holds the latest `LENGTH` of them. */
  last: Seq = 0;
  /** Calls that were still held when their place came round again. */
  private readonly old = new Map<Seq, Call>();
  /** In order, each with the `Seq` of its first item. Asking for an item makes a call of it. */
  private readonly convoys: { first: Seq; readonly convoy: Convoy }[] = [];
  /** The calls in the array. */
  private recent = 0;

  add(call: Call): void {
    this.advance(1);
    this.put(this.last, call);
  }

  addConvoy(convoy: Convoy): void {
    this.convoys.push({ first: this.last + 1, convoy });
    this.advance(convoy.size);
  }

  /** Resolves up to `most` calls from this one on, if it leads a convoy. Gives their number. */
  resolveConvoy(seq: Seq, outputs: unknown[], from: number, most: number, ran: number): number {
    const lead = this.convoys[0];
    if (lead === undefined || lead.first !== seq) return 0;
    const count = Math.min(most, lead.convoy.size);
    lead.first += count;
    this.size -= count;
    if (count === lead.convoy.size) this.convoys.shift();
    lead.convoy.resolve(outputs, from, count, ran);
    return count;
  }

  get(seq: Seq): Call | undefined {
    if (this.convoys.length > 0) this.disband(seq);
    return this.find(seq);
  }

  has(seq: Seq): boolean {
    return this.find(seq) !== undefined ||
      this.convoys.some(({ first, convoy }) => seq >= first && seq < first + convoy.size);
  }

  /** `get` or `entries` must have given the call. */
  delete(seq: Seq): void {
    if (seq > this.last - LENGTH) {
      this.calls[seq % LENGTH] = undefined;
      this.recent--;
    } else this.old.delete(seq);
    this.size--;
  }

  clear(): void {
    this.calls.fill(undefined);
    this.old.clear();
    this.size = this.recent = this.convoys.length = 0;
  }

  /** In order, and unaffected by later changes. */
  entries(): [Seq, Call][] {
    this.disband(this.last);
    const entries: [Seq, Call][] = [];
    for (let seq = this.last; entries.length < this.recent; seq--) {
      const call = this.calls[seq % LENGTH];
      if (call !== undefined) entries.push([seq, call]);
    }
    return [...[...this.old].sort(([a], [b]) => a - b), ...entries.reverse()];
  }

  private find(seq: Seq): Call | undefined {
    if (seq > this.last) return undefined;
    return seq > this.last - LENGTH ? this.calls[seq % LENGTH] : this.old.get(seq);
  }

  /** Gives out this many numbers, and frees their places. */
  private advance(count: number): void {
    const last = this.last + count;
    for (let seq = this.last + 1; seq <= last && this.recent > 0; seq++) {
      const evicted = this.calls[seq % LENGTH];
      if (evicted === undefined) continue;
      this.calls[seq % LENGTH] = undefined;
      this.recent--;
      this.old.set(seq - LENGTH, evicted);
    }
    this.last = last;
    this.size += count;
  }

  private put(seq: Seq, call: Call): void {
    if (seq > this.last - LENGTH) {
      this.calls[seq % LENGTH] = call;
      this.recent++;
    } else this.old.set(seq, call);
  }

  private disband(upTo: Seq): void {
    const { convoys } = this;
    for (let lead = convoys[0]; lead !== undefined && lead.first <= upTo; lead = convoys[0]) {
      this.put(lead.first++, lead.convoy.shift());
      if (lead.convoy.size === 0) convoys.shift();
    }
  }
}
