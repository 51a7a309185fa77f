import assert from "node:assert/strict";
import { runScript } from "./test.ts";

/** The lines with which a script gets `collect()`, which forces a garbage collection. */
export const COLLECT = `
  import v8 from "node:v8";
  import vm from "node:vm";
  if (!globalThis.Bun) v8.setFlagsFromString("--expose-gc");
  const collect = globalThis.Bun ? () => Bun.gc(true) : vm.runInNewContext("gc");`;

/** Runs `body`, which gives objects to `watch`, as a program. Gives the share of them that stay alive. */
export async function shareAlive(body) {
  const { stdout, stderr } = await runScript(`${COLLECT}
    import { batch, breaker, pool, proxy } from "millrace";
    const refs = [];
    const watch = (object) => (refs.push(new WeakRef(object)), object);
    globalThis.kept = await (async () => { ${body} })();
    const share = () => refs.filter((ref) => ref.deref()).length / refs.length;
    for (let i = 0; i === 0 || i < 20 && share() > 0.25; i++) {
      await new Promise((resolve) => setTimeout(resolve, 5));
      collect();
    }
    console.log(String(share()));
  `);
  assert.match(stdout, /^\d/, stderr);
  return Number(stdout);
}
