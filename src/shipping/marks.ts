/** The two marks that change how something reaches a worker: `task` and `proxy`. */
import { ConfigError, show } from "../errors.ts";
import { builtin } from "../runtime/builtin.ts";
import { PROXY, TASK_REGISTRY, type TaskAddress, type TaskRegistry } from "./shipment.ts";

// A registered symbol, so that the mark holds across two copies of the package.
const TASK = Symbol.for("millrace.task");

interface Made {
  /** How often the module has made a task of each source text. */
  counts: Map<string, number>;
  total: number;
  /** The total when the module first gave way, which is usually when it had loaded. */
  atFirst?: number;
}

const made = new Map<string, Made>();

/**
 * Ties a function to its module, so that a worker imports the module instead of receiving the
 * function's source. The function can then use everything in its module, and still works after
 * minification.
 *
 * Call `task` at the top level of the module. You can also call the function that it returns
 * directly, like `fn`.
 *
 * @example
 * ```ts
 * import { createHash } from "node:crypto";
 * import { task } from "millrace";
 *
 * // Elsewhere: batch().stage(digest, 4)
 * export const digest = task(import.meta.url, (text: string) => {
 *   return createHash("sha256").update(text).digest("hex");
 * });
 * ```
 *
 * @param url The module's own `import.meta.url`, or its `__filename` in CommonJS.
 * @param fn The function, which is left unchanged.
 * @returns A function with the name, type and behaviour of `fn`.
 */
export function task<Fn extends (...args: never[]) => unknown>(url: string | URL, fn: Fn): Fn {
  // A Windows path parses as a URL whose scheme is the drive.
  const isPath = typeof url === "string" && /^([\\/]|[a-z]:[\\/])/i.test(url);
  if (!isPath && !URL.canParse(url)) {
    throw new ConfigError(
      "Cannot make a task: its first argument must be import.meta.url, or __filename in CommonJS, " +
        `got ${show(url)}` +
        (url === undefined
          ? ". For a CommonJS bundle, give esbuild --define:import.meta.url=__filename"
          : ""),
    );
  }
  if (typeof fn !== "function") {
    throw new ConfigError(
      `Cannot make a task: its second argument must be a function, got ${show(fn)}`,
    );
  }
  const href = (isPath ? builtin("node:url").pathToFileURL(url) : new URL(url)).href;
  const source = Function.prototype.toString.call(fn);
  const module: Made = made.get(href) ?? { counts: new Map(), total: 0 };
  const nth = module.counts.get(source) ?? 0;
  const index = module.total++;
  module.counts.set(source, nth + 1);
  made.set(href, module);
  if (index === 0) Promise.resolve().then(() => module.atFirst = module.total);

  // A bound function inherits from the same prototype, so a generator still looks like one.
  const marked = fn.bind(undefined) as Fn;
  const address: TaskAddress = { url: href, source, nth, index, name: fn.name };
  Object.defineProperties(marked, { name: { value: fn.name }, [TASK]: { value: address } });
  (globalThis as { [TASK_REGISTRY]?: TaskRegistry })[TASK_REGISTRY]?.push({ address, fn: marked });
  return marked;
}

/** Where a worker finds the function, if `task` made it. */
export function taskOf(fn: unknown): TaskAddress | undefined {
  if (typeof fn !== "function" || isProxy(fn) || !Object.hasOwn(fn, TASK)) return undefined;
  return (fn as { [TASK]?: TaskAddress })[TASK];
}

/** The same, with how many tasks its module makes. */
export function addressOf(fn: unknown): { address: TaskAddress; among: number[] } | undefined {
  const address = taskOf(fn);
  const { total = 0, atFirst = total } = made.get(address?.url ?? "") ?? {};
  return address && { address, among: [atFirst, total] };
}

/**
 * The type that `proxy()` returns for a `T`. Await every call of it and every property that you
 * read.
 */
export type Remote<T> = T extends (...args: infer Args) => infer Out
  ? (...args: Args) => Promise<Awaited<Out>>
  : T extends object ? { readonly [Key in keyof T]: Remote<T[Key]> }
  : T | PromiseLike<T>;

/**
 * Wraps an object or a function so that it stays on the calling thread when you put it in
 * `capture`. Workers call it through messages, so each call returns a promise, and the arguments
 * and the return value are copied.
 *
 * @example
 * ```ts
 * import { batch, proxy } from "millrace";
 *
 * const seen = new Set<number>();
 * const shared = proxy(seen);
 * await batch<number>()
 *   .stage(async (n) => void await shared.add(n % 3), { workers: 2, capture: { shared } })
 *   .drain([1, 2, 3, 4]);
 * console.log(seen.size); // 3
 * ```
 *
 * @param target The object or function that the workers call. It is left unchanged.
 * @returns A proxy for `target`. It also works on the calling thread, as in an `inline` run.
 */
export function proxy<T extends object>(target: T): Remote<T> {
  if (Object(target) !== target) {
    throw new ConfigError(
      `Cannot make a proxy: it takes an object or a function, got ${show(target)}`,
    );
  }
  return (isProxy(target) ? target : standIn(target, undefined)) as Remote<T>;
}

function standIn(target: object, owner: object | undefined): object {
  // The blank target frees the traps from the invariants of a frozen object.
  return new Proxy(typeof target === "function" ? () => {} : {}, {
    get(_, key) {
      if (key === PROXY) return target;
      const value = Reflect.get(target, key);
      if (typeof value !== "function") return value;
      // The language itself calls these, and cannot await them.
      const implicit = typeof key === "symbol" || key in Object.prototype || key === "toJSON";
      return implicit ? value.bind(target) : standIn(value, target);
    },
    set: (_, key, value) => Reflect.set(target, key, value),
    has: (_, key) => Reflect.has(target, key),
    apply: async (_, __, args) => await Reflect.apply(target as () => unknown, owner, args),
  });
}

/** What `proxy` was given, if it made this value. */
export function proxyTarget(value: unknown): object | undefined {
  return Object(value) === value ? (value as { [PROXY]?: object })[PROXY] : undefined;
}

/** Whether `proxy` made this value. */
export function isProxy(value: unknown): boolean {
  return proxyTarget(value) !== undefined;
}
