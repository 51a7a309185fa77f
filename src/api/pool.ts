/** The `pool()` that users hold. Its workers, and the code that runs them, come with the first run. */
import { POOL } from "../plan/options.ts";
import { type PoolWorkers, registerPool } from "../plan/pool.ts";
import { check, isRecord } from "../plan/rules.ts";
import { cores } from "../runtime/host.ts";
import type { Pool, PoolOptions } from "../types/pool.ts";

/** Long enough to bridge the gaps between a server's requests, as the manual says. */
const IDLE_TIMEOUT = 30_000;

/**
 * Makes workers that stages and runs share, and that stay warm from one run to the next. It goes
 * wherever a number of workers goes.
 *
 * @param options The options, or just the most workers.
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
  const { size = "auto", isolation = "auto", idleTimeout = IDLE_TIMEOUT, recycle, maxMemory } =
    given;
  const most = size === "auto" ? cores() : size;
  const runs = new Set<Promise<void>>();
  let workers: PoolWorkers | undefined;
  let closing: Promise<void> | undefined;

  const close = () => closing ??= Promise.all(runs).then(() => workers?.close());
  const made: Pool = {
    close,
    stats: () => ({ size: most, workers: workers?.started ?? 0, busy: workers?.busy ?? 0 }),
    [Symbol.asyncDispose]: close,
  };
  registerPool(made, {
    size: most,
    isolation,
    idleTimeout,
    recycle: recycle === Infinity ? undefined : recycle,
    maxMemory,
    env: given.env && { ...given.env },
    get closed() {
      return closing !== undefined;
    },
    hold() {
      let release: () => void;
      const run = new Promise<void>((resolve) => release = resolve);
      runs.add(run);
      return () => (runs.delete(run), release());
    },
    workers: <Workers extends PoolWorkers>(make: () => Workers) => (workers ??= make()) as Workers,
  });
  return made;
}
