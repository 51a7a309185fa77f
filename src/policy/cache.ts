/** The entries of a cache, which stages and runs may share. */
import { CACHE } from "../plan/options.ts";
import { atOnce, check, SHARED } from "../plan/rules.ts";
import type { Cache, CacheOptions, CacheStats } from "../types/stage_options.ts";
import { clockOf } from "../plan/overrides.ts";
import type { Clock } from "../runtime/clock.ts";
import { fingerprint } from "../util/fingerprint.ts";

/** The scope of what `set` keeps, which every stage sees. */
const EVERY_STAGE = "";

interface Entry {
  readonly key: string;
  readonly scope: string;
  /** The value, or all the values that a generator gave. */
  readonly value: unknown;
  readonly generated: boolean;
  readonly expires: number;
  readonly bytes: number;
  older: Entry | undefined;
  newer: Entry | undefined;
}

/** A rough count of the bytes that a value holds on to, or Infinity if looking at it throws. */
function weigh(value: unknown): number {
  try {
    return bytesBehind(value);
  } catch {
    return Infinity;
  }
}

function bytesBehind(root: unknown): number {
  let bytes = 0;
  const found = new Set<object>();
  const add = (value: unknown): void => {
    bytes += typeof value === "string" ? 16 + value.length : 8;
    if (typeof value === "object" && value !== null) found.add(value);
  };
  add(root);
  for (const value of found) {
    bytes += 32;
    if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) bytes += value.byteLength;
    else if (value instanceof Map || value instanceof Set) { for (const part of value) add(part); }
    else for (const part of Object.values(value)) add(part);
  }
  return bytes;
}

export class CacheStore implements Cache {
  readonly [SHARED] = "cache";
  hits = 0;
  misses = 0;
  private readonly options: CacheOptions;
  /** For each key, its entry in each scope. */
  private readonly entries = new Map<string, Entry[]>();
  private readonly clock: Clock;
  private oldest: Entry | undefined;
  private newest: Entry | undefined;
  private size = 0;
  private bytes = 0;
  private evictions = 0;

  constructor(options: CacheOptions, clock: Clock) {
    this.clock = clock;
    this.options = { ...options };
  }

  keyOf(item: unknown): string {
    return fingerprint(this.options.key ? atOnce("cache.key", this.options.key(item)) : item);
  }

  private fresh(key: string): Entry[] {
    for (const entry of this.entries.get(key) ?? []) {
      if (entry.expires !== Infinity && entry.expires <= this.clock.now()) this.remove(entry);
    }
    return this.entries.get(key) ?? [];
  }

  /** The latest entry that `scope` sees, or that any scope has. Counts as a use of it. */
  find(key: string, scope?: string): Entry | undefined {
    const entry = this.fresh(key).findLast((entry) =>
      scope === undefined || entry.scope === scope || entry.scope === EVERY_STAGE
    );
    if (entry) {
      this.unlink(entry);
      this.link(entry);
    }
    return entry;
  }

  keep(key: string, scope: string, value: unknown, generated: boolean): void {
    const { ttl = Infinity, maxSize = 10_000, maxMemory = Infinity } = this.options;
    for (const entry of this.fresh(key)) if (entry.scope === scope) this.remove(entry);
    const room = maxMemory * 2 ** 20;
    const bytes = room === Infinity ? 0 : weigh(key) + weigh(value);
    if (bytes > room) return;
    const expires = ttl === Infinity ? ttl : this.clock.now() + ttl;
    const entry = {
      key,
      scope,
      value,
      generated,
      expires,
      bytes,
      older: undefined,
      newer: undefined,
    };
    this.entries.set(key, [...this.entries.get(key) ?? [], entry]);
    this.link(entry);
    for (; this.size > maxSize || this.bytes > room; this.evictions++) this.remove(this.oldest!);
  }

  private link(entry: Entry): void {
    entry.older = this.newest;
    entry.newer = undefined;
    if (this.newest) this.newest.newer = entry;
    else this.oldest = entry;
    this.newest = entry;
    this.size++;
    this.bytes += entry.bytes;
  }

  private unlink({ older, newer, bytes }: Entry): void {
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    this.size--;
    this.bytes -= bytes;
  }

  private remove(entry: Entry): void {
    this.unlink(entry);
    const rest = this.entries.get(entry.key)!.filter((other) => other !== entry);
    if (rest.length > 0) this.entries.set(entry.key, rest);
    else this.entries.delete(entry.key);
  }

  get(item: unknown): unknown {
    const entry = this.find(this.keyOf(item));
    if (entry) this.hits++;
    else this.misses++;
    return entry?.value;
  }

  has(item: unknown): boolean {
    return this.fresh(this.keyOf(item)).length > 0;
  }

  set(item: unknown, value: unknown): void {
    this.keep(this.keyOf(item), EVERY_STAGE, value, false);
  }

  delete(item: unknown): boolean {
    const held = this.fresh(this.keyOf(item));
    for (const entry of held) this.remove(entry);
    return held.length > 0;
  }

  clear(): void {
    while (this.oldest) this.remove(this.oldest);
  }

  stats(): CacheStats {
    if (this.options.ttl !== undefined) { for (const key of this.entries.keys()) this.fresh(key); }
    const { size, hits, misses, evictions } = this;
    return { size, hits, misses, hitRate: hits / (hits + misses || 1), evictions };
  }
}

/**
 * Makes a cache that outlives a run. Each stage that uses it has entries of its own.
 *
 * @example
 * ```ts
 * import { batch, cache } from "millrace";
 *
 * const squares = cache({ maxSize: 100 });
 * const square = batch().stage((n: number) => n * n, { cache: squares });
 * await square.run([1, 2]);
 * await square.run([1, 2]);
 * console.log(squares.stats().hitRate); // 0.5
 * ```
 */
export function cache<Item = unknown>(options: CacheOptions<Item> = {}): Cache {
  check("make a cache", options, CACHE);
  return new CacheStore(options as CacheOptions, clockOf(options));
}
