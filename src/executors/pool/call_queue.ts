/** Calls that wait for a worker, lowest `sequence` first. */
import { Ring } from "../../util/ring.ts";
import type { Call } from "../executor.ts";

export class CallQueue {
  private readonly calls = new Ring<Call>();
  private highest = -Infinity;
  private sorted = true;

  get size(): number {
    return this.calls.size;
  }

  add(call: Call): void {
    if (call.sequence < this.highest && this.size > 0) this.sorted = false;
    else this.highest = call.sequence;
    this.calls.push(call);
  }

  peek(): Call | undefined {
    const { calls } = this;
    if (!this.sorted) {
      for (const call of calls.take().sort((a, b) => a.sequence - b.sequence)) calls.push(call);
      this.sorted = true;
    }
    return calls.peek();
  }

  /** Removes what `peek` gave. */
  shift(): Call {
    return this.calls.shift();
  }

  remove(match: (call: Call) => boolean): Call[] {
    return this.calls.remove(match);
  }
}
