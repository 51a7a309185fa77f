/** Groups a run's writes into commits, and turns the first fault into the run's failure. */
import { defer, realTime } from "../runtime/host.ts";
import type { Database } from "./database.ts";

/** The milliseconds for which a finished item may wait for its commit. */
const INTERVAL = 20;

export class Writer {
  /** The store is closed, by the end of the run or by a fault. */
  closed = false;
  private readonly db: Database;
  private readonly onFault: (error: Error) => void;
  private fault: Error | undefined;
  private committed = -Infinity;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private next: Promise<void> | undefined;

  constructor(db: Database, onFault: (error: Error) => void) {
    this.db = db;
    this.onFault = onFault;
  }

  /** Does something with the store, whose writes go into one commit. Gives nothing after a fault. */
  attempt<T>(action: () => T): T | undefined {
    if (this.closed) return undefined;
    try {
      const outcome = action();
      if (this.db.uncommitted) this.timer ??= setTimeout(() => this.commit(), INTERVAL);
      return outcome;
    } catch (thrown) {
      this.fault ??= this.db.explain(thrown);
      this.shut();
      this.onFault(this.fault);
      return undefined;
    }
  }

  /** Timers are late while stages hold the thread, so the end of an item looks at the clock too. */
  commitIfDue(): void {
    if (realTime() - this.committed >= INTERVAL) this.commit();
  }

  private commit(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.attempt(() => this.db.commit());
    this.committed = realTime();
  }

  /** Resolves once all that is written so far is committed. */
  written(): Promise<void> {
    if (!this.db.uncommitted && !this.fault) return Promise.resolve();
    return this.next ??= new Promise((resolve, reject) =>
      defer(() => {
        this.next = undefined;
        this.commit();
        if (this.fault) reject(this.fault);
        else resolve();
      })
    );
  }

  private shut(): void {
    if (this.closed) return;
    this.closed = true;
    clearTimeout(this.timer);
    try {
      this.db.close();
    } catch (thrown) {
      this.fault ??= this.db.explain(thrown);
    }
  }

  close(): void {
    this.commit();
    this.shut();
    if (this.fault) throw this.fault;
  }
}
