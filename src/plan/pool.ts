/** A `pool()` as a plan knows it, and the options that a stage may have in one. */
import { show } from "../errors.ts";
import type { Pool } from "../types/pool.ts";
import { refuse } from "./rules.ts";

/** A pool's options, with every default filled in. The object itself stands for the pool. */
export interface PoolSpec {
  readonly size: number;
  readonly isolation: "thread" | "process" | "auto";
  readonly idleTimeout: number;
  readonly recycle: number | undefined;
  readonly maxMemory: number | undefined;
  readonly env: Readonly<Record<string, string>> | undefined;
  readonly closed: boolean;
  /** Keeps the pool open until the function that this gives is called. */
  hold(): () => void;
  /** Gives the pool's workers. They are made at the first call, so that their code loads late. */
  workers<Workers extends PoolWorkers>(make: () => Workers): Workers;
}

export interface PoolWorkers {
  readonly started: number;
  readonly busy: number;
  close(): Promise<void>;
}

const specs = new WeakMap<object, PoolSpec>();

export function registerPool(pool: Pool, spec: PoolSpec): void {
  specs.set(pool, spec);
}

export function isPool(value: unknown): value is Pool {
  return specs.has(value as object);
}

export function specOf(pool: Pool): PoolSpec {
  return specs.get(pool)!;
}

type Upkeep = Partial<Pick<PoolSpec, "recycle" | "maxMemory">> & {
  name: string;
  compress?: boolean;
};

/** Refuses a stage that asks of its workers what the pool does not do. */
export function checkFit(stage: Upkeep & Pick<PoolSpec, "isolation">, pool: PoolSpec): void {
  const isolation = [stage.isolation, pool.isolation].includes("auto")
    ? undefined
    : stage.isolation;
  if (stage.compress) {
    refuse(
      `add stage ${show(stage.name)}`,
      "a pool cannot compress for one stage. Give it a number of workers of its own",
    );
  }
  const asked = { isolation, recycle: stage.recycle, maxMemory: stage.maxMemory };
  for (const option of ["isolation", "recycle", "maxMemory"] as const) {
    if (asked[option] === undefined || asked[option] === pool[option]) continue;
    const wanted = `${option}: ${show(asked[option])}`;
    const has = pool[option] === undefined ? `no ${option}` : `${option}: ${show(pool[option])}`;
    refuse(
      `add stage ${show(stage.name)}`,
      `it asks for ${wanted}, but its pool has ${has}, and all stages share those workers. ` +
        `Use pool({ ${wanted} }), or give the stage a number of workers of its own`,
    );
  }
}
