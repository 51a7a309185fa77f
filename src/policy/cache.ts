/** The entries of a cache, which stages and runs may share. */
import { CACHE } from "../plan/options.ts";
import { atOnce, check, SHARED } from "../plan/rules.ts";
import type { Cache, CacheOptions, CacheStats } from "../types/stage_options.ts";
import { clockOf } from "../plan/overrides.ts";
import type { Clock } from "../runtime/clock.ts";
import { sizeOf } from "../codec/size.ts";
import { fingerprint } from "../util/fingerprint.ts";
import { LinkedMap } from "../util/linked_map.ts";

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
}

export class CacheStore implements Cache {
  readonly [SHARED] = "cache";
  private hits = 0;
  private misses = 0;
  private readonly options: CacheOptions;
  /** For each key, its entry in each scope. */
  private readonly entries = new Map<string, Entry[]>();
  private readonly clock: Clock;
  /** The least recently used is the oldest. */
  private readonly byUse = new LinkedMap<Entry, Entry>();
  private bytes = 0;
  private evictions = 0;

  constructor(options: CacheOptions, clock: Clock) {
    this.clock = clock;
    this.options = { ...options };
  }

  countLookUp(hit: boolean): void {
    if (hit) this.hits++;
    else this.misses++;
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
    if (entry) this.byUse.set(entry, entry);
    return entry;
  }

  keep(key: string, scope: string, value: unknown, generated: boolean): void {
    const { ttl = Infinity, maxSize = 10_000, maxMemory = Infinity } = this.options;
    for (const entry of this.fresh(key)) if (entry.scope === scope) this.remove(entry);
    const room = maxMemory * 2 ** 20;
    const bytes = room === Infinity ? 0 : sizeOf(key) + sizeOf(value);
    if (bytes > room) return;
    const expires = ttl === Infinity ? ttl : this.clock.now() + ttl;
    const entry = { key, scope, value, generated, expires, bytes };
    this.entries.set(key, [...this.entries.get(key) ?? [], entry]);
    this.byUse.set(entry, entry);
    this.bytes += bytes;
    for (; this.byUse.size > maxSize || this.bytes > room; this.evictions++) {
      this.remove(this.byUse.oldest!);
    }
  }

  private remove(entry: Entry): void {
    this.byUse.delete(entry);
    this.bytes -= entry.bytes;
    const rest = this.entries.get(entry.key)!.filter((other) => other !== entry);
    if (rest.length > 0) this.entries.set(entry.key, rest);
    else this.entries.delete(entry.key);
  }

  get(item: unknown): unknown {
    const entry = this.find(this.keyOf(item));
    this.countLookUp(entry !== undefined);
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
    while (this.byUse.oldest) this.remove(this.byUse.oldest);
  }

  stats(): CacheStats {
    if (this.options.ttl !== undefined) { for (const key of this.entries.keys()) this.fresh(key); }
    const { byUse: { size }, hits, misses, evictions } = this;
    return { size, hits, misses, hitRate: hits / (hits + misses || 1), evictions };
  }
}

/**
 * Makes a cache that keeps its entries from one run to the next. Pass it as a stage's `cache`
 * option. Stages that share the cache each have their own entries in it.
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
