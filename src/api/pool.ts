/** The `pool()` that users hold. Its workers, and the code that runs them, come with the first run. */
import { POOL } from "../plan/options.ts";
import { PoolSpec, registerPool } from "../plan/pool.ts";
import { check, isRecord } from "../plan/rules.ts";
import type { Pool, PoolOptions } from "../types/pool.ts";

/**
 * Makes a pool of workers that stages and runs share. The workers stay alive between runs, so later
 * runs do not wait for them to start. Pass the pool wherever you would pass a number of workers.
 *
 * @param options The options, or just the maximum number of workers.
 *
 * @example
 * ```ts
 * import { batch, pool } from "millrace";
 *
 * const cores = pool();
 * const squares = batch<number>().stage((n) => n * n, cores);
 * console.log(await squares.values([1, 2])); // [1, 4]
 * console.log(await squares.values([3])); // [9]
 * await cores.close();
 * ```
 */
export function pool(options: number | "auto" | PoolOptions = {}): Pool {
  const given: PoolOptions = isRecord(options) ? options : { size: options as number };
  check("make a pool", given, POOL);
  const spec = new PoolSpec(given);
  const close = () => spec.close();
  const made: Pool = { close, stats: () => spec.stats(), [Symbol.asyncDispose]: close };
  registerPool(made, spec);
  return made;
}
