/** The main module of a Deno program. Deno tells a thread none, and a subprocess the worker's entry. */
import { builtin } from "./builtin.ts";
import { deno } from "./which.ts";

const KEY = "millrace.mainModule";

/** It is undefined on other runtimes, and in a thread that the program has started by other means. */
export function denoMainModule(): string | undefined {
  return deno &&
    (builtin("node:worker_threads").getEnvironmentData(KEY) as
      | string
      | undefined ??
      deno.mainModule);
}

/** Makes it known to this thread, and to those that it starts from now on. */
export function shareMainModule(url: string | undefined): void {
  if (url) builtin("node:worker_threads").setEnvironmentData(KEY, url);
}
