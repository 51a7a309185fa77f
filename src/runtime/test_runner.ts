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

interface VitestState {
  /** Since Vitest 4. */
  evaluatedModules?: { getModuleById(id: string): { exports?: unknown } | undefined };
  moduleCache?: Map<string, { exports?: unknown }>;
}

/** The exports that Vitest has made of the file at `path`, if it has loaded it. */
export function vitestExports(path: string): unknown {
  const state = (globalThis as { __vitest_worker__?: VitestState }).__vitest_worker__;
  return (state?.evaluatedModules?.getModuleById(path) ?? state?.moduleCache?.get(path))?.exports;
}
