/** The adapter's choice between a thread and a subprocess. */
import { isGranted } from "./deno_permissions.ts";
import { bun, deno } from "./which.ts";

export type Isolation = "thread" | "process";

interface Needs {
  timeout: boolean;
  maxMemory: boolean;
  /** `capture` holds a SharedArrayBuffer, which only a thread can share. */
  sharedMemory: boolean;
}

/** Deno's terminate() leaves a busy loop running, so only a subprocess can always be stopped. */
export const threadsCanBeKilled: boolean = !deno;

/** Bun has no limit for a thread's heap, and at Deno's a thread may hang or lose its task unheard. */
export const threadsHaveHeapLimit: boolean = !bun && !deno;

export function chooseIsolation({ timeout, maxMemory, sharedMemory }: Needs): Isolation {
  if (sharedMemory && (!maxMemory || threadsHaveHeapLimit)) return "thread";
  // A thread's limit counts its heap, but not its buffers.
  return maxMemory || timeout && !threadsCanBeKilled ? "process" : "thread";
}

/** Whether a subprocess can be started without a prompt or a refusal. */
export function maySpawn(): boolean {
  return ["run", "env", "read"].every((name) => isGranted({ name }));
}
