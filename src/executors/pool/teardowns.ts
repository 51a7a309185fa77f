/** The stages in one worker that have a `teardown`, and how long each may take when the worker ends. */
import { show, toError } from "../../errors.ts";
import { afterRealTime, warn } from "../../runtime/host.ts";

/** Milliseconds for a `teardown`. One may be waiting for the very call that its stage has left behind. */
const TEARDOWN_MS = { besideOwnCall: 2_000, afterAbort: 30_000 };
/** Milliseconds for a `setup` that is still running, since its `teardown` can only follow it. */
const SETUP_MS = 10_000;

interface Teardown {
  readonly name: string;
  /** Tells whether the stage has loaded. */
  readonly loaded: Promise<boolean>;
  unloading?: Promise<void>;
}

export interface TeardownHost {
  readonly gone: Promise<void>;
  /** Runs the stage's `teardown` in the worker. */
  unload(stage: number): Promise<void>;
  failed(stage: number, error: Error): void;
}

export class Teardowns {
  /** The stages whose `teardown` the worker's end is waiting for. */
  readonly running = new Set<number>();
  private readonly stages = new Map<number, Teardown>();
  private readonly host: TeardownHost;

  constructor(host: TeardownHost) {
    this.host = host;
  }

  get size(): number {
    return this.stages.size;
  }

  add(stage: number, name: string, loading: Promise<unknown>): void {
    const loaded = loading.then(() => true, () => (this.stages.delete(stage), false));
    this.stages.set(stage, { name, loaded });
  }

  /** Unloads one stage, with or without a `teardown`, in a worker that goes on. */
  runOne(stage: number): Promise<void> {
    const unloading = this.host.unload(stage).finally(() => this.stages.delete(stage));
    const teardown = this.stages.get(stage);
    if (teardown) teardown.unloading = unloading.catch(() => {});
    return unloading;
  }

  /** Runs them side by side, and tells whether all have ended. The stages in `busy` still have calls. */
  async runAll(aborted: boolean, busy: readonly number[]): Promise<boolean> {
    const usual = aborted ? TEARDOWN_MS.afterAbort : Infinity;
    const ended = await Promise.all(
      Array.from(
        this.stages,
        ([stage, teardown]) =>
          this.run(stage, teardown, busy.includes(stage) ? TEARDOWN_MS.besideOwnCall : usual),
      ),
    );
    return ended.every(Boolean);
  }

  private async run(stage: number, teardown: Teardown, limit: number): Promise<boolean> {
    const late = (part: string, limit: number): string =>
      `The ${part} of stage ${show(teardown.name)} had not finished ${limit / 1000} s after its ` +
      "worker was told to end";
    const skipped = `${late("setup", SETUP_MS)}, so its teardown was not run.`;
    if (!await this.within(SETUP_MS, teardown.loaded, skipped)) return false;
    if (!await teardown.loaded) return true;
    this.running.add(stage);
    const unloading = teardown.unloading ??
      this.host.unload(stage).catch((error) => this.host.failed(stage, toError(error)));
    const stopped = `${late("teardown", limit)}, so it may have left work undone.`;
    const ended = await this.within(limit, unloading, stopped);
    this.running.delete(stage);
    return ended;
  }

  /** Tells whether the promise resolved in time. A miss fails nothing, since its cause already has. */
  private within(limit: number, promise: Promise<unknown>, warning: string): Promise<boolean> {
    return new Promise((resolve) => {
      const cancel = limit === Infinity ? undefined : afterRealTime(limit, () => {
        warn(warning, undefined);
        resolve(false);
      });
      Promise.race([promise.then(() => true), this.host.gone.then(() => false)]).then((ended) => {
        cancel?.();
        resolve(ended);
      });
    });
  }
}
