/** The calls in one worker that nobody waits for, but that may still be running and holding their keys. */
import { keyWaitLimit } from "../../call/deadline.ts";
import type { CallId } from "../../protocol/messages.ts";
import { afterRealTime, realTime } from "../../runtime/host.ts";
import { ANY_WORKER, type Call } from "../executor.ts";

interface AbandonedCall {
  readonly since: number;
  readonly timeout: number;
}

export class AbandonedCalls {
  private readonly calls = new Map<CallId, AbandonedCall>();
  /** Each frees the key of a call. */
  private readonly keys = new Map<CallId, () => void>();
  private readonly onKeyReleased: (timeout: number) => void;

  /** `onKeyReleased` hears of a key that no longer waits for its call, which had this timeout. */
  constructor(onKeyReleased: (timeout: number) => void) {
    this.onKeyReleased = onKeyReleased;
  }

  get size(): number {
    return this.calls.size;
  }

  get all(): ReadonlyMap<CallId, AbandonedCall> {
    return this.calls;
  }

  add(id: CallId, call: Call): void {
    this.calls.set(id, { since: realTime(), timeout: call.timeout });
    if (call.worker === ANY_WORKER) return;
    call.stillRunning(new Promise((resolve) => this.keys.set(id, resolve)));
  }

  stopped(id: CallId): void {
    this.calls.delete(id);
    this.freeKey(id);
  }

  /** The calls from this one on have stopped, or are known never to start. */
  stoppedFrom(first: CallId): void {
    for (const id of this.calls.keys()) if (id >= first) this.stopped(id);
  }

  /** Frees the keys that have waited for as long as they may. */
  freeOverdueKeys(): void {
    for (const id of this.keys.keys()) if (this.timeLeft(id) < 0) this.stopWaitingFor(id);
  }

  /** The worker lives on but reports no more, so the keys wait for `ended`, or as long as they may. */
  freeKeysAfter(ended: Promise<void>): void {
    for (const id of this.keys.keys()) {
      const cancel = afterRealTime(this.timeLeft(id), () => this.stopWaitingFor(id));
      ended.then(() => (cancel(), this.stopped(id)));
    }
  }

  private timeLeft(id: CallId): number {
    const { since, timeout } = this.calls.get(id)!;
    return since + keyWaitLimit(timeout) - realTime();
  }

  private stopWaitingFor(id: CallId): void {
    if (this.keys.has(id)) this.onKeyReleased(this.calls.get(id)!.timeout);
    this.freeKey(id);
  }

  private freeKey(id: CallId): void {
    this.keys.get(id)?.();
    this.keys.delete(id);
  }
}
