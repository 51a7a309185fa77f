// Work whose time should grow about as its size does.
import { range } from "./work.js";

const WORK = {
  async keys(batch, items) {
    const { succeeded } = await batch().chunk({ size: 10, by: (n) => n }).drain(range(items));
    if (succeeded !== items) throw new Error(`Wrong output: ${succeeded} chunks for ${items} keys`);
  },
  build: (batch, items) => range(items).reduce((pipeline) => pipeline.stage((n) => n + 1), batch()),
};

const contender = (share) => async ({ items, work, library, timed }) => {
  const { batch } = await import(library);
  await timed(() => WORK[work](batch, Math.round(items * share)));
};

export const contenders = { "millrace": contender(1), "a tenth of the items": contender(0.1) };
