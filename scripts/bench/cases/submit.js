// Round trips to one warm worker, each awaited before the next.
import { check, range, trivial } from "./work.js";

async function measure({ items, timed }, call) {
  for (let i = 0; i < items / 5; i++) await call(i);
  const output = [];
  await timed(async () => {
    for (let i = 0; i < items; i++) output.push(await call(i));
  });
  check(output, range(items), trivial);
}

export const contenders = {
  async millrace(settings) {
    const { batch } = await import(settings.library);
    const run = batch().stage(trivial, 1).start();
    await measure(settings, (n) => run.submit(n));
    await run.stop();
  },
  async piscina(settings) {
    const { Piscina } = await import("piscina");
    const filename = new URL("./workers/plain.js", import.meta.url).href;
    const pool = new Piscina({ filename, minThreads: 1, maxThreads: 1 });
    await measure(settings, (n) => pool.run(n));
  },
  async comlink(settings) {
    const { wrap } = await import("comlink");
    const url = new URL("./workers/comlink.js", import.meta.url);
    let remote;
    if (typeof Worker === "function") {
      remote = wrap(new Worker(url, { type: "module" }));
    } else {
      const threads = await import("node:worker_threads");
      const { default: endpoint } = await import(
        "comlink/dist/esm/node-adapter.mjs"
      );
      remote = wrap(endpoint(new threads.Worker(url)));
    }
    await measure(settings, (n) => remote(n));
  },
};
