import type { Call, Executor, RecallFilter } from "../executors/executor.ts";

/** An executor around another, of which it has the properties. */
export abstract class Wrapper implements Executor {
  readonly inner: Executor;

  constructor(inner: Executor) {
    this.inner = inner;
  }

  abstract run(call: Call): void;
  abstract resume(call: Call): void;
  abstract recall(match: RecallFilter): void;
  abstract cancel(call: Call, reason: unknown): void;
  abstract close(reason?: unknown): Promise<void>;

  get place(): string {
    return this.inner.place;
  }

  get slots(): number {
    return this.inner.slots;
  }

  get capacity(): number {
    return this.inner.capacity;
  }

  get generates(): boolean {
    return this.inner.generates;
  }

  get cost(): Executor["cost"] {
    return this.inner.cost;
  }

  open(): Promise<void> {
    return this.inner.open();
  }

  flush(): void {
    this.inner.flush();
  }
}
