/** What `AsyncLocalStorage` sees, as a value that can be kept and entered later. */
import { builtin } from "./builtin.ts";

export interface AsyncContext {
  runInAsyncScope<T>(task: () => T): T;
}

let Resource: (new (type: string) => AsyncContext) | undefined;

/** The first call loads node:async_hooks, which takes Deno milliseconds. Call it only where needed. */
export function captureContext(): AsyncContext {
  Resource ??= builtin("node:async_hooks").AsyncResource;
  return new Resource("millrace");
}

/** Runs `task` in the context or, without one, in the current context. */
export function inContext<T>(context: AsyncContext | undefined, task: () => T): T {
  return context === undefined ? task() : context.runInAsyncScope(task);
}
