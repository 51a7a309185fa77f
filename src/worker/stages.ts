/** The stages that a worker has loaded, each with what its `setup` gave. */
import { isAsyncFunction, isGeneratorFunction, takesContext } from "../call/classify.ts";
import type { StageFunction } from "../plan/plan.ts";
import type { Ready, StageSettings } from "../protocol/control.ts";
import { realTime } from "../runtime/host.ts";
import { whileLoading } from "../shipping/ancestry.ts";
import { placeFrames } from "../shipping/frames.ts";
import { load } from "../shipping/load.ts";

export interface StageCode {
  readonly number: number;
  readonly name: string;
  readonly fn: StageFunction;
  readonly takesContext: boolean;
  readonly state: unknown;
}

export class Stages {
  private readonly stages = new Map<
    number,
    StageCode & { tearDown: (() => unknown) | undefined }
  >();
  /** The stages that have a `teardown`, while they load. */
  private readonly settingUp = new Map<number, Promise<unknown>>();
  private readonly tearingDown = new Set<Promise<unknown>>();
  /** Modules load one stage at a time, so that one which starts a run is known for whose it is. */
  private loading: Promise<unknown> = Promise.resolve();

  load(number: number, settings: StageSettings, capture: Record<string, unknown>): Promise<Ready> {
    const ready = this.setUp(number, settings, capture);
    if (settings.code.teardown !== null) this.settingUp.set(number, ready);
    return ready.finally(() => this.settingUp.delete(number));
  }

  private async setUp(
    number: number,
    { code, ancestry }: StageSettings,
    capture: Record<string, unknown>,
  ): Promise<Ready> {
    const loaded = this.loading.then(() =>
      whileLoading(code.stage, ancestry, () => load(code, capture))
    );
    this.loading = loaded.catch(() => {});
    const { fn, setup, teardown } = await loaded;
    let state: unknown;
    try {
      state = await setup?.();
    } catch (error) {
      throw placeFrames(error);
    }
    this.stages.set(number, {
      number,
      name: code.stage,
      // Bound, or V8's middle tier would inline it, and a long loop in it would never be optimised.
      fn: Function.prototype.bind.call(fn, undefined),
      takesContext: takesContext(fn),
      state,
      tearDown: teardown && (() => teardown(state)),
    });
    return { generates: isGeneratorFunction(fn), awaits: isAsyncFunction(fn), time: realTime() };
  }

  get(number: number): StageCode {
    return this.stages.get(number)!;
  }

  async unload(number: number): Promise<void> {
    const stage = this.stages.get(number);
    this.stages.delete(number);
    const ended = new Promise((resolve) => resolve(stage?.tearDown?.()));
    this.tearingDown.add(ended);
    await ended.finally(() => this.tearingDown.delete(ended));
  }

  /** Begins each `teardown` at once, or after its `setup`. `onEnd` is given what it threw, if anything. */
  async unloadAll(onEnd: (number: number, thrown: unknown[]) => void): Promise<void> {
    const { stages, settingUp, tearingDown } = this;
    const unload = (number: number): unknown =>
      stages.get(number)?.tearDown &&
      this.unload(number).then(() => onEnd(number, []), (error) => onEnd(number, [error]));
    await Promise.allSettled([
      ...tearingDown,
      ...Array.from(settingUp, ([number, ready]) => ready.then(() => unload(number))),
      ...[...stages.keys()].map(unload),
    ]);
  }
}
