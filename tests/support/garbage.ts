/** The lines with which a script gets `collect()`, which forces a garbage collection. */
export const COLLECT = `
  import v8 from "node:v8";
  import vm from "node:vm";
  if (!globalThis.Bun) v8.setFlagsFromString("--expose-gc");
  const collect = globalThis.Bun ? () => Bun.gc(true) : vm.runInNewContext("gc");`;
