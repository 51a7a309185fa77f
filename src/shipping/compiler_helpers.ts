/** Functions that esbuild, and so tsx, or Bun call from inside the user's, and that a worker must supply. */

export const define = (target: object, key: PropertyKey, value: unknown): object =>
  Object.defineProperty(target, key, {
    value,
    enumerable: true,
    writable: true,
    configurable: true,
  });

export const rename = (fn: object, value: string): object =>
  Object.defineProperty(fn, "name", { value, configurable: true });

type Held = { awaited: boolean; dispose(): unknown }[];

/** A `using` declaration, or with `awaited` an `await using`. */
function hold(stack: Held, value: unknown, awaited = false): unknown {
  if (value === null || value === undefined) {
    if (awaited) stack.push({ awaited, dispose() {} });
    return value;
  }
  const resource = value as Record<symbol, unknown>;
  const method = (awaited ? resource[Symbol.asyncDispose] : undefined) ?? resource[Symbol.dispose];
  if (typeof method !== "function") throw new TypeError("Object not disposable");
  stack.push({ awaited, dispose: () => method.call(value) });
  return value;
}

/** The end of a block with `using`; `failed` tells whether the block threw `error`. */
function release(stack: Held, error: unknown, failed = false): Promise<void> | void {
  const after = (thrown: unknown) => {
    const both = { name: "SuppressedError", error: thrown, suppressed: error };
    return release(
      stack,
      failed ? Object.assign(new Error("Disposal failed"), both) : thrown,
      true,
    );
  };
  for (let last = stack.pop(); last; last = stack.pop()) {
    let outcome: unknown;
    try {
      outcome = last.dispose();
    } catch (thrown) {
      return after(thrown);
    }
    if (last.awaited) {
      return Promise.resolve(outcome).then(() => release(stack, error, failed), after);
    }
  }
  if (failed) throw error;
}

const templates = new WeakMap<object, object>();

/** Bun escapes what is not ASCII in a tagged template, and gives the true `raw` strings to this. */
const withRaw = (raw: string[]) => (strings: readonly string[]): object => {
  if (!templates.has(strings)) {
    const template = Object.defineProperty([...strings], "raw", { value: Object.freeze(raw) });
    templates.set(strings, Object.freeze(template));
  }
  return templates.get(strings)!;
};

export const COMPILER_HELPERS: Readonly<Record<string, unknown>> = {
  __name: rename,
  __publicField: define,
  __pow: Math.pow,
  __rawTemplate: withRaw,
  __using: hold,
  __callDispose: release,
};
