/** Keeps the frame that tells which file called a method. */

const accesses = new WeakMap<object, Error>();

/**
 * Bun drops the frame of a function that ends in `return x.method()`. That frame is still there while
 * the method is looked up, so on Bun the methods become getters that note the stack.
 */
export function keepTailCallers(prototype: object, methods: string[]): void {
  if (!("Bun" in globalThis)) return;
  for (const name of methods) {
    const method = Reflect.get(prototype, name);
    Object.defineProperty(prototype, name, {
      get() {
        accesses.set(this, new Error());
        return method;
      },
      set(value) {
        Object.defineProperty(this, name, { value, writable: true, configurable: true });
      },
    });
  }
}

/** The stack at the last look-up of such a method, where this runtime needs it. */
export function lastAccess(object: object): Error | undefined {
  return accesses.get(object);
}
