/**
 * The stages in one worker that have a `teardown`, and how long each may take when the worker ends. The
 * worker starts them by itself, so that neither a blocked calling thread nor a crash comes in between.
 */
import { show } from "../../errors.ts";
import { warn } from "../../runtime/host.ts";
import { afterNoAnswer } from "./answer_timer.ts";

/** Milliseconds for a `teardown`. One may be waiting for the very call that its stage has left behind. */
const TEARDOWN_MS = { besideOwnCall: 2_000, afterAbort: 30_000 };
/** Milliseconds for a `setup` that is still running, since its `teardown` can only follow it. */
const SETUP_MS = 10_000;

interface Teardown {
  readonly name: string;
  readonly loading: Promise<unknown>;
  readonly ended: Promise<void>;
  readonly end: () => void;
}

export class Teardowns {
  private readonly stages = new Map<number, Teardown>();
  /** The stages whose `teardown` has begun and is still waited for. */
  private readonly begun = new Set<number>();
  private readonly gone: Promise<void>;

  /** `gone` resolves when the worker is. */
  constructor(gone: Promise<void>) {
    this.gone = gone;
  }

  get size(): number {
    return this.stages.size;
  }

  get running(): number[] {
    return [...this.begun];
  }

  add(stage: number, name: string, loading: Promise<unknown>): void {
    let end!: () => void;
    const ended = new Promise<void>((resolve) => end = resolve);
    this.stages.set(stage, { name, loading: loading.catch(() => {}), ended, end });
  }

  /** Its `teardown` has ended, or the stage has failed to load. */
  remove(stage: number): void {
    this.stages.get(stage)?.end();
    this.stages.delete(stage);
    this.begun.delete(stage);
  }

  /** The worker has begun them, but for the stages that are `loading`. Tells whether all end in time. */
  async watch(aborted: boolean, busy: number[], loading: number[]): Promise<boolean> {
    const stages = [...this.stages.keys()];
    for (const stage of stages) if (!loading.includes(stage)) this.begun.add(stage);
    const allEnd = async (some: number[], limit: number): Promise<boolean> =>
      (await Promise.all(some.map((stage) => this.ends(stage, limit)))).every(Boolean);
    const usual = aborted ? TEARDOWN_MS.afterAbort : Infinity;
    const ended = await allEnd(stages.filter((stage) => !busy.includes(stage)), usual);
    // The short limit counts only from here, since another `teardown` may have held the worker's thread.
    return await allEnd([...new Set(busy)], TEARDOWN_MS.besideOwnCall) && ended;
  }

  private async ends(stage: number, limit: number): Promise<boolean> {
    const teardown = this.stages.get(stage);
    if (teardown === undefined) return true;
    const { name, loading, ended } = teardown;
    if (!this.begun.has(stage)) {
      const skipped = `${late("setup", name, SETUP_MS)}, so its teardown was not run.`;
      if (!await this.within(SETUP_MS, loading, skipped)) return false;
      if (this.stages.has(stage)) this.begun.add(stage);
    }
    const cut = `${late("teardown", name, limit)}, so it may have left work undone.`;
    const hasEnded = await this.within(limit, ended, cut);
    this.begun.delete(stage);
    return hasEnded;
  }

  /** Tells whether the promise resolved in time. A miss fails nothing, since its cause already has. */
  private within(limit: number, promise: Promise<unknown>, warning: string): Promise<boolean> {
    return new Promise((resolve) => {
      const cancel = limit === Infinity ? undefined : afterNoAnswer(limit, () => {
        warn(warning, undefined);
        resolve(false);
      });
      Promise.race([promise.then(() => true), this.gone.then(() => false)]).then((ended) => {
        cancel?.();
        resolve(ended);
      });
    });
  }
}

function late(part: string, stage: string, limit: number): string {
  const when = `${limit / 1000} s after its worker was told to end`;
  return `The ${part} of stage ${show(stage)} had not finished ${when}`;
}
