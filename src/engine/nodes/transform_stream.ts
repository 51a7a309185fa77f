/** Lets a `TransformStream` serve as a custom stage. */
import { RunError } from "../../errors.ts";
import type { Transformer } from "../../plan/plan.ts";

export type Transform = (items: AsyncIterable<unknown>) => AsyncIterable<unknown>;

/** More microtasks than any runtime's streams take to hand over a value that is ready. */
const HAND_OVER = 8;

export function asFunction(transformer: Transformer): Transform {
  if (typeof transformer === "function") return transformer;
  const { readable, writable } = transformer;
  return async function* (items) {
    if (readable.locked || writable.locked) {
      throw new RunError(
        "Cannot use the TransformStream: a stream serves one run, and this one is in use or used " +
          "up. Make a new one for each run",
      );
    }
    const reader = readable.getReader();
    const writer = writable.getWriter();
    /** Resolves when the value last read has been taken. */
    let taken: Promise<void> | undefined;

    // A value gets the index of the item read last, so the next item waits until the stream is dry.
    async function write(): Promise<void> {
      for await (const item of items) {
        await writer.write(item);
        for (let quiet = 0; quiet < HAND_OVER; quiet = taken ? 0 : quiet + 1) await taken;
      }
      await writer.close();
    }
    // Whatever stops the writing reaches the reader this way.
    write().catch((reason) => writer.abort(reason)).catch(() => {});

    try {
      for (let step = await reader.read(); !step.done; step = await reader.read()) {
        let resolve!: () => void;
        taken = new Promise((done) => resolve = done);
        yield step.value;
        taken = undefined;
        resolve();
      }
    } finally {
      reader.cancel().catch(() => {});
    }
  };
}
