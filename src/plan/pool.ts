/** A `pool()` as a plan knows it, and the options that a stage may have in one. */
import { show } from "../errors.ts";
import { cores } from "../runtime/host.ts";
import type { Pool, PoolOptions, PoolStats } from "../types/pool.ts";
import { refuse } from "./rules.ts";

/** Long enough to bridge the gaps between a server's requests, as the manual says. */
const IDLE_TIMEOUT = 30_000;

/** A pool's options, with every default filled in, and the runs that use it. */
export class PoolSpec {
  readonly size: number;
  readonly isolation: "thread" | "process" | "auto";
  readonly idleTimeout: number;
  readonly recycle: number | undefined;
  readonly maxMemory: number | undefined;
  readonly env: Readonly<Record<string, string>> | undefined;
  private readonly runs = new Set<Promise<void>>();
  private made: PoolWorkers | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    { size = "auto", isolation = "auto", idleTimeout, recycle, maxMemory, env }: PoolOptions,
  ) {
    this.size = size === "auto" ? cores() : size;
    this.isolation = isolation;
    this.idleTimeout = idleTimeout ?? IDLE_TIMEOUT;
    this.recycle = recycle === Infinity ? undefined : recycle;
    this.maxMemory = maxMemory;
    this.env = env && { ...env };
  }

  get closed(): boolean {
    return this.closing !== undefined;
  }

  /** Keeps the pool open until the function that this gives is called. */
  hold(): () => void {
    let release: () => void;
    const run = new Promise<void>((resolve) => release = resolve);
    this.runs.add(run);
    return () => (this.runs.delete(run), release());
  }

  /** Gives the pool's workers. They are made at the first call, so that their code loads late. */
  workers<Workers extends PoolWorkers>(make: () => Workers): Workers {
    return (this.made ??= make()) as Workers;
  }

  stats(): PoolStats {
    return { size: this.size, workers: this.made?.started ?? 0, busy: this.made?.busy ?? 0 };
  }

  close(): Promise<void> {
    return this.closing ??= Promise.all(this.runs).then(() => this.made?.close());
  }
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
