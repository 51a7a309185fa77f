// A quick stage makes large items, which wait for a slower worker stage. Every option has its default.
import { check, range } from "./work.js";

const BYTES = 2_000_000;

export const contenders = {
  async millrace({ items, library, timed }) {
    const { batch } = await import(library);
    const inputs = range(items);
    const output = await timed(() =>
      batch()
        .stage((n) => ({ n, body: new Uint8Array(BYTES).fill(n % 256) }))
        .stage(({ body }) => {
          let sum = 0;
          for (let i = 0; i < body.length; i++) sum += body[i];
          return sum;
        }, 2)
        .values(inputs)
    );
    check(output, inputs, (n) => n % 256 * BYTES);
  },
};
