/** The test runners that load a program's modules themselves, so that a worker sees them otherwise. */
import { deno, process } from "./which.ts";

export type TestRunner = "Vitest" | "Jest";

/** Under Jest, the package's CommonJS entry leaves the `require` of the running test here. */
const SANDBOX = Symbol.for("millrace.jest");

export function sandboxRequire(): ((path: string) => unknown) | undefined {
  return (globalThis as { [SANDBOX]?: (path: string) => unknown })[SANDBOX];
}

export function testRunner(): TestRunner | undefined {
  if (deno) return undefined;
  if ("__vitest_worker__" in globalThis) return "Vitest";
  return sandboxRequire() || process.env.JEST_WORKER_ID ? "Jest" : undefined;
}
