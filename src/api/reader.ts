import { type Result, RunError } from "../errors.ts";
import type { Engine } from "../engine/engine.ts";

type Step = IteratorResult<Result<unknown>>;

const DONE: Step = { done: true, value: undefined };

/** Iterates the results of a run. Leaving early cancels the run. */
export function readerOf(engine: Engine): AsyncIterableIterator<Result<unknown>> {
  const { sink } = engine;
  let finished = false;

  function last(): Promise<Step> {
    if (finished) return Promise.resolve(DONE);
    finished = true;
    return engine.done.then(() => DONE);
  }

  sink.startReading();
  const reader: AsyncIterableIterator<Result<unknown>> = {
    [Symbol.asyncIterator]: () => reader,
    next(): Promise<Step> {
      if (sink.unread > 0 && !engine.cancelled && !finished) {
        return Promise.resolve({ done: false, value: sink.read() });
      }
      if (engine.over) return last();
      return new Promise((resolve) => {
        sink.request((value) => resolve(value ? { done: false, value } : last()));
      });
    },
    async return(): Promise<Step> {
      finished = true;
      const reason = new RunError("The run was cancelled: its reader left before the end");
      engine.cancel(reason);
      await engine.done.catch(() => {});
      return DONE;
    },
  };
  return reader;
}
